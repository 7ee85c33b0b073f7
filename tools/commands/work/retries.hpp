// Failed messages: how long they rest, how many may, and which of them can be trusted in company.
#pragma once

#include <shmq/shmq.h>

#include <chrono>
#include <cstdint>
#include <deque>
#include <unordered_set>

#include "tools/commands/work/events.hpp"

namespace qtool {

class Retries {
 public:
  Retries(shmq_queue* input, std::chrono::nanoseconds delay, std::size_t jobs)
      : input_(input), delay_(delay), jobs_(jobs) {}

  void rest(const shmq_message& message);
  void note_success() { failures_in_a_row_ = 0; }
  // Requeues those whose rest is over at `time`.
  void requeue_until(Clock::time_point time);
  void watch(Events& events) const;

  [[nodiscard]] std::size_t resting() const { return resting_.size(); }
  // Nobody else can have a resting message. So with this many, work takes no new ones.
  [[nodiscard]] bool has_too_many() const;

  // Whether this worker saw its last delivery fail, and lived. It answers once for each rest().
  [[nodiscard]] bool recognises(const shmq_message& message);

 private:
  struct Resting {
    shmq_message message;
    Clock::time_point until;
  };

  shmq_queue* input_;
  std::chrono::nanoseconds delay_;
  std::size_t jobs_;
  std::deque<Resting> resting_;
  std::size_t failures_in_a_row_ = 0;
  std::unordered_multiset<std::size_t> expected_back_;
};

}  // namespace qtool
