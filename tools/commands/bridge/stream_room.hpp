// What may be sent to a stream that has limits. The bridge avoids being refused, for three reasons:
// - If the stream refused one message and had room for the next, they would change places.
// - A 2.9 server leaves its own overhead out when it tests a message against max_bytes. If that
//   alone crosses the limit, it takes the message and drops the oldest, whatever the policy.
// - A 2.10 cluster remembers a refused message's id, and ignores it for the duplicate window.
// So messages go together only while they are sure to fit, and near a limit each goes alone, after
// a fresh look at the stream.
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
    messages_ = info.messages;
    bytes_ = info.bytes;
    is_replicated_ = info.is_replicated;
    const std::uint64_t messages = std::min(messages_.room(), info.per_subject.room());
    share_of_messages_ = messages / kPublishers;
    share_of_bytes_ = bytes_.room() / kPublishers;
    // Until others could have filled it, at a million messages or a gigabyte a second.
    const std::uint64_t to_fill =
        std::min(std::min(messages, kLongestLife / 1000) * 1000, bytes_.room());
    expiry_ = std::min({messages_.most, bytes_.most, info.per_subject.most}) == kUnlimited
                  ? Clock::time_point::max()
                  : now + std::chrono::nanoseconds(std::max(to_fill, kShortestLife));
  }

  [[nodiscard]] bool has(std::uint64_t bytes, Clock::time_point now) const {
    return share_of_messages_ > 0 && bytes <= share_of_bytes_ && now < expiry_;
  }

  // Just after reset().
  [[nodiscard]] bool fits_alone(std::uint64_t bytes) const {
    return fits(bytes, bytes_) && (is_replicated_ ? fits(1, messages_) : messages_.room() > 0);
  }

  void take(std::uint64_t bytes) {
    share_of_messages_ -= std::min<std::uint64_t>(share_of_messages_, 1);
    share_of_bytes_ -= std::min(share_of_bytes_, bytes);
  }

 private:
  // A bridge counts on one share of the room, since others may publish too.
  static constexpr std::uint64_t kPublishers = 8;
  static constexpr std::uint64_t kShortestLife = 10'000'000;  // ns
  static constexpr std::uint64_t kLongestLife = 5'000'000'000;

  // It leaves a margin for what the others may be sending.
  static bool fits(std::uint64_t amount, const Quota& quota) {
    const std::uint64_t margin = std::min((kPublishers - 1) * amount, quota.most / kPublishers);
    return quota.used == 0 || amount + margin <= quota.room();
  }

  Quota messages_;
  Quota bytes_;
  bool is_replicated_ = false;
  std::uint64_t share_of_messages_ = 0;
  std::uint64_t share_of_bytes_ = 0;
  Clock::time_point expiry_;
};

}  // namespace qtool::bridge
