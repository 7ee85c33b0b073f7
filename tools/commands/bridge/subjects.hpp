// NATS subjects: words with dots between them. In a pattern, * is any word and > is the rest.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "tools/commands/bridge/settings.hpp"

namespace qtool::bridge {

// The subject on which to publish into a stream that takes `patterns`. Throws Refusal if none fits.
std::string choose_subject(const StreamOptions& stream, const std::vector<std::string>& patterns);

// Which message of its stream a delivery is.
struct Origin {
  std::uint64_t sequence = 0;
  std::uint64_t time = 0;  // differs if a server has lost messages and used their numbers again
};
// Throws Outage if it is not an ack subject.
Origin parse_ack_subject(std::string_view subject);

}  // namespace qtool::bridge
