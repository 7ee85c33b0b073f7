// What a new queue holds and how, as `create` and `apply` are told.
#pragma once

#include <cstdint>
#include <optional>
#include <shmq/options.hpp>
#include <string>

namespace qtool {

inline constexpr std::uint32_t kMostSubscriptions = 256;

enum class Spelling : std::uint8_t { command_line, toml };

// Unlike shmq::Options, it knows a setting that was left out from one given at its default.
struct Shape {
  std::optional<std::string> algorithm;
  std::optional<std::uint64_t> capacity;
  std::optional<std::uint64_t> max_message;
  std::optional<std::uint64_t> size;
  std::optional<std::uint64_t> max_messages;
  std::optional<std::uint64_t> history;
  std::optional<std::uint32_t> max_subscriptions;
  bool grow = false;
  bool topic = false;

  // Throws UsageError if the settings do not go together. The library checks their ranges.
  void require_consistent(Spelling spelling) const;
  // `options`, with the settings that were given.
  [[nodiscard]] shmq::Options added_to(shmq::Options options) const;
};

}  // namespace qtool
