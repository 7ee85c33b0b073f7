#include "queues/peer/slot_peer.hpp"

#include <algorithm>

#include "shm/cancellation.hpp"
#include "shm/sleeper.hpp"

namespace shmq::queues {

SlotPeer::SlotPeer(MappedQueue& queue, Recoverer& recoverer, const shmq_options& options)
    // With a ring for each sender, only the right one can use the room that an ack makes.
    : Peer(queue, recoverer, options,
           {Wake::one,
            queue.slots().count() > queue.geometry().header.capacity ? Wake::all : Wake::one}),
      tag_(recoverer.lease()),
      slots_(queue.slots()),
      engine_(queue.make_engine(membership_.index())) {
  keep_house();
}

shmq_status SlotPeer::join(Side side, shm::Nanos& timeout) {
  const shm::NoCancel no_cancel;
  const Countdown countdown(timeout);
  for (shm::Sleeper sleeper(keeps_signal_mask()); !membership_.take_role(side);) {
    if (control_.gate.has(Gate::kRemoved)) return SHMQ_REMOVED;
    const shm::Nanos left = countdown.left();
    if (left == 0) {
      // Or an edge-triggered caller would wait for an edge that has already come.
      rest_descriptor(side);
      return side == kSend ? SHMQ_FULL : SHMQ_EMPTY;
    }
    if (!sleeper.sleep_for(left < 0 ? Recoverer::kTick : std::min(left, Recoverer::kTick))) {
      return SHMQ_INTERRUPTED;
    }
    no_cancel.act_on_request();
  }
  timeout = countdown.left();
  return SHMQ_OK;
}

void SlotPeer::keep_house() {
  if (!queue_.algorithm().info.in_place) return;
  const auto is_old = [](const PeerRecord& peer) {
    const shm::LeaseId lease = peer.lease.load(relaxed);
    return lease != 0 && peer.watches_sections.load(relaxed) != lease;
  };
  has_old_peers_.store(std::ranges::any_of(queue_.peers(), is_old), relaxed);
}

bool SlotPeer::has_any_section(std::uint64_t bit) const {
  return std::ranges::any_of(queue_.peers(), [&](const PeerRecord& peer) {
    // Seq_cst: pairs with the start of a Section, and acquires its end.
    return (peer.section.load(seq_cst) & bit) != 0 && peer.lease.load() != 0;
  });
}

// In-place queues, and the counters that end a stream, change by plain stores.
bool SlotPeer::may_miss_wake(Side /*side*/) const {
  return (queue_.algorithm().info.in_place || control_.gate.has(Gate::kShutdown)) &&
         has_any_section(PeerRecord::kBusy);
}

bool SlotPeer::is_anyone_sending() const { return has_any_section(PeerRecord::kPublishing); }

bool SlotPeer::is_alone(Side /*side*/) const { return !has_any_section(PeerRecord::kBusy); }

bool SlotPeer::looks_worth_trying(Side side) const {
  const Totals totals = queue_.totals();
  if (side == kReceive) return totals.depth() > 0;
  const std::uint64_t taken = static_cast<std::uint64_t>(totals.unacked()) + totals.loans;
  return engine_->has_room_in_own_ring().value_or(taken < slots_.count());
}

}  // namespace shmq::queues
