// How much may be sent to a stream before any of it is answered. If the stream refused one message
// and had room for the next, they would change places. So messages go together only while they are
// sure to fit, and one at a time near a limit.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>

#include "tools/commands/bridge/jetstream.hpp"

namespace qtool::bridge {

class StreamRoom {
 public:
  // `info` was fetched with nothing unanswered.
  void reset(const StreamInfo& info, Clock::time_point now) {
    using std::chrono::nanoseconds;
    max_bytes_ = info.room_bytes == kUnlimited ? kUnlimited : info.max_bytes;
    all_bytes_ = info.room_bytes;
    messages_ = info.room_messages / kPublishers;
    bytes_ = info.room_bytes / kPublishers;
    if (info.room_messages == kUnlimited && info.room_bytes == kUnlimited) {
      expiry_ = Clock::time_point::max();
      return;
    }
    // Until others could have filled it, at a million messages or a gigabyte a second.
    const std::uint64_t to_fill =
        std::min(std::min(info.room_messages, kLongestLife / 1000) * 1000, info.room_bytes);
    expiry_ = now + nanoseconds(std::max(to_fill, kShortestLife));
  }

  [[nodiscard]] bool has(std::uint64_t bytes, Clock::time_point now) const {
    return messages_ > 0 && bytes <= bytes_ && now < expiry_;
  }

  // A 2.9 server leaves its own overhead out when it tests a message against max_bytes. If that
  // alone crosses the limit, it takes the message and drops the oldest, whatever the discard
  // policy. So with that limit not even a lone message may be sent to see whether it fits.
  [[nodiscard]] bool limits_bytes() const { return max_bytes_ != kUnlimited; }

  // Just after reset(). It leaves a margin for what other publishers may be sending.
  [[nodiscard]] bool fits_alone(std::uint64_t bytes) const {
    const std::uint64_t margin = std::min((kPublishers - 1) * bytes, max_bytes_ / kPublishers);
    return all_bytes_ == max_bytes_ || bytes + margin <= all_bytes_;
  }

  void take(std::uint64_t bytes) {
    messages_ -= std::min<std::uint64_t>(messages_, 1);
    bytes_ -= std::min(bytes_, bytes);
  }

 private:
  // A bridge counts on one share of the room, since others may publish too.
  static constexpr std::uint64_t kPublishers = 8;
  static constexpr std::uint64_t kShortestLife = 10'000'000;  // ns
  static constexpr std::uint64_t kLongestLife = 5'000'000'000;

  std::uint64_t max_bytes_ = kUnlimited;
  std::uint64_t all_bytes_ = kUnlimited;
  // This bridge's share.
  std::uint64_t messages_ = 0;
  std::uint64_t bytes_ = 0;
  Clock::time_point expiry_;
};

}  // namespace qtool::bridge
