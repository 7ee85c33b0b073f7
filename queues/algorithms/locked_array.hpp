// lock and two-lock: a circular array under one lock, or under one for each end.
// A push writes at tail and then advances it; a pop reads at head and then advances it.
// The array has room for every index, so a push never needs to look at head.
//
// Source: the two-lock idea is from Michael and Scott, "Simple, Fast, and Practical Non-Blocking
// and Blocking Concurrent Queue Algorithms", 1996. Invariant: the items are those from head up to
// tail. Progress: blocking. A peer stopped while it has a lock holds up those who need that lock,
// until their deadlines. A dead one does so until recovery.
#pragma once

#include <algorithm>

#include "queues/algorithms/spin_lock.hpp"

namespace shmq::queues {

template <class Atomics, bool kLockForEachEnd>
class LockedArray {
 public:
  static std::size_t bytes(IndexShape shape) {
    return sizeof(Ends) + (std::size_t{shape.capacity} * sizeof(Item));
  }

  LockedArray(std::byte* bytes, IndexShape shape, std::uint32_t /*peer*/)
      : ends_(reinterpret_cast<Ends*>(bytes)),
        items_(reinterpret_cast<Item*>(bytes + sizeof(Ends))),
        capacity_(shape.capacity) {}

  template <RetryBudgetLike RetryBudget>
  Step push(std::uint32_t index, RetryBudget& budget) {
    return push_all({&index, 1}, budget) == 1 ? Step::done : Step::blocked;
  }

  template <RetryBudgetLike RetryBudget>
  std::size_t push_all(std::span<const std::uint32_t> items, RetryBudget& budget) {
    if (!push_lock().lock(budget)) return 0;
    // Relaxed: the lock orders pushes.
    std::uint64_t tail = ends_->tail.load(relaxed);
    for (const std::uint32_t item : items) at(tail++).store(item, relaxed);
    // Seq_cst: pairs with the load in take().
    ends_->tail.store(tail, seq_cst);
    push_lock().unlock();
    return items.size();
  }

  template <RetryBudgetLike RetryBudget>
  Step pop(std::uint32_t& index, RetryBudget& budget) {
    if (!ends_->pop_lock.lock(budget)) return Step::blocked;
    return take({&index, 1}) == 1 ? Step::done : Step::none;
  }

  template <RetryBudgetLike RetryBudget>
  std::size_t pop_some(std::span<std::uint32_t> items, RetryBudget& budget) {
    return !looks_empty() && ends_->pop_lock.lock(budget) ? take(items) : 0;
  }

  // A hint, so relaxed. It keeps pollers off the lock.
  [[nodiscard]] bool looks_empty() const {
    return ends_->head.load(relaxed) == ends_->tail.load(relaxed);
  }

  void reset(std::span<const std::uint32_t> items, std::uint64_t first_ticket) {
    std::uint64_t tail = first_ticket;
    for (const std::uint32_t item : items) at(tail++).store(item, relaxed);
    ends_->head.store(first_ticket, relaxed);
    ends_->tail.store(tail, relaxed);
    ends_->pop_lock.reset();
    ends_->push_lock.reset();
  }

  void walk(std::vector<std::uint32_t>& out) const {
    const std::uint64_t head = ends_->head.load(relaxed);
    const std::uint64_t count = std::min(ends_->tail.load(relaxed) - head, capacity_);
    for (std::uint64_t i = 0; i < count; ++i) out.push_back(at(head + i).load(relaxed));
  }

 private:
  using Item = Shared<std::uint32_t, Atomics>;

  // Under one lock, everything that it guards shares its cache line.
  struct Ends {
    alignas(kApart) SpinLock<Atomics> pop_lock;
    Shared<std::uint64_t, Atomics> head;
    alignas(kLockForEachEnd ? kApart : 8) SpinLock<Atomics> push_lock;
    Shared<std::uint64_t, Atomics> tail;
  };

  [[nodiscard]] Item& at(std::uint64_t ticket) const { return items_[ticket & (capacity_ - 1)]; }
  SpinLock<Atomics>& push_lock() { return kLockForEachEnd ? ends_->push_lock : ends_->pop_lock; }

  // Called with the pop lock, which it releases.
  std::size_t take(std::span<std::uint32_t> items) {
    const std::uint64_t head = ends_->head.load(relaxed);
    // Seq_cst: pairs with the store in push_all().
    const std::size_t count =
        std::min<std::uint64_t>(ends_->tail.load(seq_cst) - head, items.size());
    for (std::size_t i = 0; i < count; ++i) items[i] = at(head + i).load(relaxed);
    ends_->head.store(head + count, relaxed);
    ends_->pop_lock.unlock();
    return count;
  }

  Ends* ends_;
  Item* items_;
  std::uint64_t capacity_;
};

template <class Atomics>
using OneLock = LockedArray<Atomics, false>;
template <class Atomics>
using TwoLock = LockedArray<Atomics, true>;

}  // namespace shmq::queues
