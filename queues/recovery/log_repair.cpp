// A log is repaired in parts. Its calls ignore the gate, which only keeps keepers apart. The keeper
// takes the locks of the parts that need it, or adopts them from the dead, so a peer that is
// stopped in one subscription delays no other's repair.
#include <algorithm>
#include <vector>

#include "queues/log/rebuild.hpp"
#include "queues/log/subscriptions.hpp"
#include "queues/recovery/repair.hpp"

namespace shmq::queues {
namespace {

using log::Lock;
using Kind = log::SubscriptionState::Kind;

// A lock during one turn. One that is left behind has a key that no live peer has, so the next
// keeper adopts it.
class Grip {
 public:
  enum class State : std::uint8_t { none, taken, adopted };

  Grip() = default;
  Grip(const Grip&) = delete;
  Grip& operator=(const Grip&) = delete;
  ~Grip() {
    if (state_ == State::taken) lock_->give_up();
  }

  void set(Lock& lock, State state) {
    lock_ = &lock;
    state_ = state;
  }
  // What the lock guards may be half changed between these two.
  void begin_change() { state_ = is_had() ? State::adopted : state_; }
  void end_change() { state_ = is_had() ? State::taken : state_; }

  [[nodiscard]] bool is_had() const { return state_ != State::none; }
  [[nodiscard]] bool is_adopted() const { return state_ == State::adopted; }

 private:
  Lock* lock_ = nullptr;
  State state_ = State::none;
};

class LogRepair final : public Repair {
 public:
  explicit LogRepair(MappedQueue& queue) : Repair(queue), log_(*queue.log()) {}

  [[nodiscard]] bool has_stakes(std::size_t peer) const override {
    if (queue_.is_in_call(peer) || log_.peers[peer].loans.load(acquire) != 0) return true;
    const auto index = static_cast<std::uint32_t>(peer);
    const auto subscription = log_.subscription_of(index);
    return subscription && (log_.receivers[peer].held().count() != 0 ||
                            is_owned_by(*subscription, log_.receivers[peer].lease.get()));
  }

  [[nodiscard]] bool has_strays() const override {
    const bool has_keeper = control_.gate.has(Gate::kKeeper);
    const auto is_stray = [&](const Lock& lock) {
      const Lock::Key key = lock.holder();
      if (!key || (has_keeper && key.peer() == Lock::Key::kKeeper)) return false;
      return lease_of(key) == 0 && lock.holder() == key;
    };
    return is_stray(log_.tail.lock) || log_.tail.has_abandoned_loan.get() != 0 ||
           std::ranges::any_of(log_.subscriptions, [&](const log::Subscription& each) {
             return is_stray(each.lock) || each.abandoned.get() != 0;
           });
  }

  [[nodiscard]] bool is_futile(const Liveness& /*liveness*/) const override { return false; }

  Outcome run(const Turn& turn) override {
    const shm::Nanos start = shm::now();
    const Gate::Word flags = control_.gate.read();
    const Gate::Word damage =
        Gate::kRebuildWanted | Gate::kRebuilding | (turn.must_rebuild ? Gate::kAuditFailed : 0);
    const bool is_damaged = (flags & damage) != 0;
    Outcome outcome{.is_complete = true};
    if (turn.must_rebuild) outcome.has_rebuilt = end_orphaned_subscriptions(turn.liveness);

    // The tail's lock comes last, so that senders do not wait while we do.
    std::vector<Grip> grips(log_.subscriptions.size());
    const std::vector<bool> is_hurt = find_hurt(turn, is_damaged);
    bool needs_rebuild = is_damaged || log_.tail.has_abandoned_loan.get() != 0 ||
                         (turn.must_rebuild && has_dead_lender(turn.liveness));
    for (std::uint32_t index = 0; index < grips.size(); ++index) {
      const bool is_in_scope = turn.scope.has_all_subscriptions || turn.scope.subscription == index;
      if (!is_in_scope && !is_hurt[index]) continue;
      if (take(log_.subscriptions[index].lock, turn.liveness, start, grips[index])) {
        needs_rebuild = needs_rebuild || is_hurt[index];
      } else if (is_in_scope) {
        return {false, outcome.has_rebuilt};
      } else if (turn.must_rebuild) {
        outcome.is_complete = false;
      }
    }
    if (!needs_rebuild && !turn.look && !has_dead_holder(log_.tail.lock, turn.liveness)) {
      return outcome;
    }
    Grip tail;
    if (!take(log_.tail.lock, turn.liveness, shm::now(), tail)) return {false, outcome.has_rebuilt};
    // A sender may have died with one of these too.
    for (std::uint32_t index = 0; index < grips.size(); ++index) {
      Lock& lock = log_.subscriptions[index].lock;
      if (!grips[index].is_had() && has_dead_holder(lock, turn.liveness)) {
        grips[index].set(lock, Grip::State::adopted);
      }
    }
    if (needs_rebuild || tail.is_adopted() || std::ranges::any_of(grips, &Grip::is_adopted)) {
      begin_rebuild();
      rebuild(turn.liveness, is_damaged ? log::Depth::after_damage : log::Depth::after_death, tail,
              grips);
      end_rebuild(start);
      outcome.has_rebuilt = true;
    }
    if (turn.look) turn.look();
    return outcome;
  }

 private:
  [[nodiscard]] bool is_owned_by(std::uint32_t index, shm::LeaseId lease) const {
    const log::Subscription& subscription = log_.subscriptions[index];
    return subscription.life().is(Kind::owned) && subscription.owner.get() == lease;
  }

  // 0 unless the key is that of a peer in the table.
  [[nodiscard]] shm::LeaseId lease_of(Lock::Key key) const {
    if (key.peer() >= log_.peers.size()) return 0;
    const shm::LeaseId lease = log_.peers[key.peer()].lease.load();
    return Lock::Key(key.peer(), lease) == key ? lease : 0;
  }

  // If so, only we can change the lock now.
  [[nodiscard]] bool has_dead_holder(const Lock& lock, const Liveness& liveness) const {
    const Lock::Key key = lock.holder();
    if (!key) return false;
    const shm::LeaseId lease = lease_of(key);
    return (lease == 0 || liveness.is_dead(lease)) && lock.holder() == key;
  }

  [[nodiscard]] bool has_dead_lender(const Liveness& liveness) const {
    return std::ranges::any_of(log_.peers, [&](const PeerRecord& peer) {
      const shm::LeaseId lease = peer.lease.load();
      return lease != 0 && peer.loans.load(acquire) != 0 && liveness.is_dead(lease);
    });
  }

  bool take(Lock& lock, const Liveness& liveness, shm::Nanos start, Grip& grip) const {
    for (int looks = 0;; ++looks) {
      if (lock.try_take(Lock::Key(Lock::Key::kKeeper, liveness.own))) {
        grip.set(lock, Grip::State::taken);
        return true;
      }
      if (looks < kSpins) {
        shm::relax();
        continue;
      }
      if (has_dead_holder(lock, liveness)) {
        grip.set(lock, Grip::State::adopted);
        return true;
      }
      if (const std::uint32_t peer = lock.holder().peer(); peer < log_.peers.size()) {
        if (is_known_stuck(peer)) return false;
        if (shm::now() > start + kGrace) {
          note_stuck(peer, queue_.activity(peer));
          return false;
        }
      } else if (shm::now() > start + (2 * kGrace)) {
        return false;
      }
      shm::sleep_for(kNap);
    }
  }

  // It needs no lock, so senders get their room whoever is stopped.
  [[nodiscard]] bool end_orphaned_subscriptions(const Liveness& liveness) const {
    bool has_ended_any = false;
    for (std::uint32_t index = 0; index < log_.subscriptions_in_use(); ++index) {
      const log::SubscriptionState life = log_.subscriptions[index].life();
      if (life.is(Kind::owned) && liveness.is_dead(log_.subscriptions[index].owner.get())) {
        log::end_subscription(log_, {index, life});
        has_ended_any = true;
      }
    }
    return has_ended_any;
  }

  // For each subscription, whether it needs a rebuild.
  [[nodiscard]] std::vector<bool> find_hurt(const Turn& turn, bool is_damaged) const {
    std::vector<bool> is_hurt(log_.subscriptions.size(), is_damaged);
    for (std::uint32_t index = 0; index < is_hurt.size(); ++index) {
      const log::Subscription& subscription = log_.subscriptions[index];
      if (subscription.abandoned.get() != 0 || has_dead_holder(subscription.lock, turn.liveness)) {
        is_hurt[index] = true;
      }
    }
    for (std::uint32_t peer = 0; turn.must_rebuild && peer < log_.peers.size(); ++peer) {
      const auto index = log_.subscription_of(peer);
      if (index && log_.receivers[peer].held().count() != 0 &&
          turn.liveness.is_dead(log_.receivers[peer].lease.get())) {
        is_hurt[*index] = true;
      }
    }
    return is_hurt;
  }

  void rebuild(const Liveness& liveness, log::Depth depth, Grip& tail, std::vector<Grip>& grips) {
    // A peer that dies after this look keeps its stakes until the next rebuild.
    std::vector<shm::LeaseId> fallen(log_.peers.size());
    log::Survivors survivors(log_.peers.size());
    for (std::uint32_t peer = 0; peer < log_.peers.size(); ++peer) {
      const shm::LeaseId lease = log_.peers[peer].lease.load();
      if (lease == 0 || !has_stakes(peer)) continue;
      survivors[peer] = !liveness.is_dead(lease);
      fallen[peer] = survivors[peer] ? 0 : lease;
    }
    tail.begin_change();
    for (Grip& grip : grips) grip.begin_change();
    const log::Survey survey = log::rebuild_tail(log_, survivors, depth);

    for (std::uint32_t index = 0; index < log_.subscriptions_in_use(); ++index) {
      if (!grips[index].is_had()) continue;
      log::Survivors holders(survivors.size());
      for (std::uint32_t peer = 0; peer < holders.size(); ++peer) {
        holders[peer] = survivors[peer] && log_.subscription_of(peer) == index;
      }
      log::rebuild_subscription(log_, survey, index, holders, depth);
    }
    // A record may pass on as soon as its last stake is clear. Its next peer gets none while we
    // have these locks.
    for (std::uint32_t peer = 0; peer < log_.peers.size(); ++peer) {
      if (fallen[peer] == 0) continue;
      log_.peers[peer].loans.store(0);
      const auto index = log_.subscription_of(peer);
      if (!index) continue;
      if (is_owned_by(*index, fallen[peer])) {
        log::end_subscription(log_, {*index, log_.subscriptions[*index].life()});
      }
      if (grips[*index].is_had()) log_.receivers[peer].lease.replace(fallen[peer], 0);
    }
    // One that died while it subscribed has no receiver's record to name it.
    std::ignore = end_orphaned_subscriptions(liveness);
    for (Grip& grip : grips) grip.end_change();
    tail.end_change();
  }

  const log::Log& log_;
};

}  // namespace

std::unique_ptr<Repair> make_log_repair(MappedQueue& queue) {
  return std::make_unique<LogRepair>(queue);
}

}  // namespace shmq::queues
