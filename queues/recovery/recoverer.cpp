#include "queues/recovery/recoverer.hpp"

#include <algorithm>

#include "queues/segment/cpu_contention.hpp"
#include "shm/failure.hpp"

namespace shmq::queues {

// Opens the gate that a keeper has taken, when the keeper is done or fails.
class Recoverer::Keeping {
 public:
  explicit Keeping(Recoverer& recoverer)
      : recoverer_(recoverer), has_own_lease_(!recoverer.lease_) {
    if (has_own_lease_) recoverer_.take_lasting_lease();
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
    if (!has_own_lease_) return;
    recoverer_.lease_.reset();
    recoverer_.liveness_.own = 0;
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
    : queue_(queue),
      control_(queue.control()),
      repair_(queue.log() != nullptr ? make_log_repair(queue) : make_slot_repair(queue)) {}

void Recoverer::take_lasting_lease() {
  lease_ = queue_.take_lease();
  liveness_.own = lease_->id();
}

void Recoverer::tick() {
  const std::unique_lock lock(mutex_, std::try_to_lock);
  if (!lock) return;
  const shm::Nanos now = shm::coarse_now();
  // Peers share a count and not a time, because their clocks may differ.
  const bool is_covered = control_.patrols.load() != patrols_seen_ && now - last_tick_ < 2 * kTick;
  if (!is_covered) {
    begin_round();
    // Without its file a process sees no lease lapse, so others must not count on it.
    if (liveness_.file >= 0) control_.patrols.fetch_add(1);
    judge_crowding(control_, queue_.peers());
    if (now >= resting_until_) finish_patrol();
  }
  patrols_seen_ = control_.patrols.load();
  last_tick_ = now;
  if (is_covered || liveness_.file >= 0) {
    last_sighted_ = now;
  } else if (now - last_sighted_ > 4 * kTick) {
    report_blindness();
  }
}

// Once, and only when it may matter: the handle is sound otherwise.
void Recoverer::report_blindness() {
  const auto peers = queue_.peers();
  for (std::size_t index = 0; index < peers.size() && !has_reported_blindness_; ++index) {
    if (&peers[index] == record_ || peers[index].lease.load() == 0 || !has_stakes(index)) continue;
    has_reported_blindness_ = true;
    shm::fail(SHMQ_SYSTEM,
              "this program has closed the library's descriptor of it, which cannot be opened "
              "again, so this handle will not recover a dead peer's messages. Close descriptors "
              "before opening queues, not after.");
  }
}

void Recoverer::patrol() {
  const std::unique_lock lock(mutex_, std::try_to_lock);
  if (!lock) return;
  begin_round();
  finish_patrol();
}

void Recoverer::finish_patrol() {
  constexpr std::size_t kIdlePeersToTest = 8;
  constexpr std::size_t kManyWithStakes = 16;
  constexpr shm::Nanos kRest = 100 * shm::kMillisecond;  // with two ticks, well within 250 ms
  if (!sweep(kIdlePeersToTest)) {
    // Each test walks the file's list of locks, so testing many on every tick would cost a waiter
    // more than it may spend.
    if (stakeholders_ > kManyWithStakes) resting_until_ = shm::coarse_now() + kRest;
    return;
  }
  if (control_.gate.has(Gate::kKeeper) || !repair_->is_futile(liveness_)) take_turn(true);
}

bool Recoverer::keep_trying(shm::Nanos timeout, const std::function<bool()>& round) {
  const shm::Nanos deadline = shm::now() + timeout;
  // Another keeper is usually done at once.
  for (shm::Nanos pause = 50 * shm::kMicrosecond;;
       pause = std::min(2 * pause, Repair::kGrace / 2)) {
    if (const std::unique_lock lock(mutex_, std::try_to_lock); lock) {
      begin_round();
      if (round()) return true;
    }
    if (shm::now() > deadline) return false;
    shm::sleep_for(pause);
  }
}

bool Recoverer::recover(shm::Nanos timeout) {
  return keep_trying(timeout, [&] { return !sweep(queue_.peers().size()) || take_turn(true); });
}

bool Recoverer::recover_without_us(shm::Nanos timeout) {
  liveness_.is_leaving = true;
  return recover(timeout);
}

bool Recoverer::at_rest(shm::Nanos timeout, Scope scope, const std::function<void()>& look) {
  return keep_trying(timeout, [&] { return take_turn(false, scope, look); });
}

bool Recoverer::is_alive(shm::LeaseId id) const {
  return shm::is_held(queue_.segment().descriptor(), id);
}

void Recoverer::begin_round() {
  liveness_.file = queue_.segment().descriptor();
  if (!control_.gate.has(Gate::kRemoved) && queue_.segment().is_gone()) queue_.mark_removed();
  if (!lease_) return;
  // Damage may have copied our lease, and we would wait for that peer for ever.
  for (PeerRecord& peer : queue_.peers()) {
    if (&peer != record_ && peer.lease.load() == lease()) peer.lease.replace(lease(), 0);
  }
}

bool Recoverer::has_live_keeper(Gate::Word gate) const {
  const shm::LeaseId keeper = gate & Gate::kKeeper;
  if (keeper == 0 || keeper == lease() || liveness_.is_dead(keeper)) return false;
  // A live peer that is named without saying so itself will never open the gate.
  const auto peers = queue_.peers();
  return std::none_of(peers.begin(), peers.end(), [&](const PeerRecord& peer) {
    return peer.lease.load() == keeper && peer.keeping.load() == 0;
  });
}

bool Recoverer::sweep(std::size_t idle_peers_to_test) {
  const Gate::Word gate = control_.gate.read();
  bool needs_rebuild = (gate & (Gate::kRebuildWanted | Gate::kAuditFailed)) != 0 ||
                       ((gate & Gate::kKeeper) != 0 && !has_live_keeper(gate)) ||
                       repair_->has_strays();
  stakeholders_ = 0;
  const auto peers = queue_.peers();
  const std::size_t first = next_idle_;
  for (std::size_t i = 0; i < peers.size(); ++i) {
    const std::size_t index = (first + i) % peers.size();
    PeerRecord& peer = peers[index];
    const shm::LeaseId id = peer.lease.load();
    if (id == 0) continue;
    const bool is_idle = !has_stakes(index);
    stakeholders_ += is_idle ? 0 : 1;
    if (is_idle && idle_peers_to_test == 0) continue;
    if (!liveness_.is_dead(id)) {
      if (is_idle && --idle_peers_to_test == 0) next_idle_ = first + i + 1;
    } else if (has_stakes(index)) {  // read again: only a dead peer's are final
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

bool Recoverer::take_turn(bool must_rebuild, Scope scope, const std::function<void()>& look) {
  Repair::Outcome outcome;
  {
    Keeping keeping(*this);
    if (!keeping.take_gate()) return false;
    outcome = repair_->run({liveness_, must_rebuild, scope, look});
  }
  if (outcome.has_rebuilt) {
    queue_.wake_everyone();
    sweep(queue_.peers().size());
  }
  return outcome.is_complete;
}

}  // namespace shmq::queues
