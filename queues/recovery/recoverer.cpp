#include "queues/recovery/recoverer.hpp"

#include <algorithm>

#include "queues/segment/cpu_contention.hpp"

namespace shmq::queues {

// Opens the gate that a keeper has taken, when the keeper is done or fails.
class Recoverer::Keeping {
 public:
  explicit Keeping(Recoverer& recoverer)
      : recoverer_(recoverer), has_own_lease_(!recoverer.lease_) {
    if (has_own_lease_) recoverer_.lease_ = recoverer_.queue_.take_lease();
    if (recoverer_.record_ != nullptr) recoverer_.record_->keeping.store(1);
  }
  Keeping(const Keeping&) = delete;
  Keeping& operator=(const Keeping&) = delete;
  ~Keeping() {
    Gate& gate = recoverer_.control_.gate;
    // After an exception in mid-rebuild the gate must stay closed. Once `keeping` is clear, or the
    // lease gone, others take over from us as from a dead keeper.
    if (has_gate_ && !gate.has(Gate::kRebuilding)) gate.open();
    if (recoverer_.record_ != nullptr) recoverer_.record_->keeping.store(0);
    if (has_own_lease_) recoverer_.lease_.reset();
  }

  bool take_gate() {
    Gate& gate = recoverer_.control_.gate;
    const Gate::Word seen = gate.read();
    has_gate_ = !recoverer_.has_live_keeper(seen) && gate.take(seen, recoverer_.lease());
    return has_gate_;
  }

 private:
  Recoverer& recoverer_;
  bool has_own_lease_;
  bool has_gate_ = false;
};

Recoverer::Recoverer(MappedQueue& queue)
    : queue_(queue), control_(queue.control()), engine_(queue.make_engine()) {}

void Recoverer::tick() {
  const shm::Nanos now = shm::coarse_now();
  // Peers share a count and not a time, because their clocks may differ.
  const bool is_covered = control_.patrols.load() != patrols_seen_ && now - last_tick_ < 2 * kTick;
  if (!is_covered) {
    begin_round();
    // Without its file a process sees no lease lapse, so others must not count on it.
    if (file_ >= 0) control_.patrols.fetch_add(1);
    judge_crowding(control_, queue_.peers());
    if (now >= resting_until_) finish_patrol();
  }
  patrols_seen_ = control_.patrols.load();
  last_tick_ = now;
}

void Recoverer::patrol() {
  begin_round();
  finish_patrol();
}

void Recoverer::finish_patrol() {
  constexpr std::size_t kIdlePeersToTest = 8;
  constexpr std::ptrdiff_t kManyWithStakes = 16;
  constexpr shm::Nanos kRest = 100 * shm::kMillisecond;  // with two ticks, well within 250 ms
  if (!sweep(kIdlePeersToTest)) {
    // Each test walks the file's list of locks, so testing many on every tick would cost a waiter
    // more than it may spend.
    if (std::ranges::count_if(queue_.peers(), &PeerRecord::has_stakes) > kManyWithStakes) {
      resting_until_ = shm::coarse_now() + kRest;
    }
    return;
  }
  // Closing the gate on a peer that is known to be stopped would only pause the others.
  if (!control_.gate.has(Gate::kKeeper) && is_still_stuck()) return;
  try_at_rest(kGrace, true, {});
}

bool Recoverer::recover(shm::Nanos timeout) {
  const shm::Nanos deadline = shm::now() + timeout;
  for (;;) {
    begin_round();
    if (!sweep(queue_.peers().size()) || try_at_rest(kGrace, true, {})) return true;
    if (shm::now() > deadline) return false;
    shm::sleep_for(kGrace / 2);
  }
}

bool Recoverer::recover_without_us(shm::Nanos timeout) {
  is_leaving_ = true;
  return recover(timeout);
}

bool Recoverer::at_rest(shm::Nanos timeout, const std::function<void(Engine&)>& look) {
  const shm::Nanos deadline = shm::now() + timeout;
  for (;;) {
    begin_round();
    if (try_at_rest(kGrace, false, look)) return true;
    if (shm::now() > deadline) return false;
    shm::sleep_for(kGrace / 2);
  }
}

bool Recoverer::is_alive(shm::LeaseId id) const {
  return shm::is_held(queue_.segment().descriptor(), id);
}

void Recoverer::begin_round() {
  file_ = queue_.segment().descriptor();
  if (!control_.gate.has(Gate::kRemoved) && queue_.segment().is_gone()) queue_.mark_removed();
  if (!lease_) return;
  // Damage may have copied our lease, and we would wait for that peer for ever.
  for (PeerRecord& peer : queue_.peers()) {
    if (&peer != record_ && peer.lease.load() == lease()) peer.lease.replace(lease(), 0);
  }
}

bool Recoverer::is_dead(shm::LeaseId id) const {
  return lease_ && id == lease() ? is_leaving_ : !shm::is_held(file_, id);
}

bool Recoverer::has_live_keeper(Gate::Word gate) const {
  const shm::LeaseId keeper = gate & Gate::kKeeper;
  if (keeper == 0 || keeper == lease() || is_dead(keeper)) return false;
  // A live peer that is named without saying so itself will never open the gate.
  const auto peers = queue_.peers();
  return std::none_of(peers.begin(), peers.end(), [&](const PeerRecord& peer) {
    return peer.lease.load() == keeper && peer.keeping.load() == 0;
  });
}

bool Recoverer::sweep(std::size_t idle_peers_to_test) {
  const Gate::Word gate = control_.gate.read();
  bool needs_rebuild = (gate & (Gate::kRebuildWanted | Gate::kAuditFailed)) != 0 ||
                       ((gate & Gate::kKeeper) != 0 && !has_live_keeper(gate));
  const auto peers = queue_.peers();
  const std::size_t first = next_idle_;
  for (std::size_t i = 0; i < peers.size(); ++i) {
    PeerRecord& peer = peers[(first + i) % peers.size()];
    const shm::LeaseId id = peer.lease.load();
    if (id == 0) continue;
    const bool is_idle = !peer.has_stakes();
    if (is_idle && idle_peers_to_test == 0) continue;
    if (!is_dead(id)) {
      if (is_idle && --idle_peers_to_test == 0) next_idle_ = first + i + 1;
    } else if (peer.has_stakes()) {  // read again: only a dead peer's are final
      needs_rebuild = true;
    } else {
      free_record(peer, id);
    }
  }
  return needs_rebuild;
}

// Others may be doing the same, and the record may already have passed on. So each step is a
// compare-and-swap from the dead lease, which is never used again.
void Recoverer::free_record(PeerRecord& record, shm::LeaseId dead) {
  for (const Side side : {kReceive, kSend}) {
    if (record.listening[side].replace(dead, 0)) control_.wake_words[side].leave();
  }
  if (&record == record_ && dead == lease()) record_ = nullptr;
  record.lease.replace(dead, 0);
}

bool Recoverer::is_still_stuck() const {
  const std::uint64_t index = control_.stuck_peer.load() - 1;
  if (index >= queue_.peers().size()) return false;
  const PeerRecord& peer = queue_.peers()[index];
  return peer.is_busy() && peer.section.load() == control_.stuck_section.load() &&
         !is_dead(peer.lease.load());
}

bool Recoverer::wait_for_rest(shm::Nanos grace) {
  constexpr int kSpins = 200;
  queue_.fence_peers();
  const shm::Nanos deadline = shm::now() + grace;
  const auto peers = queue_.peers();
  for (std::size_t index = 0; index < peers.size(); ++index) {
    const PeerRecord& peer = peers[index];
    // Acquire: pairs with the release that ends a Section. Any later call will find the gate
    // closed.
    const std::uint64_t section = peer.section.load(acquire);
    if ((section & PeerRecord::kBusy) == 0 || &peer == record_) continue;
    for (int looks = 0; peer.section.load(acquire) == section; ++looks) {
      if (looks < kSpins) {
        shm::relax();
        continue;
      }
      if (is_dead(peer.lease.load())) break;
      if (shm::now() > deadline) {
        control_.stuck_section.store(section);
        control_.stuck_peer.store(index + 1);
        return false;
      }
      shm::sleep_for(20 * shm::kMicrosecond);
    }
  }
  return true;
}

// Closing the gate is itself a cause: a peer that is waiting for a lock then gives up.
bool Recoverer::has_unfinished_calls() const {
  const auto has_died_in_call = [&](const PeerRecord& peer) {
    const shm::LeaseId id = peer.lease.load();
    return id != 0 && peer.is_busy() && is_dead(id);
  };
  return control_.gate.has(Gate::kRebuildWanted) ||
         std::ranges::any_of(queue_.peers(), has_died_in_call);
}

bool Recoverer::try_at_rest(shm::Nanos grace, bool must_rebuild,
                            const std::function<void(Engine&)>& look) {
  bool has_rebuilt = false;
  {
    Keeping keeping(*this);
    const shm::Nanos start = shm::now();
    if (!keeping.take_gate()) return false;
    // If a dead keeper was rebuilding, the gate has been closed ever since the queue came to rest.
    const bool is_unfinished = control_.gate.has(Gate::kRebuilding);
    if (!is_unfinished && !wait_for_rest(grace)) return false;
    if (must_rebuild || is_unfinished || has_unfinished_calls()) {
      rebuild();
      has_rebuilt = true;
      add(control_.recoveries, 1);
      control_.last_recovery_ns.store(static_cast<std::uint64_t>(shm::now() - start));
    }
    if (look) look(*engine_);
  }
  if (has_rebuilt) {
    queue_.wake_everyone();
    sweep(queue_.peers().size());
  }
  return true;
}

void Recoverer::rebuild() {
  const auto peers = queue_.peers();
  Survivors survivors(peers.size());
  std::vector<PeerRecord*> fallen;
  control_.gate.set(Gate::kRebuilding);
  control_.gate.clear(Gate::kRebuildWanted | Gate::kAuditFailed);
  for (std::size_t index = 0; index < peers.size(); ++index) {
    PeerRecord& peer = peers[index];
    const shm::LeaseId id = peer.lease.load();
    if (!peer.has_stakes()) continue;
    if (id == 0) {  // damage; a peer that attaches now gets no slots until the gate opens
      peer.loans.store(0);
      peer.held.store(0);
      continue;
    }
    // Nobody frees a record that has stakes, so if the lease is the same afterwards, they were its.
    if (is_dead(id) && peer.has_stakes() && peer.lease.load() == id) {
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
  control_.gate.clear(Gate::kRebuilding);
}

}  // namespace shmq::queues
