// How long one side of a handle spins before it sleeps, learned from its recent waits.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>

#include "queues/format/header.hpp"
#include "shm/clock.hpp"

namespace shmq::queues {

class Backoff {
 public:
  struct Spin {
    // Polling on the other end's heels pulls each cache line from it while it is still writing. So
    // a stream first stands back. Request and reply, which stalls after every message, does not.
    shm::Nanos stand_back;
    shm::Nanos budget;
  };

  // `capacity` is about how many messages the queue takes.
  explicit Backoff(std::uint64_t capacity) : capacity_(capacity) {}

  // `moved` is the running count of this side's messages.
  Spin stall(Side side, std::uint64_t moved, shm::Nanos now) {
    const std::uint64_t before = moved_at_stall_.load(relaxed);
    const std::uint64_t run = moved - before;
    // A full queue is a stream however short the run, unless its receiver is slow enough to sleep
    // on.
    if (side == kSend && moved_at_sleep_ != before) {
      stand_back_ = std::max(stand_back_, std::min(static_cast<shm::Nanos>(capacity_) * kDrainEach,
                                                   kLongestStandBack));
    }
    const auto earned = static_cast<shm::Nanos>(std::min(moved - moved_at_sleep_, kMostEarned));
    moved_at_stall_.store(moved, relaxed);
    // It fades slowly, because one short run in a stream would otherwise lead to more of them.
    stand_back_ = std::max(stand_back_ * 7 / 8, stand_back_for(run, now - resumed_at_, capacity_));
    resumed_at_ = now + stand_back_;
    is_eager_.store(stand_back_ == 0 && !shares_cpu_, relaxed);
    if (shares_cpu_) return {0, 0};
    return {stand_back_, stand_back_ + budget_ + (earned * kEarnedEach)};
  }

  // These three alone need no lock. A stall that looks like one more turn of request and reply is
  // worth a short spin first, with stall_briefly() in place of stall().
  [[nodiscard]] bool is_eager() const { return is_eager_.load(relaxed); }
  [[nodiscard]] bool has_moved_one(std::uint64_t moved) const {
    return moved - moved_at_stall_.load(relaxed) == 1;
  }
  void stall_briefly(std::uint64_t moved) { moved_at_stall_.store(moved, relaxed); }

  // The spin was in vain, and the whole wait took `waited`. An other end that has our CPU cannot
  // run while we spin.
  void slept(shm::Nanos waited, bool shares_cpu) {
    shares_cpu_ = shares_cpu;
    is_eager_.store(false, relaxed);
    moved_at_sleep_ = moved_at_stall_.load(relaxed);
    // Two peers that keep waking each other would have met by spinning a little longer.
    budget_ = waited < kShortWait ? kMostBudget : std::max(budget_ / 2, kLeastBudget);
  }

 private:
  // Only a stream faster than one message in kStandBackEach can keep this up. The other end must
  // not run out meanwhile: of its window, if it awaits replies, or of the ring.
  static shm::Nanos stand_back_for(std::uint64_t run, shm::Nanos took, std::uint64_t capacity) {
    if (run < 2) return 0;
    const auto messages = static_cast<double>(run);
    const double share = std::min(2.0, static_cast<double>(capacity) * kShareOfRing / messages);
    return static_cast<shm::Nanos>(std::min(
        {messages * kStandBackEach, static_cast<double>(took) * share, double{kLongestStandBack}}));
  }

  static constexpr shm::Nanos kStandBackEach = 256;
  static constexpr shm::Nanos kLongestStandBack = 16 * shm::kMicrosecond;
  static constexpr shm::Nanos kDrainEach = 6;  // less than any receiver needs for a message
  static constexpr double kShareOfRing = 0.375;
  // A busy stream earns the right to spin through a hiccup at its other end.
  static constexpr std::uint64_t kMostEarned = 10'000;
  static constexpr shm::Nanos kEarnedEach = 50;
  static constexpr shm::Nanos kLeastBudget = 2 * shm::kMicrosecond;
  static constexpr shm::Nanos kMostBudget = 50 * shm::kMicrosecond;
  static constexpr shm::Nanos kShortWait = 100 * shm::kMicrosecond;

  std::uint64_t capacity_;
  // Relaxed, these two: hints.
  std::atomic<std::uint64_t> moved_at_stall_{0};
  std::atomic<bool> is_eager_{false};
  std::uint64_t moved_at_sleep_ = 0;
  shm::Nanos stand_back_ = 0;
  shm::Nanos resumed_at_ = 0;
  shm::Nanos budget_ = kMostBudget;
  bool shares_cpu_ = false;
};

}  // namespace shmq::queues
