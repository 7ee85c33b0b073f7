// One sleep of work's loop: what may end it, and what did.
#pragma once

#include <poll.h>

#include <chrono>
#include <vector>

namespace qtool {

using Clock = std::chrono::steady_clock;
inline constexpr Clock::time_point kNever = Clock::time_point::max();

// Saturates at kNever.
inline Clock::time_point later(Clock::time_point time, std::chrono::nanoseconds delay) {
  return delay < kNever - time ? time + delay : kNever;
}

class Events {
 public:
  // These are for the next wait() alone. A negative descriptor is passed over.
  void watch(int descriptor, short events = POLLIN);
  void wake_at(Clock::time_point time);
  // An event may come sooner than a sleep and a wake-up would take.
  void expect_soon() { is_expected_soon_ = true; }

  void wait();

  // As of the last wait().
  [[nodiscard]] bool is_ready(int descriptor) const;
  [[nodiscard]] Clock::time_point now() const { return now_; }

 private:
  bool poll_for(int milliseconds);
  bool spin();
  [[nodiscard]] int milliseconds_to_alarm() const;

  std::vector<pollfd> watched_;
  Clock::time_point alarm_ = kNever;
  bool is_expected_soon_ = false;
  int spins_to_skip_ = 0;
  int penalty_ = 1;  // the spins to skip after the next one that fails
  std::vector<int> ready_;
  Clock::time_point now_ = Clock::now();
};

// What poll() says of `descriptor` at this moment.
short poll_now(int descriptor, short events);

}  // namespace qtool
