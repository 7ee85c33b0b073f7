#include "queues/log/layout.hpp"

#include <bit>
#include <utility>

#include "queues/log/ends.hpp"

namespace shmq::queues::log {
namespace {

constexpr std::uint64_t kKiB = 1024;
constexpr std::uint64_t kMiB = kKiB * kKiB;
constexpr std::uint64_t kLargestPage = 64 * kKiB;

std::uint32_t whole_units(std::uint64_t bytes, std::uint64_t unit) {
  return static_cast<std::uint32_t>((bytes + unit - 1) / unit);
}

void cut_by_size(Layout& layout) {
  // Small units waste little at the end of a block. Large ones keep the bitmaps short.
  constexpr std::uint64_t kUsualUnits = 8192;
  constexpr std::uint64_t kMostUnits = std::uint64_t{1} << 22;
  const std::uint64_t size = layout.shape.size;
  layout.unit = std::max({std::clamp(std::bit_floor(size / kUsualUnits), kApart, 4 * kKiB),
                          std::bit_ceil(size / kMostUnits), layout.alignment});
  const std::uint64_t block =
      std::max(std::clamp(size / 64, 4 * kKiB, 128 * kKiB), 4 * layout.first_record);
  layout.block_units = whole_units(block, layout.unit);
  layout.longest_moved_loan = std::min(2 * layout.unit, kLongestCopyUnderLock);
  // Two of the longest messages fit. One still does beside a held block, wherever that lies.
  layout.budget_units = 2 * layout.units_for(layout.stride(layout.shape.max_message));
  layout.units = layout.budget_units + layout.block_units;
}

// Each block is one unit, which takes any message. So only the count can make it full.
void cut_by_capacity(Layout& layout) {
  // The tail's block and a stopped receiver's may have no message.
  constexpr std::uint32_t kEmptyBlocks = 2;
  const Shape& shape = layout.shape;
  const std::uint64_t worthwhile = std::min(4 * kKiB, 16 * kMiB / shape.capacity);
  layout.unit =
      round_up(std::max(layout.first_record + layout.stride(shape.max_message), worthwhile),
               std::max(layout.alignment, kCacheLine));
  layout.block_units = 1;
  layout.longest_moved_loan = 256;
  layout.units = layout.budget_units = static_cast<std::uint32_t>(shape.capacity) + kEmptyBlocks;
}

void cut_into_chunks(Layout& layout) {
  const std::uint64_t chunk = std::max(256 * kKiB, 64 * layout.unit);
  layout.chunk_units = whole_units(chunk, layout.unit);
  layout.chunks = whole_units(layout.pool_bytes, chunk);
  layout.kept_chunks = whole_units(std::min(layout.shape.size / 8, 24 * kMiB), chunk);
}

}  // namespace

Layout Layout::of(const Shape& shape, std::uint64_t start) {
  Layout layout{};
  layout.shape = shape;
  layout.bound = shape.size != 0 ? shape.max_messages : shape.capacity;
  layout.subscription_count = std::max(shape.max_subscriptions, 1U);
  layout.alignment = std::max<std::uint64_t>(shape.type_alignment, 16);
  layout.stride_padding = RecordHeader::kBytes + layout.alignment - 1;
  layout.stride_mask = 0 - layout.alignment;
  // A hold for every 16 bytes costs an eighth of the pool. A topic has many sets of holds, so it
  // spaces its records as if each had 64 bytes.
  layout.least_stride = round_up(layout.is_topic() ? 80 : 16, layout.alignment);
  layout.holds_per_kib = whole_units(kKiB, layout.least_stride);
  layout.first_record =
      round_up(sizeof(Block) + (layout.subscription_count * sizeof(Note)) + RecordHeader::kBytes,
               std::max(layout.alignment, kCacheLine));
  if (shape.size != 0) {
    cut_by_size(layout);
  } else {
    cut_by_capacity(layout);
  }
  layout.pool_bytes = layout.units * layout.unit;
  if (shape.grows) cut_into_chunks(layout);

  std::uint64_t next = start;
  const auto place = [&](std::uint64_t bytes, std::uint64_t aligned_to = kApart) {
    next = round_up(next, aligned_to);
    return std::exchange(next, next + bytes);
  };
  layout.tail = place(sizeof(Tail));
  layout.chain = place(sizeof(Chain));
  layout.notices = place(sizeof(Notices));
  layout.subscriptions = place(layout.subscription_count * sizeof(Subscription));
  layout.extras =
      place(shape.has_shortcuts ? layout.subscription_count * sizeof(SubscriptionExtra) : 0);
  layout.receivers = place(shape.max_peers * sizeof(ReceiverRecord));
  layout.used_map = place(round_up(layout.units, 64) / 8);
  layout.start_map = place(round_up(layout.units, 64) / 8);
  layout.chunk_states = place(layout.chunks);
  // Damage can ask for a header at position 0, or for the notes of a block in the last unit.
  place(RecordHeader::kBytes);
  layout.pool = place(layout.pool_bytes + layout.first_record,
                      shape.grows ? kLargestPage : std::max(layout.alignment, kApart));
  layout.holds_stride = round_up((layout.hold_index(layout.pool_bytes) + 1) * sizeof(Hold), kApart);
  layout.holds =
      place(layout.subscription_count * layout.holds_stride, shape.grows ? kLargestPage : kApart);
  layout.end = next;
  return layout;
}

}  // namespace shmq::queues::log
