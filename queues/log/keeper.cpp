#include "queues/log/keeper.hpp"

#include "queues/log/run.hpp"
#include "queues/log/spare.hpp"
#include "queues/log/subscriptions.hpp"

namespace shmq::queues::log {
namespace {

bool is_private_to(const Subscription& subscription, std::uint64_t lease) {
  return subscription.life().is(SubscriptionState::Kind::owned) &&
         subscription.owner.get() == lease;
}

bool has_messages(const ReceiverRecord& receiver) {
  return !Run::of(receiver).is_over() || receiver.held().count() != 0;
}

// Only damage opens a window that nobody owns, or lends the spare to nobody.
bool has_stray_words(const Log& log) {
  const SpareLoan spare = SpareLoan::of(log);
  const bool has_no_lender =
      spare && (spare.peer() >= log.peers.size() || log.peers[spare.peer()].lease.load() == 0);
  return (has_no_lender && SpareLoan::of(log).word() == spare.word()) ||
         (log.has_open_window() && !log.tail.owner.holder() && log.has_open_window());
}

}  // namespace

bool is_in_call(const Log& log, std::uint32_t peer) {
  const Lock::Key key = log.key_of(peer);
  const auto index = log.subscription_of(peer);
  return log.tail.lock.holder() == key ||
         (log.tail.owner.holder() == key && log.tail.window.get() == Window::in_call) ||
         (index && log.subscriptions[*index].lock.holder() == key);
}

bool has_stakes(const Log& log, std::uint32_t peer) {
  const Lock::Key key = log.key_of(peer);
  if (is_in_call(log, peer) || loans_of(log, peer) != 0 || log.tail.owner.holder() == key) {
    return true;
  }
  const auto index = log.subscription_of(peer);
  return index && (has_messages(log.receivers[peer]) || log.extra(*index).owner.holder() == key ||
                   is_private_to(log.subscriptions[*index], log.receivers[peer].lease.get()));
}

bool has_strays(const Log& log) {
  const bool has_keeper = log.gate.has(SharedGate::kKeeper);
  const auto is_stray = [&](const Lock& lock) {
    const Lock::Key key = lock.holder();
    if (!key || (has_keeper && key.peer() == Lock::Key::kKeeper)) return false;
    return log.lease_of(key) == 0 && lock.holder() == key;
  };
  for (std::uint32_t index = 0; index < log.subscriptions.size(); ++index) {
    const Subscription& each = log.subscriptions[index];
    if (is_stray(each.lock) || is_stray(log.extra(index).owner) || each.abandoned.get() != 0) {
      return true;
    }
  }
  return is_stray(log.tail.lock) || is_stray(log.tail.owner) ||
         log.tail.has_abandoned_loan.get() != 0 || has_stray_words(log);
}

bool Keeper::has_dead_holder(const Lock& lock) const {
  const Lock::Key key = lock.holder();
  if (!key) return false;
  const std::uint64_t lease = log_.lease_of(key);
  return (lease == 0 || is_dead_(lease)) && lock.holder() == key;
}

bool Keeper::is_tail_hurt(bool for_any_death) const {
  for (std::uint32_t peer = 0; for_any_death && peer < log_.peers.size(); ++peer) {
    const std::uint64_t lease = log_.peers[peer].lease.load();
    if (lease != 0 && loans_of(log_, peer) != 0 && is_dead_(lease)) return true;
  }
  return log_.tail.has_abandoned_loan.get() != 0 || has_dead_holder(log_.tail.owner) ||
         has_stray_words(log_);
}

std::vector<bool> Keeper::find_hurt_subscriptions(bool for_any_death) const {
  std::vector<bool> is_hurt(log_.subscriptions.size());
  for (std::uint32_t index = 0; index < is_hurt.size(); ++index) {
    const Subscription& subscription = log_.subscriptions[index];
    is_hurt[index] = subscription.abandoned.get() != 0 || has_dead_holder(subscription.lock) ||
                     has_dead_holder(log_.extra(index).owner);
  }
  for (std::uint32_t peer = 0; for_any_death && peer < log_.peers.size(); ++peer) {
    const auto index = log_.subscription_of(peer);
    if (index && has_messages(log_.receivers[peer]) && is_dead_(log_.receivers[peer].lease.get())) {
      is_hurt[*index] = true;
    }
  }
  return is_hurt;
}

bool Keeper::end_orphaned_subscriptions() const {
  bool has_ended_any = false;
  for (std::uint32_t index = 0; index < log_.subscriptions_in_use(); ++index) {
    const SubscriptionState life = log_.subscriptions[index].life();
    if (life.is(SubscriptionState::Kind::owned) &&
        is_dead_(log_.subscriptions[index].owner.get())) {
      end_subscription(log_, {index, life});
      has_ended_any = true;
    }
  }
  return has_ended_any;
}

bool Keeper::free_idle_receivers_ends() const {
  bool has_freed_any = false;
  for (std::uint32_t index = 0; index < log_.subscriptions_in_use(); ++index) {
    Lock& owner = log_.extra(index).owner;
    const Lock::Key key = owner.holder();
    if (log_.lease_of(key) != 0 && has_dead_holder(owner) &&
        !has_messages(log_.receivers[key.peer()])) {
      has_freed_any = owner.try_take(Lock::Key(0), key) || has_freed_any;
    }
  }
  return has_freed_any;
}

bool Keeper::has_survivor(const Lock& lock, const Survivors& survivors) const {
  const Lock::Key key = lock.holder();
  return log_.lease_of(key) != 0 && survivors[key.peer()];
}

void Keeper::rebuild(Depth depth, const std::vector<bool>& has_lock, bool is_window_shut) const {
  // A peer that dies after this look keeps its stakes until the next rebuild.
  std::vector<std::uint64_t> fallen(log_.peers.size());
  Survivors survivors(log_.peers.size());
  for (std::uint32_t peer = 0; peer < log_.peers.size(); ++peer) {
    const std::uint64_t lease = log_.peers[peer].lease.load();
    if (lease == 0 || !has_stakes(log_, peer)) continue;
    survivors[peer] = !is_dead_(lease);
    fallen[peer] = survivors[peer] ? 0 : lease;
  }
  const bool has_sole_sender = has_survivor(log_.tail.owner, survivors);
  const Survey survey = rebuild_tail(log_, survivors, depth,
                                     has_sole_sender && !is_window_shut && log_.has_open_window());
  if (!has_sole_sender) {
    log_.tail.window.set(Window::closed);
    log_.tail.owner.give_up();
  }

  for (std::uint32_t index = 0; index < log_.subscriptions.size(); ++index) {
    if (!has_lock[index]) continue;
    Survivors holders(survivors.size());
    for (std::uint32_t peer = 0; peer < holders.size(); ++peer) {
      holders[peer] = survivors[peer] && log_.subscription_of(peer) == index;
    }
    if (index < log_.subscriptions_in_use()) {
      rebuild_subscription(log_, survey, index, holders, depth);
    }
    if (Lock& owner = log_.extra(index).owner; !has_survivor(owner, holders)) owner.give_up();
  }
  // A record may pass on as soon as its last stake is clear. Its next peer gets none while we
  // have these locks.
  for (std::uint32_t peer = 0; peer < log_.peers.size(); ++peer) {
    if (fallen[peer] == 0) continue;
    log_.peers[peer].loans.store(0);
    const auto index = log_.subscription_of(peer);
    if (!index) continue;
    if (is_private_to(log_.subscriptions[*index], fallen[peer])) {
      end_subscription(log_, {*index, log_.subscriptions[*index].life()});
    }
    if (has_lock[*index]) log_.receivers[peer].lease.replace(fallen[peer], 0);
  }
  // One that died while it subscribed has no receiver's record to name it.
  end_orphaned_subscriptions();
}

}  // namespace shmq::queues::log
