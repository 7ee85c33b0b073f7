// spsc: a ring for one sender and one receiver, with loads and stores only.
// Each end keeps its own position and learns of the other from the state of the next cell, so the
// only cache lines that change cores are those of the cells.
//
// Source: Lamport's ring, with the flag in the cell as in FastForward (Giacomoni and others, 2008).
// Invariant: one handle has each role, so nobody else changes a free cell, or a ready one.
// Progress: wait-free. A receive steps over three cycles of holes at most.
// A stopped peer holds up nobody but by leaving the ring full or empty. A loan or a held message
// blocks its cell. A dead peer may leave its end one call ahead of the cells, so its role passes on
// only after recovery.
#pragma once

#include <algorithm>

#include "queues/algorithms/cell_ring.hpp"

namespace shmq::queues {

template <class Atomics>
class Spsc {
 public:
  static std::uint32_t ring_count(IndexShape /*shape*/) { return 1; }
  static std::size_t bytes(IndexShape /*shape*/) {
    return sizeof(typename CellRing<Atomics>::Ends);
  }

  Spsc(const BasicSlots<Atomics>& slots, std::byte* bytes, IndexShape shape, std::uint32_t peer,
       std::uint32_t nth = 0)
      : ring_(slots, bytes, shape.capacity, nth), peer_(peer) {}

  [[nodiscard]] const CellRing<Atomics>& ring(std::uint32_t /*nth*/) const { return ring_; }

  template <class RetryBudget>
  [[gnu::always_inline]] Step claim_free(Kind kind, std::span<Claim> run, std::size_t& count,
                                         RetryBudget& /*budget*/) {
    // Relaxed, for both ends: a role passes between handles through the peer table.
    const std::uint64_t ticket = ring_.tail().load(relaxed);
    const State seen = ring_.state(ticket);
    if (seen != State(Kind::free, 0, ticket)) return ring_.judge_earlier_cycle(seen, ticket);
    count = claim_run(ticket, Kind::free, kind, run);
    ring_.tail().store(ticket + count, relaxed);
    return Step::done;
  }

  template <class RetryBudget>
  [[gnu::always_inline]] Step claim_ready(Kind kind, std::span<Claim> run, std::size_t& count,
                                          RetryBudget& budget) {
    std::uint64_t ticket = ring_.head().load(relaxed);
    std::int64_t holes = 0;
    for (State seen = ring_.state(ticket); seen != State(Kind::ready, 0, ticket);
         seen = ring_.state(ticket)) {
      const std::int64_t lead = seen.ahead_of(ticket);
      if (lead < 0) return ring_.judge_earlier_cycle(seen, ticket);
      if (lead == 0) {
        return seen.kind() == Kind::free || seen.kind() == Kind::loan ? Step::none : Step::damaged;
      }
      // A hole. Its stamp shows that every ticket up to two cycles before the stamp is a hole too,
      const std::int64_t cycle = ring_.capacity();
      ticket += static_cast<std::uint64_t>(std::max<std::int64_t>(lead - (2 * cycle), 0)) + 1;
      ring_.head().store(ticket, relaxed);
      // and that the sender was at most one cycle past it. So the ring was empty at the first hole.
      if (++holes == 3 * cycle) return Step::none;
      if (!budget.retry()) return Step::blocked;
    }
    count = claim_run(ticket, Kind::ready, kind, run);
    ring_.head().store(ticket + count, relaxed);
    return Step::done;
  }

 private:
  // The cell at `first` is known to be of the `wanted` kind.
  [[gnu::always_inline]] std::size_t claim_run(std::uint64_t first, Kind wanted, Kind kind,
                                               std::span<Claim> run) {
    std::size_t count = 0;
    std::uint64_t ticket = first;
    do {
      run[count] = {ring_.slot(ticket), State(kind, peer_, ticket)};
      // A claim that ends within this call needs no mark: nobody else could take the cell.
      // Relaxed: the other end takes a marked cell no more than it did an unmarked one.
      if (kind == Kind::loan || kind == Kind::held) {
        ring_.cell(ticket).set(run[count].state, relaxed);
      }
      ++ticket;
    } while (++count < run.size() && ring_.state(ticket) == State(wanted, 0, ticket));
    return count;
  }

  CellRing<Atomics> ring_;
  std::uint32_t peer_;
};

}  // namespace shmq::queues
