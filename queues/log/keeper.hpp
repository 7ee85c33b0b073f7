// What a keeper finds hurt, and does about it once it has the locks. LogRepair adds the waiting for
// those, and the models run this as it is.
#pragma once

#include <functional>
#include <vector>

#include "queues/log/rebuild.hpp"

namespace shmq::queues::log {

// These need no lock.

bool is_in_call(const Log& log, std::uint32_t peer);
// Whether that peer's death would need a rebuild.
bool has_stakes(const Log& log, std::uint32_t peer);
// Whether one is needed though no record has the stakes for it.
bool has_strays(const Log& log);

// The caller has the gate.
class Keeper {
 public:
  using IsDead = std::function<bool(std::uint64_t lease)>;

  Keeper(const Log& log, IsDead is_dead) : log_(log), is_dead_(std::move(is_dead)) {}

  // If so, only we can change the lock now.
  [[nodiscard]] bool has_dead_holder(const Lock& lock) const;
  // Without `for_any_death`, only a call that was cut short counts, and what a sole end has left.
  [[nodiscard]] bool is_tail_hurt(bool for_any_death) const;
  [[nodiscard]] std::vector<bool> find_hurt_subscriptions(bool for_any_death) const;
  // It needs no lock, so senders get their room whoever is stopped. True if there were any.
  bool end_orphaned_subscriptions() const;
  // Nor does this, for the dead sole receivers that had no messages. One that had keeps its end
  // until those are back, so that its successor gets them in order. True if there were any.
  bool free_idle_receivers_ends() const;

  // The caller has the tail's lock, and those of the subscriptions that `has_lock` names. With
  // `is_window_shut`, it has made sure that a sole sender's next call takes the lock.
  void rebuild(Depth depth, const std::vector<bool>& has_lock, bool is_window_shut = false) const;

 private:
  [[nodiscard]] bool has_survivor(const Lock& lock, const Survivors& survivors) const;

  const Log& log_;
  IsDead is_dead_;
};

}  // namespace shmq::queues::log
