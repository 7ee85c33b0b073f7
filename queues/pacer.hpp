// How long one side of a handle spins before it sleeps, learned from its recent waits.
#pragma once

#include <algorithm>
#include <cstdint>

#include "shm/clock.hpp"

namespace shmq::queues {

class Pacer {
 public:
  struct Spin {
    // Polling on the other end's heels pulls each cache line from it while it is still writing. So
    // a stream first stands back. Request and reply, which stalls after every message, does not.
    shm::Nanos stand_back;
    shm::Nanos budget;
  };

  // `moved` is the running count of this side's messages.
  Spin stall(std::uint64_t moved) {
    const auto run = static_cast<shm::Nanos>(std::min(moved - moved_at_stall_, kLongestRun));
    const auto earned = static_cast<shm::Nanos>(std::min(moved - moved_at_sleep_, kMostEarned));
    moved_at_stall_ = moved;
    return {run > 1 ? run * kStandBackEach : 0, budget_ + (earned * kEarnedEach)};
  }

  // The spin was in vain, and the whole wait took `waited`.
  void slept(shm::Nanos waited) {
    moved_at_sleep_ = moved_at_stall_;
    // Two peers that keep waking each other would have met by spinning a little longer.
    budget_ = waited < kShortWait ? kMostBudget : std::max(budget_ / 2, kLeastBudget);
  }

 private:
  static constexpr std::uint64_t kLongestRun = 64;
  static constexpr shm::Nanos kStandBackEach = 64;
  // A busy stream earns the right to spin through a hiccup at its other end.
  static constexpr std::uint64_t kMostEarned = 10'000;
  static constexpr shm::Nanos kEarnedEach = 50;
  static constexpr shm::Nanos kLeastBudget = 2 * shm::kMicrosecond;
  static constexpr shm::Nanos kMostBudget = 50 * shm::kMicrosecond;
  static constexpr shm::Nanos kShortWait = 100 * shm::kMicrosecond;

  std::uint64_t moved_at_stall_ = 0;
  std::uint64_t moved_at_sleep_ = 0;
  shm::Nanos budget_ = kMostBudget;
};

}  // namespace shmq::queues
