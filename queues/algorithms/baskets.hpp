// baskets: pushes that lose the same race for the last link overlap in time, so any order among
// them is first in, first out. Instead of queueing again they insert themselves at that link: a
// basket. A pop only marks a link as deleted, which closes its basket, and head follows in hops.
//
// Source: Hoffman, Shalev and Shavit, "The Baskets Queue", OPODIS 2007.
// Invariant: the deleted links are a prefix of the list, at most kMaxHops long, that ends at or
//   before tail. A link's tag is twice its basket's number, plus one once deleted. The push that
//   opened a basket stays last in it, and tail names only such nodes.
// Progress: lock-free.
// A stopped peer holds up nobody. A dead one leaves a whole list, and takes with it at most
//   kMaxHops nodes and one index.
// Departures: a pop unlinks a full prefix before it deletes another node, where the paper's does so
//   afterwards. There the prefix grows with the number of slow pops, and the pool here is finite.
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
class Baskets : private TaggedList<Atomics> {
  using List = TaggedList<Atomics>;
  using List::ends_, List::links_, List::pool_;
  using typename List::Pool;

 public:
  static std::size_t bytes(IndexShape shape) { return List::bytes_for(nodes(shape), shape); }

  Baskets(std::byte* bytes, IndexShape shape, std::uint32_t peer)
      : List(bytes, nodes(shape), shape, peer) {}

  // The items make up one basket, which no push can still enter.
  void reset(std::span<const std::uint32_t> items, std::uint64_t first_ticket) {
    const std::uint64_t tag = first_ticket * kTagsInBasket;
    const Link tail = links_.make(pool_.reset_to_list(items, tag), tag);
    pool_[tail.node].next.store(basket_link(kNoNode, tail, 1).word);
    ends_->head.store(links_.make(Pool::kFirstDummy, first_ticket).word);
    ends_->tail.store(tail.word);
  }

  Step push(std::uint32_t index, RetryBudgetLike auto& budget) {
    return List::push_node(index, budget, [&](std::uint32_t node) {
      do {
        const Link tail = links_.load(ends_->tail);
        if (tail.null()) return Step::damaged;
        const Link next = links_.load(pool_[tail.node].next);
        if (tail != links_.load(ends_->tail)) continue;
        if (!next.null()) {
          advance_tail(tail, next.node, budget);
        } else if (open_basket(node, tail, next) || join_basket(node, tail, budget)) {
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
      std::uint32_t node = head.node;
      Link next = links_.load(pool_[node].next);
      std::uint32_t hops = 0;
      for (; hops < kMaxHops && node != tail.node && deleted(next); ++hops) {
        node = next.node;
        next = links_.load(pool_[node].next);
      }
      // If head has moved, the walk may have strayed into recycled nodes.
      if (head != links_.load(ends_->head)) continue;
      if (node == kNoNode) return Step::damaged;

      if (head.node == tail.node) {
        if (next.null()) return Step::none;
        advance_tail(tail, next.node, budget);
      } else if (node == tail.node || hops == kMaxHops) {
        if (links_.swing(ends_->head, head, node)) free_chain(head.node, hops, budget);
      } else {
        const std::uint32_t found = pool_[next.node].index.load(relaxed);
        // The same target with the next tag: deleted.
        if (links_.swing(pool_[node].next, next, next.node)) {
          index = found;
          return Step::done;
        }
      }
    } while (budget.retry());
    return Step::blocked;
  }

  void walk(std::vector<std::uint32_t>& out) const {
    pool_.walk_list(links_.load(ends_->head).node, out,
                    [this](Link link) { return !deleted(link); });
  }

 private:
  static constexpr std::uint32_t kMaxHops = 3;  // part of the format
  static constexpr std::uint64_t kTagsInBasket = 2;

  // Deleted nodes must not eat into capacity: a prefix in the list, and one that each peer frees.
  static std::uint32_t nodes(IndexShape shape) {
    return nodes_with_dummy(shape) + kMaxHops * (shape.max_peers + 1);
  }

  [[nodiscard]] bool deleted(Link link) const { return links_.tag(link) % kTagsInBasket != 0; }

  // A live link to `node`, in the basket that comes `later` after that of `tail`.
  [[nodiscard]] Link basket_link(std::uint32_t node, Link tail, std::uint64_t later) const {
    return links_.make(node, links_.tag(tail) + later * kTagsInBasket);
  }

  // Puts `node`, with `onward` as its link, right after the node of `tail`.
  bool insert(std::uint32_t node, Link onward, Link tail, Link expected) {
    // Release: pairs with a stale walk's load of this link, which then sees head or tail moved.
    pool_[node].next.store(onward.word, release);
    return pool_[tail.node].next.replace(expected.word, basket_link(node, tail, 1).word);
  }

  bool open_basket(std::uint32_t node, Link tail, Link null) {
    if (!insert(node, basket_link(kNoNode, tail, 2), tail, null)) return false;
    ends_->tail.replace(tail.word, basket_link(node, tail, 1).word);
    return true;
  }

  // False once a pop has closed the basket. A recycled node fails the same test, by its later tag.
  bool join_basket(std::uint32_t node, Link tail, RetryBudgetLike auto& budget) {
    while (budget.retry()) {
      const Link next = links_.load(pool_[tail.node].next);
      if (next != basket_link(next.node, tail, 1)) return false;
      if (insert(node, next, tail, next)) return true;
    }
    return false;
  }

  // Moves tail over the whole basket that starts at `node`.
  void advance_tail(Link tail, std::uint32_t node, RetryBudgetLike auto& budget) {
    // Once tail has moved, these nodes may be recycled and lead anywhere, even in a circle.
    while (tail == links_.load(ends_->tail)) {
      const Link next = links_.load(pool_[node].next);
      if (next.null()) {
        ends_->tail.replace(tail.word, basket_link(node, tail, 1).word);
        return;
      }
      if (!budget.retry()) return;
      node = next.node;
    }
  }

  void free_chain(std::uint32_t node, std::uint32_t count, RetryBudgetLike auto& budget) {
    for (; count > 0; --count) {
      const std::uint32_t next = links_.load(pool_[node].next).node;
      pool_.give_back(node, budget);
      node = next;
    }
  }
};

}  // namespace shmq::queues
