#include "queues/engines/ring_at_rest.hpp"

#include <algorithm>

namespace shmq::queues {
namespace {

// The first ticket that no sender has claimed: the least that any cell is waiting for.
std::uint64_t true_tail(const Ring& ring) {
  const std::uint64_t capacity = ring.capacity();
  const auto awaited = [&](std::uint64_t cell) {
    const State state = ring.state(cell);
    const std::uint64_t cycle = state.stamp() & ~(capacity - 1);
    return State(Kind::free, 0, cycle + cell + (state.kind() == Kind::free ? 0 : capacity));
  };
  State least = awaited(0);
  for (std::uint64_t cell = 1; cell < capacity; ++cell) {
    if (const State next = awaited(cell); next.ahead_of(least.stamp()) < 0) least = next;
  }
  return least.stamp();
}

// Only loans and held messages outlast a call.
bool is_kept(State state, const Survivors& survivors) {
  return (state.kind() == Kind::loan || is_held(state.kind())) && survives(survivors, state);
}

}  // namespace

std::uint64_t rebuild_ring(const Ring& ring, std::uint32_t max_message, const Survivors& survivors,
                           ReturnedSet& returned) {
  std::uint64_t tail = true_tail(ring);
  // The last tickets, if the dead had them, can be handed out again. Others become holes.
  for (std::uint32_t i = 0; i < ring.capacity(); ++i) {
    const State last = ring.state(tail - 1);
    if (!is_unsent(last.kind()) || is_kept(last, survivors)) break;
    --tail;
    ring.cell(tail).set(State(Kind::free, 0, tail), release);
  }

  std::optional<std::uint64_t> head;
  std::uint64_t messages = 0;
  for (std::uint64_t ticket = tail - ring.capacity(); ticket != tail; ++ticket) {
    auto& cell = ring.cell(ticket);
    const State state = ring.state(ticket);
    const Kind kind = state.kind();
    const bool is_whole = cell.size.load(relaxed) <= max_message;
    // Except after damage, a cell that stays keeps the ticket that it has.
    const auto set = [&](State wanted) {
      if (wanted != ring.state(ticket)) cell.set(wanted, release);
    };
    if (is_kept(state, survivors)) {
      // Its owner may abandon it at this moment, from outside the gate.
      const State wanted(kind, state.owner(), ticket);
      if (wanted != state) cell.word.replace(state.word(), wanted.word());
      if (kind == Kind::loan && !head) head = ticket;
      messages += is_held(kind) ? 1 : 0;
    } else if (kind == Kind::ready && is_whole) {
      set(State(Kind::ready, 0, ticket));
      if (!head) head = ticket;
      ++messages;
    } else if ((is_taken(kind) || kind == Kind::returned) && is_whole) {
      mark_returned(cell);
      set(State(Kind::returned, 0, ticket));
      returned.insert(ring.slot(ticket));
      ++messages;
    } else {
      set(State(Kind::free, 0, ticket + ring.capacity()));
    }
  }
  ring.head().store(head.value_or(tail), release);
  ring.tail().store(tail, release);
  return messages;
}

void list_returned(const Ring& ring, const ReturnedSet& returned, std::vector<std::uint32_t>& out) {
  const std::uint64_t oldest = ring.head().load(acquire);
  for (std::uint32_t i = 0; i < ring.capacity(); ++i) {
    if (returned.contains(ring.slot(oldest + i))) out.push_back(ring.slot(oldest + i));
  }
}

void list_ready(const Ring& ring, std::vector<std::uint32_t>& out) {
  const std::uint64_t tail = true_tail(ring);
  const std::uint64_t head = ring.head().load(acquire);
  for (std::uint64_t ticket = tail - ring.capacity(); ticket != tail; ++ticket) {
    const State state = ring.state(ticket);
    if (state == State(Kind::ready, 0, ticket) && state.ahead_of(head) >= 0) {
      out.push_back(ring.slot(ticket));
    }
  }
}

void list_free(const Ring& ring, std::vector<std::uint32_t>& out) {
  const std::uint64_t tail = true_tail(ring);
  const std::uint64_t hint = ring.tail().load(acquire);
  for (std::uint64_t ticket = tail; ticket != tail + ring.capacity(); ++ticket) {
    const State state = ring.state(ticket);
    if (state == State(Kind::free, 0, ticket) && state.ahead_of(hint) >= 0) {
      out.push_back(ring.slot(ticket));
    }
  }
}

std::optional<std::uint32_t> peer_blocking(const Ring& ring) {
  const std::uint64_t head = ring.head().load(acquire);
  const std::uint64_t tail = ring.tail().load(acquire);
  if (const State next = ring.state(head); next.kind() == Kind::loan && tail - head > 1) {
    return next.owner();
  }
  if (const State next = ring.state(tail); next.kind() == Kind::held) return next.owner();
  return {};
}

}  // namespace shmq::queues
