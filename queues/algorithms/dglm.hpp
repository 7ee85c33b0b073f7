// dglm: Michael and Scott's list and push, with a pop that reads tail only after it has moved head.
// A pop that finds the queue empty, or loses its race, then leaves the producers' cache line alone.
// The price is that head may overtake tail for a moment.
//
// Source: Doherty, Groves, Luchangco and Moir, "Formal Verification of a Practical Lock-Free Queue
//   Algorithm", FORTE 2004. libcds calls it MoirQueue.
// Invariant: tail is the last node or the one before it, so head passes it by one node at most.
//   The node that tail names is never free.
// Progress: lock-free.
// A stopped peer holds up nobody. A dead one leaves a whole list, and takes with it at most one
//   node and one index.
// Departures: none.
#pragma once

#include <cstdint>

#include "queues/algorithms/ms.hpp"

namespace shmq::queues {

template <class Atomics>
class Dglm : private Ms<Atomics> {
  using Base = Ms<Atomics>;
  using Base::ends_, Base::links_, Base::pool_;

 public:
  using Base::Base;
  using Base::bytes, Base::push, Base::reset, Base::walk;

  Step pop(std::uint32_t& index, RetryBudgetLike auto& budget) {
    do {
      const Link head = links_.load(ends_->head);
      const Link next = links_.load(pool_[head.node].next);
      if (head != links_.load(ends_->head)) continue;
      if (head.null()) return Step::damaged;
      if (next.null()) return Step::none;
      const std::uint32_t found = pool_[next.node].index.load(relaxed);
      if (!links_.swing(ends_->head, head, next.node)) continue;
      // Before the old dummy is freed, or a push would link its node to a recycled one.
      const Link tail = links_.load(ends_->tail);
      if (tail.node == head.node) links_.swing(ends_->tail, tail, next.node);
      pool_.give_back(head.node, budget);
      index = found;
      return Step::done;
    } while (budget.retry());
    return Step::blocked;
  }
};

}  // namespace shmq::queues
