// What the in-place algorithms share: a ring whose cells are the slots themselves.
//
// The cell for ticket t goes free(t), loan or writing, ready, held or reading, free(t + capacity).
// A cancelled loan goes straight to free(t + capacity), and receivers step over that hole. Tickets
// are claimed in order at each end. The cells' states are the truth; head and tail are hints.
#pragma once

#include <cstdint>
#include <optional>
#include <span>

#include "queues/algorithms/index_queue.hpp"
#include "queues/format/slots.hpp"

namespace shmq::queues {

template <class Atomics>
class CellRing {
 public:
  // Hints are stored with release and loaded with acquire, so that a peer who follows one sees the
  // cells at least as new as its writer did.
  struct Ends {
    alignas(kApart) Shared<std::uint64_t, Atomics> head;
    alignas(kApart) Shared<std::uint64_t, Atomics> tail;
  };

  // The `nth` ring in `slots`, with the `nth` Ends at `ends`.
  CellRing(const BasicSlots<Atomics>& slots, std::byte* ends, std::uint32_t capacity,
           std::uint32_t nth = 0)
      : slots_(slots),
        ends_(reinterpret_cast<Ends*>(ends) + nth),
        capacity_(capacity),
        first_slot_(nth * capacity) {}

  [[nodiscard]] std::uint32_t capacity() const { return capacity_; }
  [[nodiscard]] auto& head() const { return ends_->head; }
  [[nodiscard]] auto& tail() const { return ends_->tail; }
  [[nodiscard]] std::uint32_t slot(std::uint64_t ticket) const {
    return first_slot_ + (static_cast<std::uint32_t>(ticket) & (capacity_ - 1));
  }
  [[nodiscard]] SlotHeader<Atomics>& cell(std::uint64_t ticket) const {
    return slots_[slot(ticket)];
  }
  // Acquire: pairs with the release in publish() or vacate().
  [[nodiscard]] State state(std::uint64_t ticket) const { return cell(ticket).state(acquire); }

  // For a cell that is still in an earlier cycle than `ticket`: any but the last one is damage.
  [[nodiscard]] Step judge_earlier_cycle(State state, std::uint64_t ticket) const {
    return state.ahead_of(ticket - capacity_) == 0 ? Step::none : Step::damaged;
  }

  void format(std::uint64_t first_ticket) const {
    for (std::uint64_t ticket = first_ticket; ticket != first_ticket + capacity_; ++ticket) {
      cell(ticket).set(State(Kind::free, 0, ticket), relaxed);
    }
    head().store(first_ticket, relaxed);
    tail().store(first_ticket, relaxed);
  }

 private:
  BasicSlots<Atomics> slots_;
  Ends* ends_;
  std::uint32_t capacity_;
  std::uint32_t first_slot_;
};

// Release: pairs with the acquire in CellRing::state(), whose caller may then read the payload.
template <class Atomics>
[[gnu::always_inline]] inline void publish(const BasicSlots<Atomics>& slots, Claim claim,
                                           std::size_t size) {
  auto& cell = slots[claim.slot];
  cell.describe(size);
  cell.set(claim.state.as(Kind::ready), release);
}

// Release: pairs with the acquire in CellRing::state(), whose caller may then write the payload.
template <class Atomics>
[[gnu::always_inline]] inline void vacate(const BasicSlots<Atomics>& slots, Claim claim,
                                          std::uint32_t capacity) {
  slots[claim.slot].set(State(Kind::free, 0, claim.state.stamp() + capacity), release);
}

// An in-place algorithm. Each claim takes at least one cell and fills in `count` of `run`.
// Senders claim as Kind::loan or Kind::writing, and receivers as Kind::held or Kind::reading.
template <class R, class RetryBudget>
concept InPlaceQueue =
    requires(R queue, Kind kind, std::span<Claim> run, std::size_t& count, RetryBudget& budget) {
      { R::ring_count(IndexShape{}) } -> std::same_as<std::uint32_t>;
      { R::bytes(IndexShape{}) } -> std::same_as<std::size_t>;
      queue.ring(std::uint32_t{});
      { queue.claim_free(kind, run, count, budget) } -> std::same_as<Step>;
      { queue.claim_ready(kind, run, count, budget) } -> std::same_as<Step>;
    };

}  // namespace shmq::queues
