#include "queues/segment/geometry.hpp"

#include <algorithm>
#include <cstring>
#include <string>

#include "queues/segment/options.hpp"
#include "shm/failure.hpp"

namespace shmq::queues {
namespace {

using shm::fail;
using std::to_string;

constexpr std::uint64_t kMostSlots = std::uint64_t{1} << 31;
constexpr std::uint64_t kHeaderBytes = sizeof(SlotHeader<HardwareAtomics>);

Geometry start_geometry(const Header& header, const Algorithm& algorithm) {
  Geometry geometry{};
  geometry.header = header;
  geometry.algorithm = &algorithm;
  geometry.area = Geometry::kPeers + (std::uint64_t{header.max_peers} * sizeof(PeerRecord));
  return geometry;
}

Geometry lay_out_log(const Header& header, const Algorithm& algorithm) {
  Geometry geometry = start_geometry(header, algorithm);
  geometry.log = log::Layout::of({.size = header.size,
                                  .capacity = header.capacity,
                                  .max_message = geometry.max_message(),
                                  .max_messages = header.max_messages,
                                  .history = header.history,
                                  .max_subscriptions = header.max_subscriptions,
                                  .max_peers = header.max_peers,
                                  .type_alignment = header.type_alignment,
                                  .grows = header.has(Header::kGrow),
                                  .has_shortcuts = header.version > kLogFormat},
                                 geometry.area);
  geometry.bytes = geometry.log->end;
  return geometry;
}

// The header's numbers are in range.
Geometry lay_out(const Header& header, const Algorithm& algorithm) {
  if (algorithm.is_log()) return lay_out_log(header, algorithm);
  Geometry geometry = start_geometry(header, algorithm);
  SlotLayout& slots = geometry.slots;
  slots.count = static_cast<std::uint32_t>(algorithm.slot_count(geometry.shape()));
  slots.max_message = header.max_message;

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

// Empty if its parts can be numbered. Otherwise the cause and the remedy.
std::string why_too_large(const Header& header, const Algorithm& algorithm) {
  if (algorithm.is_log()) {
    if (std::uint64_t{header.capacity} * header.max_message < log::kLargestPool / 2) return {};
    return "capacity times max_message is too much for the log. Lower one, or give --size instead.";
  }
  const std::uint64_t slots = algorithm.slot_count({header.capacity, header.max_peers});
  if (slots <= kMostSlots) return {};
  return "it needs " + to_string(slots) + " slots, and the limit is " + to_string(kMostSlots) +
         ". Lower --capacity or --max-peers.";
}

}  // namespace

Geometry Geometry::from_options(const shmq_options& options) {
  const Algorithm& algorithm = choose_algorithm(options);
  const Header header = make_header(options, algorithm);
  if (const std::string why = why_too_large(header, algorithm); !why.empty()) {
    fail(SHMQ_NO_SPACE, why);
  }
  return lay_out(header, algorithm);
}

Geometry Geometry::from_file(std::span<const std::byte> start, std::uint64_t file_bytes) {
  if (start.empty()) fail_damaged("its file is empty");
  Header header{};
  std::memcpy(&header, start.data(), std::min(start.size(), sizeof(header)));
  if (std::memcmp(header.magic.data(), kMagic.data(), std::min(start.size(), kMagic.size())) != 0) {
    fail_damaged("its file is not a shmq segment");
  }
  if (start.size() < sizeof(header)) fail_cut_short(start.size(), sizeof(header));
  if (header.version > kNewestFormat) {
    fail(SHMQ_UNSUPPORTED, "it has the newer format " + to_string(header.version) +
                               ", and this shmq reads up to format " + to_string(kNewestFormat) +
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
  if (!is_in_range(header, *algorithm) || !why_too_large(header, *algorithm).empty()) {
    fail_damaged("its header is damaged");
  }
  const Geometry geometry = lay_out(header, *algorithm);
  if (header.segment_bytes < geometry.bytes) fail_damaged("its header is damaged");
  if (file_bytes < header.segment_bytes) fail_cut_short(file_bytes, header.segment_bytes);
  if (file_bytes > header.segment_bytes) {
    fail_damaged("its file has grown from " + to_string(header.segment_bytes) + " bytes to " +
                 to_string(file_bytes));
  }
  return geometry;
}

std::uint64_t Geometry::capacity() const {
  if (header.size == 0) return header.capacity;
  return header.max_messages != 0 ? header.max_messages : log->pool_bytes / log->least_stride;
}

void Geometry::require_fit(const Geometry& wanted) const {
  if (is_topic() && !wanted.is_topic()) {
    fail(SHMQ_MISMATCH,
         "it is a topic, but a plain queue was asked for. Ask for a topic (--topic) with a size, "
         "and name a subscription to receive from, or remove it first (qtool rm).");
  }
  if (!is_topic() && wanted.is_topic()) {
    fail(SHMQ_MISMATCH,
         "it is a plain queue, but a topic was asked for. Choose another name, or remove it first "
         "(qtool rm).");
  }
  const auto size_of = [](const Header& each) {
    return each.size != 0 ? "size " + to_string(each.size) : "capacity " + to_string(each.capacity);
  };
  if (header.size < wanted.header.size || (header.size != 0 && wanted.header.size == 0)) {
    fail_mismatch("the", size_of(header), "the " + size_of(wanted.header));
  }
  if (algorithm != wanted.algorithm) {
    fail_mismatch("the algorithm", algorithm->info.name, wanted.algorithm->info.name);
  }
  // Whoever asks for an older format has older programs to share it with.
  if (header.version > wanted.header.version) {
    fail_mismatch("format", to_string(header.version),
                  "format " + to_string(wanted.header.version));
  }
  if (header.max_messages != wanted.header.max_messages) {
    fail_mismatch("max_messages", to_string(header.max_messages),
                  to_string(wanted.header.max_messages));
  }
  const auto require_at_least = [](const char* option, std::uint64_t has, std::uint64_t needs) {
    if (has < needs) fail_mismatch(option, to_string(has), to_string(needs));
  };
  require_at_least("history", header.history, wanted.header.history);
  require_at_least("max_subscriptions", header.max_subscriptions, wanted.header.max_subscriptions);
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
      log || slots.header_stride == kCacheLine ? kHeaderBytes : kCacheLine;
  if (size > max_message() || alignment > payload_alignment) {
    fail_mismatch("room for", describe(max_message(), payload_alignment),
                  "a type of " + describe(size, alignment));
  }
}

}  // namespace shmq::queues
