// Tells an empty queue from one that only seems so for a moment.
#pragma once

#include <cstdint>
#include <optional>
#include <shmq/queue.hpp>

namespace qtool {

// Asked after each try that finds nothing, which also happens while a sender is mid-copy, or before
// a dead peer's messages are back.
class DrainTest {
 public:
  bool is_drained(shmq::Queue& queue) {
    shmq_queue_stats stats = queue.stats();
    if (stats.dead_peers > 0 || stats.recovering) {
      const shmq_status status = shmq_recover(queue.handle());
      if (status == SHMQ_BUSY) return false;
      shmq::require_ok(status);
      stats = queue.stats();
    }
    // With nobody else there all through a try, it is the depth that is wrong: never wait for that.
    const std::uint64_t traffic = stats.sent + stats.redelivered;
    const bool undisturbed = stats.peers == 1 && traffic_when_alone_ == traffic;
    traffic_when_alone_ = stats.peers == 1 ? std::optional(traffic) : std::nullopt;
    return stats.depth == 0 || undisturbed;
  }

 private:
  std::optional<std::uint64_t> traffic_when_alone_;
};

}  // namespace qtool
