#include "tests/model/log/segment.hpp"

#include <cstring>

#include "queues/log/subscriptions.hpp"

namespace shmq::model {
namespace {

const Segment* present = nullptr;

}  // namespace

log::Layout Segment::layout_of(const LogOptions& options) {
  const bool is_sized = options.capacity == 0;
  log::Layout layout = log::Layout::of({.size = is_sized ? kPoolBytes : 0,
                                        .capacity = options.capacity,
                                        .max_message = is_sized ? kLongest : 2 * kShort,
                                        .max_messages = options.max_messages,
                                        .history = options.history,
                                        .max_subscriptions = options.is_topic ? kPlaces : 0,
                                        .max_peers = kPeers,
                                        .type_alignment = 0,
                                        .grows = options.grows,
                                        .has_shortcuts = options.has_shortcuts},
                                       0);
  const std::uint64_t records = options.per_block * layout.stride(kShort);
  layout.unit = is_sized ? 64 : layout.first_record + records;
  layout.block_units = layout.units_for(records);
  layout.longest_moved_loan = kShort;
  if (is_sized) {
    // A topic's blocks are longer, and it needs a third to go on round a pinned one.
    layout.budget_units = (options.is_topic ? 3 : 2) * layout.units_for(layout.stride(kLongest));
    layout.units = layout.budget_units + layout.block_units;
  }
  layout.pool_bytes = layout.units * layout.unit;
  if (options.grows) {
    layout.chunk_units = 2;
    layout.chunks = (layout.units + 1) / 2;
    layout.kept_chunks = 1;
  }
  layout.tail = offsetof(Bytes, tail);
  layout.chain = offsetof(Bytes, chain);
  layout.notices = offsetof(Bytes, notices);
  layout.subscriptions = offsetof(Bytes, subscriptions);
  layout.extras = offsetof(Bytes, extras);
  layout.receivers = offsetof(Bytes, receivers);
  layout.used_map = offsetof(Bytes, used);
  layout.start_map = offsetof(Bytes, starts);
  layout.chunk_states = offsetof(Bytes, chunks);
  layout.pool = offsetof(Bytes, pool);
  layout.holds = offsetof(Bytes, holds);
  layout.holds_stride = sizeof(bytes_.holds[0]);
  layout.end = sizeof(Bytes);
  return layout;
}

void Segment::format(const LogOptions& options) {
  present = this;
  std::memset(base(), 0, sizeof(bytes_));
  is_hole_.reset();
  if (options.grows) is_hole_ = ~is_hole_ << (offsetof(Bytes, pool) / kPage);
  refusal_period_ = options.refusal_period;
  requests_ = 0;
  log_.emplace(base(), layout_of(options), bytes_.gate, bytes_.peers,
               static_cast<const PageSource&>(*this));
  if (log_->layout.pool_bytes > kPoolBytes) machine_.fail("the pool fits in the test's segment");
  log::format(*log_);
}

std::uint64_t Segment::offset_of(const void* address) const {
  return reinterpret_cast<std::uintptr_t>(address) - reinterpret_cast<std::uintptr_t>(base());
}

void Segment::require_pages(const void* address, std::size_t size) const {
  const std::uint64_t offset = offset_of(address);
  if (offset >= sizeof(Bytes)) return;
  for (std::uint64_t page = offset / kPage; page * kPage < offset + size; ++page) {
    if (is_hole_.test(page)) machine_.fail("nobody touches a hole");
  }
}

void Segment::touch_payload(const void* address, std::size_t size, bool is_write) const {
  const std::uint64_t position = offset_of(address) - offsetof(Bytes, pool);
  if (position >= kPoolBytes) return;
  machine_.touch_payload(position, size, is_write);
  require_pages(address, size);
}

bool Segment::take(std::uint64_t offset, std::uint64_t bytes) const {
  if (refusal_period_ != 0 && ++requests_ % refusal_period_ == 0) {
    give_back(offset, bytes);
    return false;
  }
  for (std::uint64_t page = offset / kPage; bytes != 0 && page * kPage < offset + bytes; ++page) {
    is_hole_.reset(page);
  }
  return true;
}

void Segment::give_back(std::uint64_t offset, std::uint64_t bytes) const {
  for (std::uint64_t page = (offset + kPage - 1) / kPage; page < (offset + bytes) / kPage; ++page) {
    is_hole_.set(page);
    std::memset(base() + (page * kPage), 0, kPage);
  }
}

// Other threads may run before the access, so the check comes after it.
std::uint64_t perform(const Access& access) {
  const std::uint64_t found = present->machine_.access(access);
  present->require_pages(access.word, access.bytes);
  return found;
}

void copy_payload(void* to, const void* from, std::size_t size) {
  present->touch_payload(from, size, false);
  present->touch_payload(to, size, true);
  std::memcpy(to, from, size);
}

}  // namespace shmq::model
