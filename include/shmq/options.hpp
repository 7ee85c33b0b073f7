// What a caller chooses: the options of a queue and a handle, and how long to wait.
#pragma once

#include <shmq/shmq.h>

#include <chrono>
#include <cstdint>
#include <string>

namespace shmq {

/// The fields of shmq_options. An empty string selects the default. Designated initialisers must
/// follow this order.
struct Options {
  // NOLINTBEGIN(readability-redundant-member-init): lets callers omit fields under -Wextra.
  std::string algorithm = "scq";
  std::uint64_t capacity = 1024;
  std::uint64_t max_message = 4096;
  std::uint32_t max_peers = 0;
  std::uint32_t mode = 0600;
  std::string group{};
  std::string numa{};
  bool huge_pages = false;
  bool lock_memory = false;
  std::string directory{};
  std::string owner{};
  bool allow_untrusted = false;
  shmq_wait_policy wait_policy = SHMQ_WAIT_ADAPTIVE;
  shmq_access access = SHMQ_ACCESS_PEER;
  std::uint32_t type_size = 0;
  std::uint32_t type_alignment = 0;
  std::uint64_t size = 0;
  std::uint64_t max_messages = 0;
  bool grow = false;
  bool temporary = false;
  bool topic = false;
  std::uint64_t history = 0;
  std::uint32_t max_subscriptions = 0;
  std::string subscription{};
  bool lossy = false;
  bool keep_signal_mask = false;
  bool sole_sender = false;
  bool sole_receiver = false;
  std::uint32_t format_version = 0;
  // NOLINTEND(readability-redundant-member-init)
};

/// The result borrows the strings of `options`.
inline shmq_options to_c(const Options& options) {
  const auto text = [](const std::string& value) {
    return value.empty() ? nullptr : value.c_str();
  };
  shmq_options c;
  shmq_options_init(&c);
  // A size changes the default.
  c.algorithm = options.size != 0 && options.algorithm == "scq" ? nullptr : text(options.algorithm);
  c.capacity = options.capacity;
  c.max_message = options.max_message;
  c.max_peers = options.max_peers;
  c.mode = options.mode;
  c.group = text(options.group);
  c.numa = text(options.numa);
  c.huge_pages = options.huge_pages;
  c.lock_memory = options.lock_memory;
  c.directory = text(options.directory);
  c.owner = text(options.owner);
  c.allow_untrusted = options.allow_untrusted;
  c.wait_policy = options.wait_policy;
  c.access = options.access;
  c.type_size = options.type_size;
  c.type_alignment = options.type_alignment;
  c.size = options.size;
  c.max_messages = options.max_messages;
  c.grow = options.grow;
  c.temporary = options.temporary;
  c.topic = options.topic;
  c.history = options.history;
  c.max_subscriptions = options.max_subscriptions;
  c.subscription = text(options.subscription);
  c.lossy = options.lossy;
  c.keep_signal_mask = options.keep_signal_mask;
  c.sole_sender = options.sole_sender;
  c.sole_receiver = options.sole_receiver;
  c.format_version = options.format_version;
  return c;
}

/// Any std::chrono duration. One that has run out, such as `deadline - now`, tries once.
class Timeout {
 public:
  template <class Rep, class Period>
  constexpr Timeout(std::chrono::duration<Rep, Period> duration) {
    constexpr std::chrono::duration<double> kCentury = std::chrono::years(100);
    if (std::chrono::duration<double>(duration) > kCentury) {
      nanoseconds_ = SHMQ_FOREVER;
    } else if (duration > duration.zero()) {
      nanoseconds_ = std::chrono::ceil<std::chrono::nanoseconds>(duration).count();
    }
  }
  [[nodiscard]] constexpr std::int64_t nanoseconds() const { return nanoseconds_; }

 private:
  std::int64_t nanoseconds_ = 0;
};

inline constexpr Timeout no_wait = std::chrono::nanoseconds::zero();
inline constexpr Timeout forever = std::chrono::nanoseconds::max();

}  // namespace shmq
