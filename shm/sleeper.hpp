// The sleeps of one waiting call, which must not miss a signal handler.
//
// Between two sleeps signals are blocked, so that the next sleep finds them pending. During a sleep
// the thread has its own mask, so that they come at once, and to the usual thread.
#pragma once

#include <csignal>
#include <cstdint>

#include "shm/clock.hpp"

namespace shmq::shm {

class Sleeper {
 public:
  // One that keeps the mask sees only the handlers that run during a sleep.
  explicit Sleeper(bool keeps_mask = false) : keeps_mask_(keeps_mask) {}
  Sleeper(const Sleeper&) = delete;
  Sleeper& operator=(const Sleeper&) = delete;
  ~Sleeper() {
    if (is_blocking_) unblock();
  }

  // Both give false if a signal handler has run in this thread since the first sleep began, and
  // then go on giving false without sleeping. Neither is a cancellation point.

  // Sleeps while the word, which other processes may map, is `expected`.
  bool wait(const std::uint32_t* word, std::uint32_t expected, Nanos timeout);
  bool sleep_for(Nanos duration);

 private:
  void unblock();
  bool pause_with_own_mask(Nanos duration);

  bool keeps_mask_;
  bool is_blocking_ = false;
  bool is_interrupted_ = false;
  sigset_t own_mask_{};
};

}  // namespace shmq::shm
