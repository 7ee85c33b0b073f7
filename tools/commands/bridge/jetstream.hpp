// JetStream's API, which is JSON over plain requests. libnats wraps it too, but its wrappers differ
// between the releases that distributions have, and the fetch of Debian 12's can overrun its list.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <limits>
#include <string>
#include <vector>

#include "tools/commands/bridge/connection.hpp"
#include "tools/commands/bridge/notices.hpp"
#include "tools/commands/bridge/settings.hpp"

namespace qtool::bridge {

inline constexpr std::uint64_t kUnlimited = std::numeric_limits<std::uint64_t>::max();

struct Quota {
  std::uint64_t most = kUnlimited;
  std::uint64_t used = 0;

  [[nodiscard]] std::uint64_t room() const { return most - std::min(most, used); }
};

struct StreamInfo {
  std::string created;  // tells it from an earlier stream of that name
  std::vector<std::string> subjects;
  bool acks_publishes = true;
  bool is_replicated = false;
  bool drops_all = false;                  // interest retention, and no consumer
  std::uint64_t max_message = kUnlimited;  // with its headers
  std::uint64_t max_bytes = kUnlimited;
  // The limits at which it refuses. There are none if it discards old messages instead.
  Quota messages;
  Quota bytes;
  Quota per_subject;  // `used` counts every subject, so it may have more room
};

struct ConsumerInfo {
  std::chrono::nanoseconds ack_wait{};
  // Of one pull.
  std::uint64_t max_batch = kUnlimited;
  std::uint64_t max_bytes = kUnlimited;
  std::chrono::nanoseconds max_expiry = std::chrono::nanoseconds::max();
};

// These two create what is missing, warn of settings that can lose messages, and throw Refusal for
// those that the bridge cannot work with.
StreamInfo ensure_stream(Connection& connection, const StreamOptions& stream, Notices& notices);
ConsumerInfo ensure_consumer(Connection& connection, const std::string& stream,
                             const ConsumerOptions& consumer, Notices& notices);

StreamInfo look_up_stream(Connection& connection, const std::string& stream);

// The answer to a publish.
struct PublishAck {
  std::uint64_t sequence = 0;  // 0 unless the stream has the message
  bool duplicate = false;
  bool full = false;  // refused for lack of room in the stream, the account or the server
  std::string error;
};
PublishAck parse_publish_ack(std::string_view body, const std::string& stream);

}  // namespace qtool::bridge
