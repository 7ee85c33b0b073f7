// Notices a queue that damage has left looking empty or full for good. No death explains that, so
// no patrol would repair it, and a wait would never end.
#pragma once

#include <atomic>
#include <optional>
#include <utility>

#include "queues/segment/mapped_queue.hpp"
#include "shm/clock.hpp"

namespace shmq::queues {

// One for each side of a handle.
class StuckDetector {
 public:
  void tick(shm::Nanos now) {
    if (now < next_) return;
    next_ = now + kInterval;
    is_due_.store(true, relaxed);
  }
  // Relaxed: a hint, and the only method that needs no mutex.
  [[nodiscard]] bool is_due() const { return is_due_.load(relaxed); }

  // After a thorough attempt that found nothing. The counters are a blur while peers run, so they
  // must contradict two such attempts, and stand still between them.
  bool confirms(Side side, const Totals& totals, bool is_nobody_in_a_call) {
    if (!is_due_.exchange(false, relaxed)) return false;
    // In an in-place ring, a loan hides messages and any slot in use can block senders.
    const bool is_contradicted = is_nobody_in_a_call && totals.loans == 0 &&
                                 (side == kReceive ? totals.depth() > 0 : totals.unacked() <= 0);
    const auto before = std::exchange(contradiction_, std::nullopt);
    if (is_contradicted) contradiction_ = totals;
    return is_contradicted && before == totals;
  }

 private:
  // Summing the counters reads every peer record, which a waiter should seldom pay for.
  static constexpr shm::Nanos kInterval = 300 * shm::kMillisecond;

  shm::Nanos next_ = 0;
  std::atomic<bool> is_due_{false};
  std::optional<Totals> contradiction_;
};

}  // namespace shmq::queues
