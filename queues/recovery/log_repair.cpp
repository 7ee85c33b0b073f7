// A log is repaired in parts. Its calls ignore the gate, which only keeps keepers apart. The keeper
// takes the locks of the parts that need it, or adopts them from the dead, so a peer that is
// stopped in one subscription delays no other's repair.
#include <algorithm>
#include <vector>

#include "queues/log/keeper.hpp"
#include "queues/recovery/repair.hpp"

namespace shmq::queues {
namespace {

using log::Lock;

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
    return log::has_stakes(log_, static_cast<std::uint32_t>(peer));
  }
  [[nodiscard]] bool has_strays() const override { return log::has_strays(log_); }
  [[nodiscard]] bool is_futile(const Liveness& /*liveness*/) const override { return false; }

  Outcome run(const Turn& turn) override {
    const shm::Nanos start = shm::now();
    const Gate::Word flags = control_.gate.read();
    const Gate::Word damage =
        Gate::kRebuildWanted | Gate::kRebuilding | (turn.must_rebuild ? Gate::kAuditFailed : 0);
    const bool is_damaged = (flags & damage) != 0;
    Outcome outcome{.is_complete = true};
    const log::Keeper keeper(log_, [&](shm::LeaseId id) { return turn.liveness.is_dead(id); });
    const Lock::Key key(Lock::Key::kKeeper, turn.liveness.own);
    if (turn.must_rebuild) {
      const bool has_freed_ends = keeper.free_idle_receivers_ends();
      outcome.has_rebuilt = keeper.end_orphaned_subscriptions() || has_freed_ends;
    }

    // The tail's lock comes last, so that senders do not wait while we do.
    std::vector<Grip> grips(log_.subscriptions.size());
    const std::vector<bool> is_hurt = is_damaged
                                          ? std::vector<bool>(grips.size(), true)
                                          : keeper.find_hurt_subscriptions(turn.must_rebuild);
    bool needs_rebuild = is_damaged || keeper.is_tail_hurt(turn.must_rebuild);
    for (std::uint32_t index = 0; index < grips.size(); ++index) {
      const bool is_in_scope = turn.scope.has_all_subscriptions || turn.scope.subscription == index;
      if (!is_in_scope && !is_hurt[index]) continue;
      if (take(log_.subscriptions[index].lock, keeper, key, start, grips[index])) {
        needs_rebuild = needs_rebuild || is_hurt[index];
      } else if (is_in_scope) {
        return {false, outcome.has_rebuilt};
      } else if (turn.must_rebuild) {
        outcome.is_complete = false;
      }
    }
    if (!needs_rebuild && !turn.look && !keeper.has_dead_holder(log_.tail.lock)) {
      return outcome;
    }
    Grip tail;
    if (!take(log_.tail.lock, keeper, key, shm::now(), tail)) return {false, outcome.has_rebuilt};
    // A sender may have died with one of these too.
    for (std::uint32_t index = 0; index < grips.size(); ++index) {
      Lock& lock = log_.subscriptions[index].lock;
      if (!grips[index].is_had() && keeper.has_dead_holder(lock)) {
        grips[index].set(lock, Grip::State::adopted);
      }
    }
    if (needs_rebuild || tail.is_adopted() || std::ranges::any_of(grips, &Grip::is_adopted)) {
      // Only damage can have reached the tail's place in a window. A dead keeper leaves that whole.
      const bool is_window_shut = (flags & damage & ~Gate::kRebuilding) != 0 && shut_window();
      begin_rebuild();
      rebuild(keeper, is_damaged ? log::Depth::after_damage : log::Depth::after_death,
              is_window_shut, tail, grips);
      end_rebuild(start);
      outcome.has_rebuilt = true;
    }
    if (turn.look) turn.look();
    return outcome;
  }

 private:
  bool take(Lock& lock, const log::Keeper& keeper, Lock::Key key, shm::Nanos start,
            Grip& grip) const {
    for (int looks = 0;; ++looks) {
      if (lock.try_take(key)) {
        grip.set(lock, Grip::State::taken);
        return true;
      }
      if (looks < kSpins) {
        shm::relax();
        continue;
      }
      if (keeper.has_dead_holder(lock)) {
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

  // With the tail's lock. False if a sole sender may still be appending.
  [[nodiscard]] bool shut_window() const {
    if (!log_.has_open_window()) return true;
    log_.tail.allowed_until.store(0, seq_cst);  // pairs with the drain
    queue_.drain_sole_sender();
    return log_.tail.window.get() != log::Window::in_call;
  }

  static void rebuild(const log::Keeper& keeper, log::Depth depth, bool is_window_shut, Grip& tail,
                      std::vector<Grip>& grips) {
    std::vector<bool> has_lock(grips.size());
    for (std::size_t i = 0; i < grips.size(); ++i) has_lock[i] = grips[i].is_had();
    tail.begin_change();
    for (Grip& grip : grips) grip.begin_change();
    keeper.rebuild(depth, has_lock, is_window_shut);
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
