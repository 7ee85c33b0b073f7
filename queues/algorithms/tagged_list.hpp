// What ms, optimistic and baskets have in common: a head, a tail, a pool of nodes, and a node's way
// out of the pool and back. Each algorithm adds only how it links and unlinks.
#pragma once

#include <cstddef>
#include <cstdint>

#include "queues/algorithms/index_queue.hpp"
#include "queues/algorithms/node_pool.hpp"
#include "queues/algorithms/tagged_link.hpp"

namespace shmq::queues {

// Links to the dummy, and to the last node or one near it.
template <class Atomics>
struct ListEnds {
  alignas(kApart) Shared<std::uint64_t, Atomics> head;
  alignas(kApart) Shared<std::uint64_t, Atomics> tail;
};

template <class Atomics, class Node = ListNode<Atomics>>
class TaggedList {
 protected:
  using Ends = ListEnds<Atomics>;
  using Pool = NodePool<Atomics, Node>;

  static std::size_t bytes_for(std::uint32_t nodes, IndexShape shape) {
    return sizeof(Ends) + Pool::bytes(nodes, shape.max_peers);
  }

  TaggedList(std::byte* bytes, std::uint32_t nodes, IndexShape shape, std::uint32_t peer)
      : ends_(reinterpret_cast<Ends*>(bytes)),
        pool_(bytes + sizeof(Ends), nodes, shape.max_peers, peer),
        links_(nodes) {}

  // Puts `index` in a free node, and lets `link` add that to the list. If `link` runs out of
  // budget, the node goes back.
  Step push_node(std::uint32_t index, RetryBudgetLike auto& budget, auto link) {
    std::uint32_t node = kNoNode;
    if (const Step step = pool_.take(node, budget); step != Step::done) return step;
    // Relaxed: the swap that links the node publishes it to the pop that follows that link.
    pool_[node].index.store(index, relaxed);
    const Step step = link(node);
    if (step == Step::blocked) pool_.give_back(node, budget);
    return step;
  }

  // Takes the index of `first`, which becomes the dummy, and frees the old one. False if another
  // pop has moved head.
  bool pop_node(Link head, Link first, std::uint32_t& index, RetryBudgetLike auto& budget) {
    // Read first: once head has moved, another pop may recycle this node.
    const std::uint32_t found = pool_[first.node].index.load(relaxed);
    if (!links_.swing(ends_->head, head, first.node)) return false;
    pool_.give_back(head.node, budget);
    index = found;
    return true;
  }

  Ends* ends_;
  Pool pool_;
  LinkFormat links_;
};

}  // namespace shmq::queues
