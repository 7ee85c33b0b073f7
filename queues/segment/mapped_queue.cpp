#include "queues/segment/mapped_queue.hpp"

#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>
#include <shmq/error.hpp>

#include "queues/log/backlog.hpp"
#include "queues/log/keeper.hpp"
#include "queues/log/sending_end.hpp"
#include "queues/log/subscriptions.hpp"
#include "queues/segment/testing.hpp"
#include "shm/failure.hpp"
#include "shm/store_buffers.hpp"

namespace shmq::queues {
namespace {

Geometry read_geometry(const shm::Segment& segment) {
  std::array<std::byte, sizeof(Header)> start;
  return Geometry::from_file(std::span(start).first(segment.read_start(start)), segment.size());
}

std::uint64_t reserved_bytes(const Geometry& geometry) {
  return geometry.header.has(Header::kGrow) ? geometry.log->pool : shm::Segment::kAll;
}

bool is_writer(const shmq_options& options) { return options.access != SHMQ_ACCESS_READ; }

std::uint64_t random_id() {
  std::uint64_t id = 0;
  while (id == 0) {
    if (getentropy(&id, sizeof(id)) != 0) shm::fail_system("getentropy", errno);
  }
  return id;
}

Totals totals_of(const log::Log& log, std::optional<std::uint32_t> subscription) {
  const log::Backlog backlog =
      subscription ? log::backlog_of(log, *subscription) : log::highest_backlog(log);
  Totals totals;
  totals.sent = log.tail.sequence.get() - log::kFirstSequence;
  totals.acked = totals.sent - std::min(totals.sent, backlog.unacked());
  totals.held = backlog.held;
  totals.claimed = backlog.claimed;
  totals.loans = log::loans_in(log);
  for (std::uint32_t index = 0; index < log.subscriptions_in_use(); ++index) {
    if (subscription.value_or(index) != index) continue;
    // In this order, so that the difference cannot be negative.
    totals.redelivered -= log.extra(index).unseen_retakes.get();
    totals.redelivered += log.subscriptions[index].retakes.get();
  }
  return totals;
}

}  // namespace

MappedQueue::MappedQueue(const shm::Location& location, const Geometry& geometry,
                         shm::Placement placement)
    : segment_(location, shm::Segment::New{.bytes = geometry.bytes,
                                           .placement = placement,
                                           .huge_pages = geometry.header.has(Header::kHugePages),
                                           .reserved_bytes = reserved_bytes(geometry),
                                           .anonymous = location.name.empty()}),
      geometry_(geometry) {
  Header& header = geometry_.header;
  if (header.has(Header::kLockMemory)) segment_.lock();
  header.segment_bytes = segment_.size();
  header.numa = placement.node;
  header.id = geometry_.log ? random_id() : 0;
  header.checksum = checksum_of(header);
  find_parts();
  *at<Header>(0) = header;
  control().gate.set(Gate::kFenced);
  if (log_) {
    log::format(*log_);
    return;
  }
  for (PeerRecord& peer : peers()) {
    peer.sent.store(testing::first_ticket, relaxed);
    peer.acked.store(testing::first_ticket, relaxed);
  }
  make_engine()->format(testing::first_ticket);
}

MappedQueue::MappedQueue(const shm::Location& location, const shmq_options& options,
                         const Geometry* wanted)
    : segment_(location, shm::Segment::Existing{is_writer(options), options.allow_untrusted}),
      geometry_(read_geometry(segment_)) {
  map(options, wanted);
}

MappedQueue::MappedQueue(int descriptor, const shmq_options& options)
    : segment_(shm::Segment::Shared{descriptor, is_writer(options), options.allow_untrusted}),
      geometry_(read_geometry(segment_)) {
  map(options, nullptr);
}

MappedQueue::MappedQueue(const MappedQueue& same, const shmq_options& options)
    : segment_(shm::Segment::Again{same.segment_, is_writer(options)}),
      geometry_(read_geometry(segment_)) {
  map(options, nullptr);
}

void MappedQueue::map(const shmq_options& options, const Geometry* wanted) {
  geometry_.require_type(options.type_size, options.type_alignment);
  if (wanted != nullptr) geometry_.require_fit(*wanted);
  const bool is_peer = options.access == SHMQ_ACCESS_PEER;
  segment_.map(/*populate=*/is_peer, reserved_bytes(geometry_));
  if (is_peer && geometry_.header.has(Header::kLockMemory)) segment_.lock();
  find_parts();
}

void MappedQueue::find_parts() {
  if (geometry_.header.has(Header::kTemporary)) presence_.emplace(segment_);
  base_ = segment_.memory().data();
  if (!geometry_.log) return;
  log_.emplace(base_, *geometry_.log, control().gate, peers(), static_cast<PageSource&>(*this));
}

bool MappedQueue::take(std::uint64_t offset, std::uint64_t bytes) const {
  return segment_.take_pages(offset, bytes);
}

void MappedQueue::give_back(std::uint64_t offset, std::uint64_t bytes) const {
  segment_.give_back_pages(offset, bytes);
}

void MappedQueue::remove_abandoned(const std::string& directory) {
  shm::remove_abandoned(directory, [](std::span<const std::byte> start) {
    Header header{};
    std::memcpy(&header, start.data(), std::min(start.size(), sizeof(header)));
    return header.magic == kMagic && header.version <= kNewestFormat &&
           header.checksum == checksum_of(header) && header.has(Header::kTemporary);
  });
}

void MappedQueue::remove(const shm::Location& location) {
  shmq_options options{};
  options.access = SHMQ_ACCESS_MAINTAIN;
  std::optional<MappedQueue> queue;
  try {
    queue.emplace(location, options);
  } catch (const Error&) {
    queue.reset();  // Any peers find out at their next patrol.
  }
  shm::Segment::remove(location);
  if (queue && queue->segment().is_gone()) queue->mark_removed();
}

std::unique_ptr<Engine> MappedQueue::make_engine(std::uint32_t peer) const {
  return algorithm().make_engine(
      {slots(), base_ + geometry_.area, geometry_.shape(), peers(), peer});
}

Totals MappedQueue::totals(std::optional<std::uint32_t> subscription) const {
  if (log_) return totals_of(*log_, subscription);
  // Acquire: pairs with add(). Acks are read first, so that they do not outrun the sends.
  Totals totals;
  totals.acked = control().uncounted_acked.load(acquire);
  for (const PeerRecord& peer : peers()) totals.acked += peer.acked.load(acquire);
  totals.sent = control().uncounted_sent.load(acquire);
  for (const PeerRecord& peer : peers()) {
    totals.held += peer.held.load(acquire);
    totals.loans += peer.loans.load(acquire);
    totals.redelivered += peer.redelivered.load(acquire);
    totals.sent += peer.sent.load(acquire);
  }
  return totals;
}

std::uint64_t MappedQueue::activity(std::size_t peer) const {
  const PeerRecord& record = peers()[peer];
  // Seq_cst: pairs with the start of a Section, as Lock::holder() does with the taking of a lock.
  if (!log_) return record.section.load(seq_cst);
  const bool is_busy = log::is_in_call(*log_, static_cast<std::uint32_t>(peer));
  const std::uint64_t moved = record.sent.load(relaxed) + record.acked.load(relaxed);
  return (moved * PeerRecord::kOneCall) | (is_busy ? PeerRecord::kBusy : 0);
}

std::unique_ptr<shm::Lease> MappedQueue::take_lease() const {
  return std::make_unique<shm::Lease>(segment_, [&]() -> shm::LeaseId {
    const shm::LeaseId id = (control().last_lease.fetch_add(1) + 1) & shm::kLastLeaseId;
    // After damage or a wrap, taking an id that is named already would revive the dead.
    const auto names_it = [&](const PeerRecord& peer) { return peer.lease.load() == id; };
    const bool is_named =
        (control().gate.read() & Gate::kKeeper) == id || std::ranges::any_of(peers(), names_it);
    return is_named ? 0 : id;
  });
}

void MappedQueue::require_fences() const {
  if (control().gate.has(Gate::kFenced)) return;
  control().gate.set(Gate::kFenced);
  // A peer that read the gate just before may have an unfenced store in flight.
  shm::outwait_stores();
}

void MappedQueue::drain_sole_sender() const {
  shm::drain_stores([this] { return log_->has_open_window(); });
}

void MappedQueue::shut_down(bool is_sole_sender_at_rest) const {
  if (log_) {
    log::shut_down(*log_, [&] {
      if (!is_sole_sender_at_rest) drain_sole_sender();
    });
  } else {
    control().gate.set(Gate::kShutdown);
  }
  wake_everyone();
}

void MappedQueue::wake_everyone() const {
  for (WakeWord& wake_word : control().wake_words) wake_word.notify_anyway(Wake::all);
}

void MappedQueue::mark_removed() const {
  control().gate.set(Gate::kRemoved);
  wake_everyone();
}

}  // namespace shmq::queues
