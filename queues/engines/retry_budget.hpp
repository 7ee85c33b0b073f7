// Bounds the loops of one attempt at an operation, so that no other peer and no damage can hold a
// caller past its deadline. index_queue.hpp says how an algorithm uses it.
#pragma once

#include <sched.h>

#include <cstdint>

#include "queues/format/header.hpp"
#include "shm/clock.hpp"

namespace shmq::queues {

enum class Effort : std::uint8_t {
  glance,    // the caller will try again, so a wrong "none" is better than a disturbed cache line
  thorough,  // "none" must be true
  brief,     // the same, but the peer in the way has already outlasted one wait
};

class RetryBudget {
 public:
  RetryBudget(Control& control, Effort effort) : control_(control), effort_(effort) {}

  [[nodiscard]] bool is_glance() const { return effort_ == Effort::glance; }

  // Whether the attempt was blocked by something other than the gate.
  [[nodiscard]] bool has_run_out() const { return has_waited_in_vain_ || retries_ >= kMostRetries; }

  bool retry() { return ++retries_ < kMostRetries; }

  [[gnu::noinline]] bool wait() {
    // Relaxed: hints, both.
    if ((control_.gate.read(relaxed) & Gate::kKeeper) != 0) return false;
    const bool is_brief = effort_ == Effort::brief;
    if (waits_ < (is_brief || control_.crowded.load(relaxed) != 0 ? kFewSpins : kSpins)) {
      ++waits_;
      shm::relax();
      return true;
    }
    if (is_brief) return run_out();
    if (waits_ != kYielding) give_up_at_ = shm::now() + kLongestWait;
    waits_ = kYielding;
    if (shm::now() > give_up_at_) return run_out();
    sched_yield();
    return true;
  }

  void ask_for_rebuild() { control_.gate.set(Gate::kRebuildWanted); }

 private:
  static constexpr std::uint32_t kMostRetries = 1 << 20;
  static constexpr std::uint32_t kSpins = 2048;
  static constexpr std::uint32_t kFewSpins = 128;
  static constexpr std::uint32_t kYielding = UINT32_MAX;
  static constexpr shm::Nanos kLongestWait = 2 * shm::kMillisecond;

  // The retries stay: the algorithm may need them to undo what it has begun.
  bool run_out() {
    has_waited_in_vain_ = true;
    return false;
  }

  Control& control_;
  std::uint32_t retries_ = 0;
  std::uint32_t waits_ = 0;
  Effort effort_;
  bool has_waited_in_vain_ = false;
  shm::Nanos give_up_at_ = 0;
};

}  // namespace shmq::queues
