#include "queues/segment/geometry.hpp"

#include <algorithm>
#include <bit>
#include <cstring>
#include <string>

#include "shm/failure.hpp"

namespace shmq::queues {
namespace {

using shm::fail;
using std::to_string;

constexpr std::uint64_t kMostSlots = std::uint64_t{1} << 31;
constexpr std::uint64_t kHeaderBytes = sizeof(SlotHeader<HardwareAtomics>);

std::uint32_t in_range(const char* option, std::uint64_t value, std::uint64_t most) {
  if (value >= 1 && value <= most) return static_cast<std::uint32_t>(value);
  fail(SHMQ_INVALID, std::string(option) + " is " + to_string(value) + ". Choose from 1 to " +
                         to_string(most) + ".");
}

bool is_valid_type(std::uint32_t size, std::uint32_t alignment, std::uint32_t max_message) {
  if (size == 0) return alignment == 0;
  return size <= max_message && std::has_single_bit(alignment) && alignment <= kLargestAlignment;
}

// The header's numbers are in range.
Geometry lay_out(const Header& header, const Algorithm& algorithm) {
  Geometry geometry{};
  geometry.header = header;
  geometry.algorithm = &algorithm;
  SlotLayout& slots = geometry.slots;
  slots.count = static_cast<std::uint32_t>(algorithm.slot_count(geometry.shape()));
  slots.max_message = header.max_message;

  geometry.area = Geometry::kPeers + (std::uint64_t{header.max_peers} * sizeof(PeerRecord));
  geometry.plan = round_up(geometry.area + algorithm.bytes(geometry.shape()), kApart);
  geometry.plan_slots = algorithm.info.in_place ? 0 : slots.count;
  slots.headers = round_up(geometry.plan + (geometry.plan_slots * sizeof(std::uint32_t)), kApart);

  if (header.max_message + kHeaderBytes <= kCacheLine && header.type_alignment <= kHeaderBytes) {
    // Header and payload share a cache line.
    slots.header_stride = slots.payload_stride = kCacheLine;
    slots.payloads = slots.headers + kHeaderBytes;
    geometry.bytes = slots.headers + (slots.count * kCacheLine);
    return geometry;
  }
  const std::uint64_t alignment = std::max<std::uint64_t>(header.type_alignment, kCacheLine);
  slots.header_stride = kHeaderBytes;
  slots.payloads =
      round_up(slots.headers + (slots.count * kHeaderBytes), std::max(alignment, kApart));
  slots.payload_stride = round_up(header.max_message, alignment);
  // At such a stride the starts of all slots would compete for a few cache sets.
  if (header.max_message % (4 * kCacheLine) == 0 && alignment == kCacheLine) {
    slots.payload_stride += kCacheLine;
  }
  geometry.bytes = slots.payloads + (slots.count * slots.payload_stride);
  return geometry;
}

[[noreturn]] void fail_damaged(const std::string& cause) {
  fail(SHMQ_CORRUPT, cause + ". Remove it (qtool rm) and create it again.");
}

[[noreturn]] void fail_cut_short(std::uint64_t has, std::uint64_t needs) {
  fail_damaged("its file is cut short: it has " + to_string(has) + " bytes of " + to_string(needs));
}

[[noreturn]] void fail_mismatch(const std::string& option, const std::string& has,
                                const std::string& wanted) {
  fail(SHMQ_MISMATCH, "it exists with " + option + " " + has + ", but " + wanted +
                          " was asked for. Ask for what it has, or remove it first (qtool rm).");
}

}  // namespace

Geometry Geometry::from_options(const shmq_options& options) {
  const char* name = options.algorithm != nullptr ? options.algorithm : "scq";
  const Algorithm* algorithm = find_algorithm(name);
  if (algorithm == nullptr) {
    std::string known;
    for (const Algorithm& each : algorithms()) {
      known += (known.empty() ? "" : ", ") + std::string(each.info.name);
    }
    fail(SHMQ_INVALID,
         "there is no algorithm " + shm::in_quotes(name) + ". Choose from " + known + ".");
  }
  Header header{};
  header.magic = kMagic;
  header.version = kFormatVersion;
  header.flags = (options.huge_pages ? Header::kHugePages : 0) |
                 (options.lock_memory ? Header::kLockMemory : 0);
  std::string_view(algorithm->info.name).copy(header.algorithm.data(), header.algorithm.size() - 1);
  header.capacity = std::bit_ceil(in_range("capacity", options.capacity, kMostCapacity));
  header.max_message = in_range("max_message", options.max_message, kLargestMessage);
  header.max_peers = options.max_peers == 0 ? algorithm->info.default_max_peers
                                            : in_range("max_peers", options.max_peers, kMostPeers);
  header.type_size = options.type_size;
  header.type_alignment = options.type_alignment;
  if (!is_valid_type(header.type_size, header.type_alignment, header.max_message)) {
    fail(SHMQ_INVALID,
         "type_size and type_alignment describe no type that it can carry. Give a size up to "
         "max_message and a power of two up to 4096, or 0 for both.");
  }
  if (const auto slots = algorithm->slot_count({header.capacity, header.max_peers});
      slots > kMostSlots) {
    fail(SHMQ_NO_SPACE, "it needs " + to_string(slots) + " slots, and the limit is " +
                            to_string(kMostSlots) + ". Lower --capacity or --max-peers.");
  }
  return lay_out(header, *algorithm);
}

Geometry Geometry::from_file(std::span<const std::byte> start, std::uint64_t file_bytes) {
  if (start.empty()) fail_damaged("its file is empty");
  Header header{};
  std::memcpy(&header, start.data(), std::min(start.size(), sizeof(header)));
  if (std::memcmp(header.magic.data(), kMagic.data(), std::min(start.size(), kMagic.size())) != 0) {
    fail_damaged("its file is not a shmq segment");
  }
  if (start.size() < sizeof(header)) fail_cut_short(start.size(), sizeof(header));
  if (header.version > kFormatVersion) {
    fail(SHMQ_UNSUPPORTED, "it has the newer format " + to_string(header.version) +
                               ", and this shmq reads up to format " + to_string(kFormatVersion) +
                               ". Upgrade shmq.");
  }
  if (header.checksum != checksum_of(header)) fail_damaged("its header is damaged");
  const std::string_view name(header.algorithm.data(),
                              strnlen(header.algorithm.data(), header.algorithm.size()));
  const Algorithm* algorithm = find_algorithm(name);
  if (algorithm == nullptr) {
    fail(SHMQ_UNSUPPORTED, "it uses the algorithm " + shm::in_quotes(name) +
                               ", which this shmq lacks. Upgrade shmq.");
  }
  const bool is_in_range =
      header.version != 0 && std::has_single_bit(header.capacity) &&
      header.capacity <= kMostCapacity && header.max_message >= 1 &&
      header.max_message <= kLargestMessage && header.max_peers >= 1 &&
      header.max_peers <= kMostPeers &&
      is_valid_type(header.type_size, header.type_alignment, header.max_message) &&
      algorithm->slot_count({header.capacity, header.max_peers}) <= kMostSlots;
  if (!is_in_range) fail_damaged("its header is damaged");
  const Geometry geometry = lay_out(header, *algorithm);
  if (header.segment_bytes < geometry.bytes) fail_damaged("its header is damaged");
  if (file_bytes < header.segment_bytes) fail_cut_short(file_bytes, header.segment_bytes);
  if (file_bytes > header.segment_bytes) {
    fail_damaged("its file has grown from " + to_string(header.segment_bytes) + " bytes to " +
                 to_string(file_bytes));
  }
  return geometry;
}

void Geometry::require_fit(const Geometry& wanted) const {
  if (algorithm != wanted.algorithm) {
    fail_mismatch("the algorithm", algorithm->info.name, wanted.algorithm->info.name);
  }
  const auto require_at_least = [](const char* option, std::uint32_t has, std::uint32_t needs) {
    if (has < needs) fail_mismatch(option, to_string(has), to_string(needs));
  };
  require_at_least("capacity", header.capacity, wanted.header.capacity);
  require_at_least("max_message", header.max_message, wanted.header.max_message);
  require_at_least("max_peers", header.max_peers, wanted.header.max_peers);
}

void Geometry::require_type(std::uint32_t size, std::uint32_t alignment) const {
  if (size == 0) return;
  const auto describe = [](std::uint64_t length, std::uint64_t aligned_to) {
    return to_string(length) + " bytes aligned to " + to_string(aligned_to);
  };
  if (header.type_size != 0) {
    if (header.type_size == size && header.type_alignment == alignment) return;
    fail_mismatch("a type of", describe(header.type_size, header.type_alignment),
                  "one of " + describe(size, alignment));
  }
  const std::uint64_t payload_alignment =
      slots.header_stride == kCacheLine ? kHeaderBytes : kCacheLine;
  if (size > header.max_message || alignment > payload_alignment) {
    fail_mismatch("room for", describe(header.max_message, payload_alignment),
                  "a type of " + describe(size, alignment));
  }
}

}  // namespace shmq::queues
