// Runs threads as fibres, one access to a shared word at a time, in an order that a Strategy picks.
// Memory is sequentially consistent here; relacy_test.cpp covers the rest.
#pragma once

#include <cstdint>
#include <functional>
#include <string>

#include "queues/format/atomics.hpp"
#include "tests/model/strategies.hpp"

namespace shmq::model {

struct Execution {
  bool has_ended = true;     // false after a deadlock or a livelock
  bool was_held_up = false;  // the others could not finish while one thread was frozen
};

// Runs body(0) to body(count - 1). A body that never ends is dropped without being unwound.
Execution execute(unsigned count, const std::function<void(unsigned)>& body, Strategy& strategy);

// Who ran in the last execution, and for how many steps.
std::string describe_schedule();

// The steps of one call, on a clock that counts those of all threads.
struct Interval {
  std::uint64_t first = 0;
  std::uint64_t last = 0;
  std::uint64_t steps = 0;
};
void begin_call();
Interval end_call();

// kNoThread outside execute().
unsigned running_thread();
// The running thread takes no further step, and is not unwound.
void end_thread();

// Comes before each access. Other threads may run meanwhile. Outside execute() it only counts.
void step();
void note_change();
// Returns once another thread has changed a word since the caller last began to look, which keeps
// spin loops finite. False outside execute().
bool await_change();

struct ScheduledAtomics {
  template <class T>
  static T load(const T& word, std::memory_order /*order*/) {
    step();
    return word;
  }
  template <class T>
  static void store(T& word, T value, std::memory_order /*order*/) {
    update(word, [value](T) { return value; });
  }
  template <class T>
  static bool compare_exchange(T& word, T& expected, T desired, std::memory_order /*order*/) {
    const T wanted = expected;
    expected = update(word, [=](T old) { return old == wanted ? desired : old; });
    return expected == wanted;
  }
  template <class T>
  static T fetch_add(T& word, T value, std::memory_order /*order*/) {
    return update(word, [value](T old) { return static_cast<T>(old + value); });
  }
  template <class T>
  static T fetch_or(T& word, T bits, std::memory_order /*order*/) {
    return update(word, [bits](T old) { return static_cast<T>(old | bits); });
  }

 private:
  template <class T>
  static T update(T& word, auto change) {
    step();
    const T old = word;
    word = change(old);
    if (word != old) note_change();
    return old;
  }
};

class ScheduledBudget {
 public:
  bool retry() { return ++retries_ < kMostRetries; }
  static bool wait() { return await_change(); }
  static bool is_glance() { return false; }
  void ask_for_rebuild() { has_asked_ = true; }
  [[nodiscard]] bool has_asked_for_rebuild() const { return has_asked_; }

 private:
  static constexpr unsigned kMostRetries = 100'000;  // more than an execution has steps
  unsigned retries_ = 0;
  bool has_asked_ = false;
};

}  // namespace shmq::model
