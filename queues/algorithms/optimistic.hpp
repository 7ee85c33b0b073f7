// optimistic: the list runs from tail to head, so a push is one compare-and-swap, on tail. The
// links that pops need, the other way, are added afterwards by plain stores. A pop that finds one
// missing or stale repairs them all from the reliable direction.
//
// Source: Ladan-Mozes and Shavit, "An Optimistic Approach to Lock-Free FIFO Queues", Distributed
//   Computing 20, 2008 (not the 2004 version).
// Invariant: the tags of head and tail count pops and pushes, and so give each node a position.
//   `next` always leads from tail to head. `prev` is right if its tag is its own node's position.
// Progress: lock-free. A repair takes time in proportion to the queue's depth.
// A stopped peer holds up nobody. When it resumes, its store to `prev` may land in a recycled node,
//   which costs a repair. A dead one takes with it at most one node and one index.
// Departures: a new node's `prev` is nulled, and null is never right. Otherwise a tag that was
//   zeroed, or left from long ago, could match by chance.
#pragma once

#include <algorithm>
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
struct OptimisticNode {
  Shared<std::uint64_t, Atomics> prev;  // a Link to the newer neighbour: only a hint
  Shared<std::uint32_t, Atomics> next;  // the older neighbour
  Shared<std::uint32_t, Atomics> index;
};

template <class Atomics>
class Optimistic : private TaggedList<Atomics, OptimisticNode<Atomics>> {
  using List = TaggedList<Atomics, OptimisticNode<Atomics>>;
  using List::ends_, List::links_, List::pool_;
  using typename List::Pool;

 public:
  static std::size_t bytes(IndexShape shape) {
    return List::bytes_for(nodes_with_dummy(shape), shape);
  }

  Optimistic(std::byte* bytes, IndexShape shape, std::uint32_t peer)
      : List(bytes, nodes_with_dummy(shape), shape, peer), capacity_(shape.capacity) {}

  void reset(std::span<const std::uint32_t> items, std::uint64_t first_ticket) {
    Link tail = links_.make(Pool::kFirstDummy, first_ticket);
    ends_->head.store(tail.word);
    for (const std::uint32_t item : items) {
      const std::uint32_t node = tail.node + 1;
      pool_[node].index.store(item, relaxed);
      pool_[node].next.store(tail.node, relaxed);
      set_prev(tail, node);
      tail = links_.after(tail, node);
    }
    pool_[tail.node].prev.store(kNoNode, relaxed);
    pool_.reset(tail.node, first_ticket);
    ends_->tail.store(tail.word);
  }

  Step push(std::uint32_t index, RetryBudgetLike auto& budget) {
    return List::push_node(index, budget, [&](std::uint32_t node) {
      // Relaxed: the swing publishes it to the load of tail in pop().
      pool_[node].prev.store(kNoNode, relaxed);
      do {
        const Link tail = links_.load(ends_->tail);
        if (tail.null()) return Step::damaged;
        // Release: pairs with older(), so that a repair which reads this late sees that head moved.
        pool_[node].next.store(tail.node, release);
        if (links_.swing(ends_->tail, tail, node)) {
          set_prev(tail, node);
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
      const Link first = links_.load(pool_[head.node].prev);
      if (head != links_.load(ends_->head)) continue;
      if (head == tail) return Step::none;
      if (first.null() || links_.tag(first) != links_.tag(head)) {
        if (!repair(head, tail)) return Step::damaged;
        continue;
      }
      if (List::pop_node(head, first, index, budget)) return Step::done;
    } while (budget.retry());
    return Step::blocked;
  }

  void walk(std::vector<std::uint32_t>& out) const {
    const auto before = static_cast<std::ptrdiff_t>(out.size());
    const std::uint32_t dummy = links_.load(ends_->head).node;
    std::uint32_t node = links_.load(ends_->tail).node;
    for (std::uint32_t left = capacity_; left > 0 && node != dummy && node != kNoNode; --left) {
      out.push_back(pool_[node].index.load(relaxed));
      node = older(node);
    }
    std::reverse(out.begin() + before, out.end());
  }

 private:
  [[nodiscard]] std::uint32_t older(std::uint32_t node) const {
    return links_.checked(pool_[node].next.load(acquire));
  }

  void set_prev(Link place, std::uint32_t newer) {
    // Release: pairs with the load of `prev` in pop(), which then reads the newer node's index.
    pool_[place.node].prev.store(links_.make(newer, links_.tag(place)).word, release);
  }

  // Rewrites every `prev` from tail down to head. False if `next` does not lead there.
  bool repair(Link head, Link tail) {
    const std::uint64_t depth = links_.distance(head, tail);
    if (depth > capacity_) return false;
    Link place = tail;
    for (std::uint64_t left = depth; left > 0; --left) {
      const std::uint32_t newer = place.node;
      place = links_.make(older(newer), links_.tag(place) - 1);
      if (head != links_.load(ends_->head)) return true;
      if (place.null() || newer == kNoNode) return false;
      set_prev(place, newer);
    }
    return place == head;
  }

  std::uint32_t capacity_;
};

}  // namespace shmq::queues
