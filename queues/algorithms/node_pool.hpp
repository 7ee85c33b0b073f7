// The nodes of a list queue. Free ones lie on a Treiber stack, which has links of its own, so a
// late reader or writer of a recycled node cannot harm the free list.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "queues/algorithms/index_queue.hpp"
#include "queues/algorithms/tagged_link.hpp"
#include "queues/algorithms/treiber_stack.hpp"

namespace shmq::queues {

// The dummy, and a node for each index. That is enough as long as a pop gives its node back before
// it returns, because until then nobody can push its index again.
constexpr std::uint32_t nodes_with_dummy(IndexShape shape) { return shape.capacity + 1; }

// The node of a singly linked list.
template <class Atomics>
struct ListNode {
  Shared<std::uint64_t, Atomics> next;  // a Link
  Shared<std::uint32_t, Atomics> index;
  std::uint32_t unused;
};

template <class Atomics, class Node = ListNode<Atomics>>
class NodePool {
  static_assert(sizeof(Node) == 16);

 public:
  static constexpr std::uint32_t kFirstDummy = 1;

  static std::size_t bytes(std::uint32_t nodes, std::uint32_t max_peers) {
    return FreeList::bytes({nodes, max_peers}) +
           round_up((std::size_t{nodes} + 1) * sizeof(Node), kApart);
  }

  NodePool(std::byte* bytes, std::uint32_t nodes, std::uint32_t max_peers, std::uint32_t peer)
      : free_(bytes, {nodes, max_peers}, peer),
        nodes_(reinterpret_cast<Node*>(bytes + FreeList::bytes({nodes, max_peers}))),
        count_(nodes) {}

  Node& operator[](std::uint32_t node) const { return nodes_[node]; }

  // A pool is sized never to run out, so an empty one is damaged.
  Step take(std::uint32_t& node, RetryBudgetLike auto& budget) {
    std::uint32_t item = 0;
    const Step step = free_.pop(item, budget);
    node = item + 1;
    return step == Step::none ? Step::damaged : step;
  }

  void give_back(std::uint32_t node, RetryBudgetLike auto& budget) {
    if (free_.push(node - 1, budget) != Step::done) budget.ask_for_rebuild();
  }

  // At rest: nodes 1 to `last_used` are the caller's, and the others free.
  void reset(std::uint32_t last_used, std::uint64_t first_ticket) {
    free_.reset(Run{last_used, count_}, first_ticket);
  }

  // At rest: chains the dummy and `items` through `next`, all with one tag. Gives the last node.
  std::uint32_t reset_to_list(std::span<const std::uint32_t> items, std::uint64_t tag) {
    const LinkFormat links(count_);
    std::uint32_t last = kFirstDummy;
    for (const std::uint32_t item : items) {
      nodes_[last].next.store(links.make(last + 1, tag).word, relaxed);
      nodes_[++last].index.store(item, relaxed);
    }
    for (std::uint32_t node = last; node <= count_; ++node) {
      nodes_[node].next.store(links.make(kNoNode, tag).word, relaxed);
    }
    reset(last, tag);
    return last;
  }

  // At rest: the index of each node after `dummy` whose incoming link is `wanted`.
  void walk_list(std::uint32_t dummy, std::vector<std::uint32_t>& out, auto wanted) const {
    const LinkFormat links(count_);
    Link link = links.load(nodes_[dummy].next);
    for (std::uint32_t left = count_ - 1; left > 0 && !link.null(); --left) {
      if (wanted(link)) out.push_back(nodes_[link.node].index.load(relaxed));
      link = links.load(nodes_[link.node].next);
    }
  }
  void walk_list(std::uint32_t dummy, std::vector<std::uint32_t>& out) const {
    walk_list(dummy, out, [](Link) { return true; });
  }

 private:
  using FreeList = TreiberStack<Atomics>;

  // The numbers from `first` up to `end`, without the memory for them.
  struct Run {
    std::uint32_t first;
    std::uint32_t end;
    [[nodiscard]] std::uint32_t size() const { return end - first; }
    std::uint32_t operator[](std::uint32_t place) const { return first + place; }
  };

  FreeList free_;
  Node* nodes_;
  std::uint32_t count_;
};

}  // namespace shmq::queues
