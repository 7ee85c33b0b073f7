// Drives an index queue. The indices that are outside it lie in a pool, where the engine has a
// second queue of the same kind. So "full" is that queue's "empty", and loans do not show here.
#pragma once

#include <numeric>
#include <vector>

#include "tests/model/subject.hpp"

namespace shmq::model {

template <template <class> class Algorithm>
class IndexSubject final : public Subject {
  using Queue = Algorithm<ScheduledAtomics>;
  using Step = queues::Step;
  static constexpr bool kBatches = queues::BatchingIndexQueue<Queue, ScheduledBudget>;

 public:
  static constexpr bool kInPlace = false;

  void call(unsigned thread, char letter) override {
    if (letter == 's' || letter == 'c') push(thread);
    if (letter == 'r' || letter == 'h') pop(thread);
    if (letter == 'S') push_batch(thread);
    if (letter == 'R' || letter == 'H') pop_batch(thread);
  }

  // Recovery trusts walk(), so it must agree with the pops.
  void drain() override {
    listed_.clear();
    views_[0].walk(listed_);
    for (const std::uint32_t index : listed_) {
      if (!pop(0) || outside_.back() != index) fail("walk() lists an item that is not next");
    }
    if (pop(0)) fail("walk() misses an item");
  }

 private:
  void reset(const Setup& setup) override {
    std::byte* bytes = fresh_bytes(Queue::bytes(setup.shape));
    views_.clear();
    for (std::uint32_t peer = 0; peer < setup.shape.max_peers; ++peer) {
      views_.emplace_back(bytes, setup.shape, peer);
    }
    outside_.resize(setup.shape.capacity);
    std::iota(outside_.begin(), outside_.end(), 0U);
    views_[0].reset(std::span<const std::uint32_t>(), setup.first_ticket);
    for (std::uint32_t i = 0; i < setup.messages; ++i) push(0);
  }

  // The newest, so that each index comes round as soon as it can.
  std::uint32_t take_index() {
    const std::uint32_t index = outside_.back();
    outside_.pop_back();
    return index;
  }

  void popped(unsigned thread, std::uint32_t index) {
    record(thread, Action::receive, index);
    if (std::count(outside_.begin(), outside_.end(), index) != 0 || index >= kMostCapacity) {
      return fail("a pop gave an index that was not in the queue");
    }
    outside_.push_back(index);
  }

  void push(unsigned thread) {
    if (outside_.empty()) return;
    const std::uint32_t index = take_index();
    attempt([&](auto& budget) { return views_[thread].push(index, budget); });
    record(thread, Action::send, index);
  }

  bool pop(unsigned thread) {
    std::uint32_t index = 0;
    const bool found = attempt([&](auto& budget) { return views_[thread].pop(index, budget); });
    found ? popped(thread, index) : record(thread, Action::empty);
    return found;
  }

  void push_batch(unsigned thread) {
    if constexpr (kBatches) {
      std::array<std::uint32_t, kBatch> room;
      const std::span items(room.data(), std::min(kBatch, outside_.size()));
      if (items.empty()) return;
      for (std::uint32_t& item : items) item = take_index();
      attempt([&](auto& budget) {
        return views_[thread].push_all(items, budget) == items.size() ? Step::done : Step::blocked;
      });
      for (const std::uint32_t item : items) record(thread, Action::send, item);
    } else {
      push(thread);
    }
  }

  // As in the engine, finding nothing this way proves nothing, and pop() has the last word.
  void pop_batch(unsigned thread) {
    std::size_t count = 0;
    if constexpr (kBatches) {
      std::array<std::uint32_t, kBatch> items;
      attempt([&](auto& budget) {
        count = views_[thread].pop_some(items, budget);
        return Step::done;
      });
      for (std::size_t i = 0; i < count; ++i) popped(thread, items[i]);
    }
    if (count == 0) pop(thread);
  }

  std::vector<Queue> views_;
  std::vector<std::uint32_t> outside_;
  std::vector<std::uint32_t> listed_;
};

}  // namespace shmq::model
