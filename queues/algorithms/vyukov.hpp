// vyukov: a bounded queue with a sequence number in each cell, and the payload beside it.
// The number says which ticket the cell is ready for, so senders and receivers meet only in cells,
// and neither reads the other's end.
//
// Source: Dmitry Vyukov, "Bounded MPMC queue".
// Invariant: every ticket before a claimed one is claimed too, at each end.
// Progress: blocking.
// A peer stopped in a cell, or keeping a loan or a message, blocks that cell: receivers when they
// reach its loan, and senders when the ring comes round. A dead one does so until recovery.
//
// Departures:
// - The compare-and-swap is on the cell, not on head or tail, and writes the owner into it. So
//   there is no instant at which a ticket is taken and recovery cannot tell by whom.
// - "Full" and "empty" are true: a cell that a peer is just copying is waited for.
// - A run takes one compare-and-swap. It bars the way at the first cell while it marks the rest.
#pragma once

#include <algorithm>

#include "queues/algorithms/cell_ring.hpp"

namespace shmq::queues {

template <class Atomics>
class Vyukov {
 public:
  static constexpr bool kHasOneRing = true;
  static std::uint32_t ring_count(IndexShape /*shape*/) { return 1; }
  static std::size_t bytes(IndexShape /*shape*/) {
    return sizeof(typename CellRing<Atomics>::Ends);
  }

  Vyukov(const BasicSlots<Atomics>& slots, std::byte* bytes, IndexShape shape, std::uint32_t peer)
      : ring_(slots, bytes, shape.capacity), peer_(peer) {}

  [[nodiscard]] const CellRing<Atomics>& ring(std::uint32_t /*nth*/) const { return ring_; }

  template <class RetryBudget>
  [[gnu::always_inline]] Step claim_free(Kind kind, std::span<Claim> run, std::size_t& count,
                                         RetryBudget& budget) {
    return claim<Kind::free>(ring_.tail(), kind, run, count, budget);
  }

  template <class RetryBudget>
  [[gnu::always_inline]] Step claim_ready(Kind kind, std::span<Claim> run, std::size_t& count,
                                          RetryBudget& budget) {
    return claim<Kind::ready>(ring_.head(), kind, run, count, budget);
  }

 private:
  using Hint = Shared<std::uint64_t, Atomics>;

  template <Kind kWanted, class RetryBudget>
  [[gnu::always_inline]] Step claim(Hint& hint, Kind kind, std::span<Claim> run, std::size_t& count,
                                    RetryBudget& budget) {
    constexpr Kind kBar = kWanted == Kind::free ? Kind::claiming_free : Kind::claiming_ready;
    std::uint64_t ticket = hint.load(acquire);
    std::uint32_t slot = 0;
    for (;;) {
      slot = ring_.slot(ticket);
      auto& cell = ring_.cell(ticket);
      State seen = cell.state(acquire);  // as in CellRing::state()
      if (seen == State(kWanted, 0, ticket)) [[likely]] {
        std::uint64_t word = seen.word();
        const State first(run.size() > 1 ? kBar : kind, peer_, ticket);
        // Acquire as in CellRing::state(). Release: pairs with that of a peer who steps over it.
        if (cell.word.compare_exchange(word, first.word(), acq_rel)) [[likely]] {
          break;
        }
        seen = State(word);
      }
      if (const Step step = move_on<kWanted>(hint, ticket, seen, budget); step != Step::done) {
        return step;
      }
    }
    run[0] = {slot, State(kind, peer_, ticket)};
    for (count = 1; count < run.size(); ++count) {
      const std::uint64_t next = ticket + count;
      if (ring_.state(next) != State(kWanted, 0, next)) break;
      run[count] = {ring_.slot(next), State(kind, peer_, next)};
      // Release, here and below: pairs with the acquire of a peer who steps over the cell.
      ring_.cell(next).set(run[count].state, release);
    }
    if (run.size() > 1) ring_.cell(ticket).set(run[0].state, release);
    hint.store(ticket + count, release);
    return Step::done;
  }

  // The cell at `ticket` is not to be had. Step::done means: try `ticket`, perhaps advanced, again.
  template <Kind kWanted, class RetryBudget>
  [[gnu::cold]] Step move_on(Hint& hint, std::uint64_t& ticket, State seen, RetryBudget& budget) {
    const auto wait = [&] {
      if (budget.is_glance()) return Step::none;
      return budget.wait() ? Step::done : Step::blocked;
    };
    const Kind kind = seen.kind();
    const std::int64_t lead = seen.ahead_of(ticket);
    if (lead < 0) {
      const bool is_leaving = kind == Kind::reading || kind == Kind::claiming_ready;
      const Step step = ring_.judge_earlier_cycle(seen, ticket);
      return kWanted == Kind::free && step == Step::none && is_leaving ? wait() : step;
    }
    if (lead == 0) {
      if (kind == kWanted) return Step::damaged;
      if (kind == Kind::claiming_free) return wait();
      if (kWanted == Kind::ready) {
        if (kind == Kind::writing || kind == Kind::claiming_ready) return wait();
        if (kind == Kind::free || kind == Kind::loan) return Step::none;
      }
    }
    // A cell in a later cycle shows that senders have claimed every ticket up to one cycle before
    // it, and so that receivers are done with those up to two cycles before.
    const std::int64_t unknown = std::int64_t{ring_.capacity()} * (kWanted == Kind::free ? 1 : 2);
    const std::uint64_t before = ticket;
    ticket += static_cast<std::uint64_t>(std::max<std::int64_t>(lead - unknown, 0)) + 1;
    // Nobody else will move the hint over a hole, or on from where a slow peer has put it back.
    if (lead > 0 && hint.load(relaxed) == before) hint.store(ticket, release);
    if (budget.retry()) return Step::done;
    hint.store(ticket, release);
    return Step::blocked;
  }

  CellRing<Atomics> ring_;
  std::uint32_t peer_;
};

}  // namespace shmq::queues
