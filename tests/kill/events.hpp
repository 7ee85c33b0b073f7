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
};

}  // namespace shmq::test
