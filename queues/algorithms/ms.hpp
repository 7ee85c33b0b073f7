// ms: a linked list that starts with a dummy node. A push links its node after the last one, then
// moves tail; a pop moves head, and the node that it read becomes the dummy. Whoever finds tail
// lagging moves it on, so nobody waits for the push that left it there.
//
// Source: Michael and Scott, "Simple, Fast, and Practical Non-Blocking and Blocking Concurrent
//   Queue Algorithms", PODC 1996.
// Invariant: tail is the last node or the one before it, and head never passes tail.
// Progress: lock-free.
// A stopped peer holds up nobody. A dead one leaves a whole list, and takes with it at most one
//   node and one index.
// Departures: none. Links are node numbers with tags, where the paper has counted pointers.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "queues/algorithms/index_queue.hpp"
#include "queues/algorithms/node_pool.hpp"
#include "queues/algorithms/tagged_link.hpp"
#include "queues/algorithms/tagged_list.hpp"

namespace shmq::queues {

template <class Atomics>
class Ms : protected TaggedList<Atomics> {
 protected:
  using List = TaggedList<Atomics>;
  using List::ends_, List::links_, List::pool_;
  using typename List::Pool;

 public:
  static std::size_t bytes(IndexShape shape) {
    return List::bytes_for(nodes_with_dummy(shape), shape);
  }

  Ms(std::byte* bytes, IndexShape shape, std::uint32_t peer)
      : List(bytes, nodes_with_dummy(shape), shape, peer) {}

  void reset(std::span<const std::uint32_t> items, std::uint64_t first_ticket) {
    const std::uint32_t last = pool_.reset_to_list(items, first_ticket);
    ends_->head.store(links_.make(Pool::kFirstDummy, first_ticket).word);
    ends_->tail.store(links_.make(last, first_ticket).word);
  }

  Step push(std::uint32_t index, RetryBudgetLike auto& budget) {
    return List::push_node(index, budget, [&](std::uint32_t node) {
      links_.clear(pool_[node].next);
      do {
        const Link tail = links_.load(ends_->tail);
        if (tail.null()) return Step::damaged;
        const Link next = links_.load(pool_[tail.node].next);
        if (tail != links_.load(ends_->tail)) continue;
        if (!next.null()) {
          links_.swing(ends_->tail, tail, next.node);
        } else if (links_.swing(pool_[tail.node].next, next, node)) {
          links_.swing(ends_->tail, tail, node);
          return Step::done;
        }
      } while (budget.retry());
      return Step::blocked;
    });
  }

  Step pop(std::uint32_t& index, RetryBudgetLike auto& budget) {
    do {
      const Link head = links_.load(ends_->head);
      const Link tail = links_.load(ends_->tail);
      const Link next = links_.load(pool_[head.node].next);
      // A recycled dummy has a null link too, so only an unchanged head makes it mean "empty".
      if (head != links_.load(ends_->head)) continue;
      if (head.null()) return Step::damaged;
      if (next.null()) return Step::none;
      if (head.node == tail.node) {
        links_.swing(ends_->tail, tail, next.node);
        continue;
      }
      if (List::pop_node(head, next, index, budget)) return Step::done;
    } while (budget.retry());
    return Step::blocked;
  }

  void walk(std::vector<std::uint32_t>& out) const {
    pool_.walk_list(links_.load(ends_->head).node, out);
  }
};

}  // namespace shmq::queues
