// A log of a few tiny blocks, in ordinary memory. If it grows, a touch of a hole is a failure.
#pragma once

#include <array>
#include <bitset>
#include <optional>

#include "queues/log/log.hpp"
#include "tests/model/log/machine.hpp"

namespace shmq::model {

namespace log = queues::log;

inline constexpr std::uint32_t kPeers = 5;
inline constexpr std::uint32_t kPlaces = 2;  // for a topic's subscriptions
// A commit moves a short loan.
inline constexpr std::size_t kShort = 24;
inline constexpr std::size_t kLongest = 200;

struct LogOptions {
  std::uint64_t capacity = 0;  // 0 makes it a sized one
  std::uint64_t max_messages = 0;
  std::uint64_t history = 0;
  bool is_topic = false;
  bool grows = false;
  unsigned refusal_period = 0;  // the system refuses one request for memory in this many
  unsigned per_block = 2;       // short messages
  bool has_shortcuts = true;    // format 3
};

class Segment final : log::PageSource {
 public:
  explicit Segment(Machine& machine) : machine_(machine) {}
  Segment(const Segment&) = delete;
  Segment& operator=(const Segment&) = delete;
  ~Segment() = default;

  // An empty log, which is then the present one.
  void format(const LogOptions& options);
  [[nodiscard]] const log::Log& log() const { return *log_; }
  // Under the scheduler only. It is no step, so no other thread runs first.
  [[nodiscard]] bool is_full() const { return *bytes_.notices.is_full.address() != 0; }
  void stop_refusing() { refusal_period_ = 0; }

 private:
  friend std::uint64_t perform(const Access& access);
  friend void copy_payload(void* to, const void* from, std::size_t size);

  static constexpr std::size_t kPage = 8;
  static constexpr std::size_t kPoolBytes = 1920;
  static constexpr std::size_t kHolds = kPoolBytes / 16;

  struct Bytes {
    log::SharedGate gate;
    log::Tail tail;
    log::Chain chain;
    log::Notices notices;
    std::array<log::Subscription, kPlaces> subscriptions;
    std::array<log::SubscriptionExtra, kPlaces> extras;
    std::array<log::ReceiverRecord, kPeers> receivers;
    std::array<queues::PeerRecord, kPeers> peers;
    log::Word64 used;
    log::Word64 starts;
    std::array<std::byte, 48> chunks;
    std::array<std::byte, kPoolBytes> pool;
    std::array<std::array<log::Word16, kHolds>, kPlaces> holds;
  };

  static log::Layout layout_of(const LogOptions& options);
  [[nodiscard]] std::byte* base() const { return reinterpret_cast<std::byte*>(&bytes_); }
  [[nodiscard]] std::uint64_t offset_of(const void* address) const;
  void require_pages(const void* address, std::size_t size) const;
  void touch_payload(const void* address, std::size_t size, bool is_write) const;

  bool take(std::uint64_t offset, std::uint64_t bytes) const override;
  void give_back(std::uint64_t offset, std::uint64_t bytes) const override;

  Machine& machine_;
  std::optional<log::Log> log_;
  unsigned refusal_period_ = 0;
  mutable unsigned requests_ = 0;
  mutable std::bitset<sizeof(Bytes) / kPage> is_hole_;
  mutable Bytes bytes_;
};

}  // namespace shmq::model
