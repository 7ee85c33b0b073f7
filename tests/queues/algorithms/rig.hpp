// An index queue in memory of its own, and a way to stop one of its calls between two accesses.
#pragma once

#include <sys/mman.h>
#include <unistd.h>

#include <cstdint>
#include <functional>
#include <new>
#include <numeric>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "queues/algorithms/index_queue.hpp"

namespace shmq::test {

using queues::IndexShape;
using queues::Step;
using Indices = std::vector<std::uint32_t>;

inline Indices first_indices(std::uint32_t count) {
  Indices indices(count);
  std::iota(indices.begin(), indices.end(), 0U);
  return indices;
}

// Atomics that call this thread's hook before each access. The hook's own accesses do not.
struct Hooked {
  using Real = queues::HardwareAtomics;
  static inline thread_local const std::function<void()>* hook = nullptr;

  static void step() {
    if (const auto* mine = std::exchange(hook, nullptr)) {
      (*mine)();
      hook = mine;
    }
  }
  template <class T>
  static T load(const T& word, std::memory_order order) {
    return step(), Real::load(word, order);
  }
  template <class T>
  static void store(T& word, T value, std::memory_order order) {
    step(), Real::store(word, value, order);
  }
  template <class T>
  static bool compare_exchange(T& word, T& expected, T desired, std::memory_order order) {
    return step(), Real::compare_exchange(word, expected, desired, order);
  }
  template <class T>
  static T fetch_add(T& word, T value, std::memory_order order) {
    return step(), Real::fetch_add(word, value, order);
  }
  template <class T>
  static T fetch_or(T& word, T bits, std::memory_order order) {
    return step(), Real::fetch_or(word, bits, order);
  }
  template <class T>
  static T fetch_and(T& word, T bits, std::memory_order order) {
    return step(), Real::fetch_and(word, bits, order);
  }
};

// Runs `call`, and `before(n)` when it has made n accesses and is about to make another. Gives the
// number of accesses. `before` stands for the other peers, and may itself use stepping().
inline int stepping(const std::function<void()>& call, const std::function<void(int)>& before) {
  int steps = 0;
  const std::function<void()> hook = [&] { before(steps++); };
  Hooked::hook = &hook;
  call();
  Hooked::hook = nullptr;
  return steps;
}

// Stops `call` after `steps` accesses, for as long as `meanwhile` takes. False if it ended sooner.
inline bool stop_after(int steps, const std::function<void()>& call,
                       const std::function<void()>& meanwhile) {
  return steps < stepping(
                     call,
                     [&](int made) {
                       if (made == steps) meanwhile();
                     });
}

struct ShortBudget {
  static bool is_glance() { return false; }
  int retries = 200;
  int waits = 3;
  bool rebuild_wanted = false;

  bool retry() { return retries-- > 0; }
  bool wait() { return waits-- > 0; }
  void ask_for_rebuild() { rebuild_wanted = true; }
};

// Bytes that end at a page which faults.
class FencedBytes {
 public:
  explicit FencedBytes(std::size_t size)
      : size_(queues::round_up(size, queues::kApart)), usable_(queues::round_up(size, page())) {
    void* memory = mmap(nullptr, usable_ + page(), PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED || mprotect(memory, usable_, PROT_READ | PROT_WRITE) != 0) {
      throw std::bad_alloc();
    }
    start_ = static_cast<std::byte*>(memory);
  }
  FencedBytes(const FencedBytes&) = delete;
  FencedBytes& operator=(const FencedBytes&) = delete;
  ~FencedBytes() { munmap(start_, usable_ + page()); }

  [[nodiscard]] std::span<std::byte> span() const { return {start_ + usable_ - size_, size_}; }

 private:
  static std::size_t page() { return static_cast<std::size_t>(sysconf(_SC_PAGESIZE)); }

  std::size_t size_;
  std::size_t usable_;
  std::byte* start_;
};

template <class Queue>
struct Rig {
  explicit Rig(IndexShape its_shape, const Indices& items = {}, std::uint64_t first_ticket = 0)
      : shape(its_shape), bytes(Queue::bytes(its_shape)) {
    view().reset(items, first_ticket);
  }

  [[nodiscard]] Queue view(std::uint32_t peer = 0) const {
    return Queue(bytes.span().data(), shape, peer);
  }

  Step push(std::uint32_t index, std::uint32_t peer = 0) {
    ShortBudget mine;
    const Step step = view(peer).push(index, mine);
    budget = mine;
    return step;
  }
  Step pop_into(std::uint32_t& index, std::uint32_t peer = 0) {
    ShortBudget mine;
    const Step step = view(peer).pop(index, mine);
    budget = mine;
    return step;
  }
  std::optional<std::uint32_t> pop(std::uint32_t peer = 0) {
    std::uint32_t index = 0;
    return pop_into(index, peer) == Step::done ? std::optional(index) : std::nullopt;
  }

  // One more than capacity at most, so that a queue that invents items still ends.
  Indices drain() {
    Indices all;
    while (all.size() <= shape.capacity) {
      const auto index = pop();
      if (!index) break;
      all.push_back(*index);
    }
    return all;
  }
  [[nodiscard]] Indices walk() const {
    Indices all;
    view().walk(all);
    return all;
  }

  IndexShape shape;
  FencedBytes bytes;
  ShortBudget budget;  // as the last call left it
};

}  // namespace shmq::test
