// A queue of slots is repaired as a whole. The closed gate turns calls away, the keeper waits for
// those under way, and the engine rebuilds its queues from the slots' headers.
#include <algorithm>
#include <vector>

#include "queues/recovery/repair.hpp"
#include "queues/recovery/section.hpp"

namespace shmq::queues {
namespace {

class SlotRepair final : public Repair {
 public:
  explicit SlotRepair(MappedQueue& queue) : Repair(queue), engine_(queue.make_engine()) {}

  [[nodiscard]] bool has_stakes(std::size_t peer) const override {
    return queue_.peers()[peer].has_stakes();
  }
  [[nodiscard]] bool has_strays() const override { return false; }

  [[nodiscard]] bool is_futile(const Liveness& liveness) const override {
    const std::uint64_t peer = control_.stuck_peer.load() - 1;
    return peer < queue_.peers().size() && is_known_stuck(peer) &&
           !liveness.is_dead(queue_.peers()[peer].lease.load());
  }

  Outcome run(const Turn& turn) override {
    const shm::Nanos start = shm::now();
    // If a dead keeper was rebuilding, the gate has been closed ever since the queue came to rest.
    const bool is_unfinished = control_.gate.has(Gate::kRebuilding);
    if (!is_unfinished && !wait_for_rest(turn.liveness)) return {};
    const bool needs_rebuild =
        turn.must_rebuild || is_unfinished || has_unfinished_calls(turn.liveness);
    if (needs_rebuild) {
      begin_rebuild();
      rebuild(turn.liveness);
      end_rebuild(start);
    }
    if (turn.look) turn.look();
    return {true, needs_rebuild};
  }

 private:
  [[nodiscard]] bool wait_for_rest(const Liveness& liveness) const {
    queue_.require_fences();
    const shm::Nanos deadline = shm::now() + kGrace;
    const auto peers = queue_.peers();
    for (std::size_t index = 0; index < peers.size(); ++index) {
      // Any later call will find the gate closed.
      const std::uint64_t section = queue_.activity(index);
      if ((section & PeerRecord::kBusy) == 0) continue;
      const shm::LeaseId lease = peers[index].lease.load();
      if (lease == liveness.own && !Section::Tag(lease).is_on(section)) continue;
      for (int looks = 0; queue_.activity(index) == section; ++looks) {
        if (looks < kSpins) {
          shm::relax();
          continue;
        }
        if (liveness.is_dead(peers[index].lease.load())) break;
        if (shm::now() > deadline) {
          note_stuck(index, section);
          return false;
        }
        shm::sleep_for(kNap);
      }
    }
    return true;
  }

  // At rest: whether a call that gave up or died may have left a slot outside the queues. Closing
  // the gate is itself a cause: a peer that is waiting for a lock then gives up.
  [[nodiscard]] bool has_unfinished_calls(const Liveness& liveness) const {
    const auto has_died_in_call = [&](const PeerRecord& peer) {
      const shm::LeaseId id = peer.lease.load();
      return id != 0 && peer.is_busy() && liveness.is_dead(id);
    };
    return control_.gate.has(Gate::kRebuildWanted) ||
           std::ranges::any_of(queue_.peers(), has_died_in_call);
  }

  void rebuild(const Liveness& liveness) {
    const auto peers = queue_.peers();
    Survivors survivors(peers.size());
    std::vector<PeerRecord*> fallen;
    for (std::size_t index = 0; index < peers.size(); ++index) {
      PeerRecord& peer = peers[index];
      const shm::LeaseId id = peer.lease.load();
      if (!peer.has_stakes()) continue;
      if (id == 0) {  // damage; a peer that attaches now gets no slots until the gate opens
        peer.loans.store(0);
        peer.held.store(0);
        continue;
      }
      // Nobody frees a record that has stakes, so if the lease is the same afterwards, they were
      // its.
      if (liveness.is_dead(id) && peer.has_stakes() && peer.lease.load() == id) {
        fallen.push_back(&peer);
      } else {
        survivors[index] = peer.owns_slots();
      }
    }

    Plan plan = queue_.plan();
    const std::uint64_t messages = engine_->rebuild(survivors, plan);

    const auto surplus = static_cast<std::uint64_t>(queue_.totals().unacked()) - messages;
    if (static_cast<std::int64_t>(surplus) > 0) {
      add(control_.uncounted_acked, surplus);
    } else {
      subtract(control_.uncounted_sent, surplus);
    }
    // The record may pass on as soon as its last stake is clear, so nothing is stored after that.
    for (PeerRecord* peer : fallen) {
      const bool had_loans = peer->loans.load() != 0;
      const bool had_messages = peer->held.load() != 0;
      const std::uint64_t section = peer->section.load();
      if (had_loans) peer->loans.store(0);
      if (had_messages) peer->held.store(0);
      if ((section & PeerRecord::kBusy) != 0) {
        peer->section.store((section | (PeerRecord::kOneCall - 1)) + 1);
      }
    }
  }

  std::unique_ptr<Engine> engine_;
};

}  // namespace

std::unique_ptr<Repair> make_slot_repair(MappedQueue& queue) {
  return std::make_unique<SlotRepair>(queue);
}

}  // namespace shmq::queues
