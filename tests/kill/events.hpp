// What happens to a log's blocks and subscriptions, as seen from outside.
#pragma once

#include <cstdint>
#include <string>

namespace shmq::queues::log {
class Log;
}

namespace shmq::test {

using Events = std::uint32_t;

inline constexpr Events kOpened = 1 << 0;
inline constexpr Events kClosed = 1 << 1;
inline constexpr Events kDropped = 1 << 2;
inline constexpr Events kPinned = 1 << 3;
inline constexpr Events kFreed = 1 << 4;
inline constexpr Events kGrown = 1 << 5;
inline constexpr Events kGivenBack = 1 << 6;
inline constexpr Events kReturned = 1 << 7;
inline constexpr Events kRetaken = 1 << 8;
inline constexpr Events kSkipped = 1 << 9;
inline constexpr Events kDiscarded = 1 << 10;
inline constexpr Events kSubscribed = 1 << 11;
inline constexpr Events kUnsubscribed = 1 << 12;
inline constexpr Events kEndTaken = 1 << 13;
inline constexpr Events kEndLeft = 1 << 14;
inline constexpr Events kWindowUsed = 1 << 15;
inline constexpr Events kSpareLent = 1 << 16;
inline constexpr Events kClaimed = 1 << 17;
inline constexpr Events kRunReturned = 1 << 18;
inline constexpr Events kRunAbandoned = 1 << 19;
inline constexpr Events kShuttingDown = 1 << 20;

std::string names_of(Events events);

// The numbers whose changes are those events.
class Snapshot {
 public:
  explicit Snapshot(const queues::log::Log& log);

  [[nodiscard]] Events since(const Snapshot& earlier) const;

 private:
  std::uint64_t tail_block_;
  std::uint64_t oldest_;
  std::uint64_t pinned_;
  std::uint64_t blocks_ = 0;
  std::uint64_t chunks_ = 0;
  std::uint64_t returns_ = 0;
  std::uint64_t retakes_ = 0;
  std::uint64_t skipped_ = 0;
  std::uint64_t discarded_ = 0;
  std::uint64_t subscriptions_ = 0;
  std::uint64_t sole_ends_;
  std::uint64_t runs_ = 0;
  std::uint64_t unseen_ = 0;
  std::uint64_t abandoned_runs_ = 0;
  bool is_in_window_;
  bool is_spare_lent_;
  bool is_shutting_down_beside_window_;
};

}  // namespace shmq::test
