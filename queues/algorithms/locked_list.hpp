// locked-list: a linked list that starts with a dummy node, under one lock. A push links a node at
// the tail and a pop moves the head. Nodes are taken and given back outside the lock, which is
// held for a few loads and stores.
//
// Source: the locking queue of "Concurrent Queue Implementations", St Andrews CS4204 report, 2020.
// Invariant: while the lock is free, head is the dummy and tail the last node. The list from head
//   is whole at every instruction.
// Progress: blocking.
// A peer stopped with the lock holds up everybody. A dead one does so until recovery, and takes
//   with it at most one node and one index.
// Departures: a spin lock, because std::mutex is private to a process and has no deadline.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "queues/algorithms/index_queue.hpp"
#include "queues/algorithms/node_pool.hpp"
#include "queues/algorithms/spin_lock.hpp"
#include "queues/algorithms/tagged_link.hpp"

namespace shmq::queues {

// Relaxed accesses are ordered by the lock, but for the hint.
template <class Atomics>
class LockedList {
 public:
  static std::size_t bytes(IndexShape shape) {
    return sizeof(Header) + Pool::bytes(nodes_with_dummy(shape), shape.max_peers);
  }

  LockedList(std::byte* bytes, IndexShape shape, std::uint32_t peer)
      : header_(reinterpret_cast<Header*>(bytes)),
        pool_(bytes + sizeof(Header), nodes_with_dummy(shape), shape.max_peers, peer),
        links_(nodes_with_dummy(shape)) {}

  void reset(std::span<const std::uint32_t> items, std::uint64_t first_ticket) {
    header_->head.store(Pool::kFirstDummy, relaxed);
    header_->tail.store(pool_.reset_to_list(items, first_ticket), relaxed);
    header_->lock.reset();
  }

  Step push(std::uint32_t index, RetryBudgetLike auto& budget) {
    std::uint32_t node = kNoNode;
    if (const Step step = pool_.take(node, budget); step != Step::done) return step;
    pool_[node].index.store(index, relaxed);
    pool_[node].next.store(kNoNode, relaxed);
    if (!header_->lock.lock(budget)) {
      pool_.give_back(node, budget);
      return Step::blocked;
    }
    const std::uint32_t last = links_.checked(header_->tail.load(relaxed));
    pool_[last].next.store(node);
    header_->tail.store(node, relaxed);
    header_->lock.unlock();
    return last == kNoNode ? Step::damaged : Step::done;
  }

  Step pop(std::uint32_t& index, RetryBudgetLike auto& budget) {
    if (!header_->lock.lock(budget)) return Step::blocked;
    const std::uint32_t old_dummy = dummy();
    const Link first = links_.load(pool_[old_dummy].next);
    if (old_dummy == kNoNode || first.null()) {
      header_->lock.unlock();
      return old_dummy == kNoNode ? Step::damaged : Step::none;
    }
    index = pool_[first.node].index.load(relaxed);
    header_->head.store(first.node, relaxed);
    header_->lock.unlock();
    pool_.give_back(old_dummy, budget);
    return Step::done;
  }

  // A hint that keeps pollers off the lock. The dummy may be recycled meanwhile.
  [[nodiscard]] bool looks_empty() const { return links_.load(pool_[dummy()].next).null(); }

  void walk(std::vector<std::uint32_t>& out) const { pool_.walk_list(dummy(), out); }

 private:
  using Pool = NodePool<Atomics>;

  struct alignas(kApart) Header {
    SpinLock<Atomics> lock;
    Shared<std::uint32_t, Atomics> head;
    Shared<std::uint32_t, Atomics> tail;
  };

  [[nodiscard]] std::uint32_t dummy() const { return links_.checked(header_->head.load(relaxed)); }

  Header* header_;
  Pool pool_;
  LinkFormat links_;
};

}  // namespace shmq::queues
