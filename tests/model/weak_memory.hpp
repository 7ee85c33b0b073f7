// Relacy, behind the policies that the shipped code takes. A load may give an old value wherever
// the C++ memory model allows it, and accesses to a payload that are not ordered are a data race.
// Relacy's headers redefine `new` and the memory orders, so only weak_memory.cpp includes them.
#pragma once

#include <atomic>
#include <cstdint>
#include <string>

namespace shmq::model::weak {

inline constexpr unsigned kThreads = 4;
inline constexpr unsigned kPayloads = 4;  // of a ring

// Relacy counts allocations as part of a test, so these keep none.
class Program {
 public:
  virtual ~Program() = default;
  // Every shared word is zero before this.
  virtual void set_up() = 0;
  virtual void run(unsigned thread) = 0;
  // After the threads, and it sees all that they did.
  virtual void finish() {}
};

// A planted bug: accesses of one order are made with another.
struct Weakening {
  std::memory_order from = std::memory_order_relaxed;
  std::memory_order to = std::memory_order_relaxed;
};

// Runs random schedules, the same ones every time. Gives Relacy's report of the first failure, or
// nothing.
std::string simulate(Program& program, std::uint64_t schedules, Weakening weakening = {});

void require(bool condition, const char* claim);
void yield();
void fence();
// Every store that any thread has made is then visible.
void drain_stores();
void write_payload(std::uint32_t slot, std::uint32_t value);
std::uint32_t read_payload(std::uint32_t slot);

// A word of any width, in the high bits of 64, where sums wrap as they should.
using Bits = std::uint64_t;
Bits load(const void* word, std::memory_order order);
void store(const void* word, Bits value, std::memory_order order);
bool compare_exchange(const void* word, Bits& expected, Bits desired, std::memory_order order);
Bits fetch_add(const void* word, Bits value, std::memory_order order);
Bits fetch_or(const void* word, Bits bits, std::memory_order order);
Bits fetch_and(const void* word, Bits bits, std::memory_order order);

template <class T>
Bits widen(T value) {
  return static_cast<Bits>(value) << (64 - (8 * sizeof(T)));
}
template <class T>
T narrow(Bits bits) {
  return static_cast<T>(bits >> (64 - (8 * sizeof(T))));
}

struct Atomics {
  template <class T>
  static T load(const T& word, std::memory_order order) {
    return narrow<T>(weak::load(&word, order));
  }
  template <class T>
  static void store(T& word, T value, std::memory_order order) {
    weak::store(&word, widen(value), order);
  }
  template <class T>
  static bool compare_exchange(T& word, T& expected, T desired, std::memory_order order) {
    Bits found = widen(expected);
    const bool is_swapped = weak::compare_exchange(&word, found, widen(desired), order);
    expected = narrow<T>(found);
    return is_swapped;
  }
  template <class T>
  static T fetch_add(T& word, T value, std::memory_order order) {
    return narrow<T>(weak::fetch_add(&word, widen(value), order));
  }
  template <class T>
  static T fetch_or(T& word, T bits, std::memory_order order) {
    return narrow<T>(weak::fetch_or(&word, widen(bits), order));
  }
};

// A negative timeout never passes, so that a lost wake-up is a deadlock. Others may at any time.
struct Futex {
  static bool wait(const std::uint32_t* word, std::uint32_t expected, std::int64_t timeout);
  static void wake(const std::uint32_t* word, int sleepers);
};

struct RetryBudget {
  static bool retry() { return true; }
  static bool wait() {
    yield();
    return true;
  }
  static bool is_glance() { return false; }
  static void ask_for_rebuild() { require(false, "nobody asks for a rebuild"); }
};

}  // namespace shmq::model::weak
