// The fixed parts of a segment, byte for byte. docs/format.md specifies them.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "queues/format/atomics.hpp"
#include "queues/format/gate.hpp"
#include "queues/format/wake_word.hpp"

namespace shmq::queues {

static_assert(sizeof(void*) == 8,
              "shmq needs a 64-bit system: others would lay a segment out differently");

inline constexpr std::array<char, 8> kMagic{'s', 'h', 'm', 'q', '\r', '\n', '\x1a', '\n'};
// A queue with a capacity has the oldest format that can describe it, so that older programs can
// share it. One with a size has the newest, unless its creator asks for less.
inline constexpr std::uint32_t kSlotFormat = 1;
inline constexpr std::uint32_t kLogFormat = 2;
inline constexpr std::uint32_t kNewestFormat = 3;

inline constexpr std::uint64_t kMostCapacity = std::uint64_t{1} << 24;
inline constexpr std::uint64_t kLargestMessage = std::uint64_t{1} << 30;
inline constexpr std::uint32_t kMostPeers = 4096;
inline constexpr std::uint32_t kLargestAlignment = 4096;

// Indexes the pairs of words below.
enum Side : std::uint8_t { kReceive, kSend };

// Never changes once the segment has a name.
struct Header {
  static constexpr std::uint32_t kHugePages = 1;
  static constexpr std::uint32_t kLockMemory = 2;
  static constexpr std::uint32_t kTemporary = 4;
  static constexpr std::uint32_t kGrow = 8;

  std::array<char, 8> magic;
  std::uint32_t version;
  std::uint32_t flags;
  std::array<char, 16> algorithm;
  std::uint64_t segment_bytes;
  std::uint32_t capacity;
  std::uint32_t max_message;
  std::uint32_t max_peers;
  std::uint32_t type_size;
  std::uint32_t type_alignment;
  std::int32_t numa;
  // For the log. With a size, capacity and max_message are 0.
  std::uint64_t size;
  std::uint64_t max_messages;
  std::uint64_t history;
  std::uint64_t id;
  std::uint32_t max_subscriptions;
  std::array<std::uint32_t, 5> unused;
  std::uint64_t checksum;

  [[nodiscard]] bool has(std::uint32_t flag) const { return (flags & flag) != 0; }
};
static_assert(sizeof(Header) == 128 && offsetof(Header, segment_bytes) == 32 &&
              offsetof(Header, checksum) == 120);

// FNV-1a over the bytes before the checksum.
inline std::uint64_t checksum_of(const Header& header) {
  const auto* bytes = reinterpret_cast<const unsigned char*>(&header);
  std::uint64_t hash = 0xcbf29ce484222325;
  for (std::size_t i = 0; i < offsetof(Header, checksum); ++i) {
    hash = (hash ^ bytes[i]) * 0x100000001b3;
  }
  return hash;
}

struct alignas(kApart) PaddedWakeWord : WakeWord {};

struct Control {
  alignas(kApart) Gate gate;
  Shared<std::uint32_t> crowded;  // active peers outnumber their CPUs

  std::array<PaddedWakeWord, 2> wake_words;  // where each side sleeps

  alignas(kApart) Shared<std::uint64_t> last_lease;
  std::array<Shared<std::uint64_t>, 2> roles;  // the lease of the only receiver, the only sender
  Shared<std::uint64_t> patrols;
  // The peer that last kept the queue from coming to rest, plus one, and its `section` then.
  Shared<std::uint64_t> stuck_peer;
  Shared<std::uint64_t> stuck_section;
  Shared<std::uint64_t> plan_length;
  Shared<std::uint64_t> recoveries;
  Shared<std::uint64_t> last_recovery_ns;
  // What peers did but died before counting.
  Shared<std::uint64_t> uncounted_sent;
  Shared<std::uint64_t> uncounted_acked;
  // For each wake word, the CPU of the peer that last rang it, plus one.
  std::array<Shared<std::uint32_t>, 2> ringing_cpus;
};
static_assert(sizeof(Control) == 512 && offsetof(Control, wake_words) == 128 &&
              offsetof(Control, last_lease) == 384);

struct PeerRecord {
  // Bits of `section`. Those above them change with every call. The log does not use it.
  static constexpr std::uint64_t kBusy = 1;
  static constexpr std::uint64_t kPublishing = 2;
  static constexpr std::uint64_t kOneCall = 4;

  // Its stakes: while any is set, the peer's death needs a rebuild.
  alignas(kApart) Shared<std::uint64_t> section;
  Shared<std::uint64_t> loans;
  Shared<std::uint64_t> held;
  // These go on counting when the record passes to another peer.
  Shared<std::uint64_t> sent;
  Shared<std::uint64_t> acked;
  Shared<std::uint64_t> redelivered;

  alignas(kCacheLine) Shared<std::uint64_t> moved_at_patrol;
  // The lease again, unless the peer is of release 1.0, whose sleepers need a fence from senders.
  Shared<std::uint64_t> watches_sections;

  alignas(kApart) Shared<std::uint64_t> lease;  // 0 is a free record
  std::array<Shared<std::uint64_t>, 2>
      listening;  // the lease again, while it has joined that wake word
  Shared<std::uint64_t> sent_at_attach;
  Shared<std::uint64_t> acked_at_attach;
  Shared<std::int32_t> pid;
  Shared<std::uint32_t> keeping;  // it has, or is about to take, the gate
  std::array<Shared<std::uint64_t>, 2> command;
  std::array<Shared<std::uint64_t>, 8> cpus;  // where it may run, modulo 512

  // Acquire: pairs with the release that ends a Section.
  [[nodiscard]] bool is_busy() const { return (section.load(acquire) & kBusy) != 0; }
  [[nodiscard]] bool owns_slots() const { return (loans.load(acquire) | held.load(acquire)) != 0; }
  [[nodiscard]] bool has_stakes() const { return is_busy() || owns_slots(); }
};
static_assert(sizeof(PeerRecord) == 256 && offsetof(PeerRecord, lease) == 128 &&
              offsetof(PeerRecord, cpus) == 192);

// For a counter that has one writer. Release: pairs with the acquires in PeerRecord and Totals.
[[gnu::always_inline]] inline void add(Shared<std::uint64_t>& counter, std::uint64_t amount) {
  counter.store(counter.load(relaxed) + amount, release);
}
[[gnu::always_inline]] inline void subtract(Shared<std::uint64_t>& counter, std::uint64_t amount) {
  add(counter, 0 - amount);
}

}  // namespace shmq::queues
