#include "queues/segment/mapped_queue.hpp"

#include <algorithm>
#include <array>
#include <optional>
#include <shmq/error.hpp>

#include "queues/segment/testing.hpp"
#include "shm/barrier.hpp"

namespace shmq::queues {
namespace {

Geometry read_geometry(const shm::Segment& segment) {
  std::array<std::byte, sizeof(Header)> start;
  return Geometry::from_file(std::span(start).first(segment.read_start(start)), segment.size());
}

bool has_flag(const Geometry& geometry, std::uint32_t flag) {
  return (geometry.header.flags & flag) != 0;
}

}  // namespace

MappedQueue::MappedQueue(const shm::Location& location, const Geometry& geometry,
                         shm::Placement placement)
    : segment_(location, shm::Segment::New{geometry.bytes, placement,
                                           has_flag(geometry, Header::kHugePages)}),
      geometry_(geometry),
      base_(segment_.memory().data()) {
  if (has_flag(geometry_, Header::kLockMemory)) segment_.lock();
  Header& header = geometry_.header;
  header.segment_bytes = segment_.size();
  header.numa = placement.node;
  header.checksum = checksum_of(header);
  *at<Header>(0) = header;
  for (PeerRecord& peer : peers()) {
    peer.sent.store(testing::first_ticket, relaxed);
    peer.acked.store(testing::first_ticket, relaxed);
  }
  make_engine()->format(testing::first_ticket);
}

MappedQueue::MappedQueue(const shm::Location& location, const shmq_options& options,
                         const Geometry* wanted)
    : segment_(location, shm::Segment::Existing{.writable = options.access != SHMQ_ACCESS_READ,
                                                .allow_untrusted = options.allow_untrusted}),
      geometry_(read_geometry(segment_)) {
  geometry_.require_type(options.type_size, options.type_alignment);
  if (wanted != nullptr) geometry_.require_fit(*wanted);
  const bool is_peer = options.access == SHMQ_ACCESS_PEER;
  segment_.map(/*populate=*/is_peer);
  base_ = segment_.memory().data();
  if (is_peer && has_flag(geometry_, Header::kLockMemory)) segment_.lock();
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

Totals MappedQueue::totals() const {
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

void MappedQueue::fence_peers() const {
  shm::fence_this_cpu();
  if (!control().gate.has(Gate::kFenced) && !shm::fence_everyone()) switch_to_real_fences();
}

void MappedQueue::accept_fences() const {
  if (!shm::accept_remote_fences()) switch_to_real_fences();
}

void MappedQueue::switch_to_real_fences() const {
  if (control().gate.has(Gate::kFenced)) return;
  control().gate.set(Gate::kFenced);
  // A peer that read the gate just before may have an unfenced store in flight. Only time can
  // stand in for the refused call here: stores drain in far less than this, or at a context switch.
  const shm::Nanos drained = shm::now() + shm::kMillisecond;
  while (shm::now() < drained) shm::sleep_for(shm::kMillisecond / 4);
}

void MappedQueue::wake_everyone() const {
  for (WakeWord& wake_word : control().wake_words) wake_word.notify_anyway(Wake::all);
}

void MappedQueue::mark_removed() const {
  control().gate.set(Gate::kRemoved);
  wake_everyone();
}

}  // namespace shmq::queues
