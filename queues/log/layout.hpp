// The sizes and offsets of a log's parts. They follow from the segment's header alone.
#pragma once

#include <algorithm>
#include <cstdint>

#include "queues/log/records.hpp"

namespace shmq::queues::log {

inline constexpr std::uint64_t kLeastSize = std::uint64_t{64} << 10;
inline constexpr std::uint64_t kLargestSize = std::uint64_t{64} << 30;
inline constexpr std::uint64_t kLargestPool = std::uint64_t{1} << 40;
inline constexpr std::uint32_t kMostSubscriptions = 256;
// A longer message is copied in and out with no lock held.
inline constexpr std::uint64_t kLongestCopyUnderLock = 16 << 10;

// What its creator chose. The numbers are in range.
struct Shape {
  std::uint64_t size;      // 0 if it has a capacity instead
  std::uint64_t capacity;  // 0 if it has a size
  std::uint64_t max_message;
  std::uint64_t max_messages;  // 0 is no bound
  std::uint64_t history;
  std::uint32_t max_subscriptions;  // 0 unless it is a topic
  std::uint32_t max_peers;
  std::uint32_t type_alignment;
  bool grows;
  // Format 3: sole ends, runs, the spare block, and acks with no fence.
  bool has_shortcuts;
};

struct Layout {
  // `start` is the first free offset in the segment.
  static Layout of(const Shape& shape, std::uint64_t start);

  [[nodiscard]] bool is_topic() const { return shape.max_subscriptions != 0; }
  // From one record's position to the next one's.
  [[nodiscard, gnu::always_inline]] std::uint64_t stride(std::uint64_t size) const {
    return std::max((size + stride_padding) & stride_mask, least_stride);
  }
  // Records are at least least_stride apart, so each gets a hold of its own.
  [[nodiscard, gnu::always_inline]] std::uint64_t hold_index(Position position) const {
    return hold_index(position, holds_per_kib);
  }
  [[nodiscard, gnu::always_inline]] static std::uint64_t hold_index(Position position,
                                                                    std::uint64_t per_kib) {
    return position * per_kib >> 10;
  }
  // For a block whose records take `bytes`.
  [[nodiscard]] std::uint32_t units_for(std::uint64_t bytes) const {
    return static_cast<std::uint32_t>((first_record + bytes + unit - 1) / unit);
  }

  std::uint64_t alignment;
  std::uint64_t stride_padding;
  std::uint64_t stride_mask;
  std::uint64_t least_stride;
  std::uint64_t holds_per_kib;
  std::uint64_t pool_bytes;
  std::uint64_t bound;  // the capacity or max_messages; 0 is none
  Shape shape;

  std::uint64_t unit;
  std::uint64_t first_record;        // its offset in a block
  std::uint64_t longest_moved_loan;  // a commit moves one that would waste much of its block
  std::uint32_t units;
  std::uint32_t budget_units;  // the most that may be in use
  std::uint32_t block_units;   // the usual length of a shared block
  std::uint32_t subscription_count;

  // For a log that grows. Memory comes and goes in chunks.
  std::uint32_t chunk_units;
  std::uint32_t chunks;
  std::uint32_t kept_chunks;  // the lowest ones are not given back

  // Offsets in the segment.
  std::uint64_t tail;
  std::uint64_t chain;
  std::uint64_t notices;
  std::uint64_t subscriptions;
  std::uint64_t extras;
  std::uint64_t receivers;
  std::uint64_t used_map;
  std::uint64_t start_map;
  std::uint64_t chunk_states;
  std::uint64_t pool;
  std::uint64_t holds;
  std::uint64_t holds_stride;  // from one subscription's to the next one's
  std::uint64_t end;
};

}  // namespace shmq::queues::log
