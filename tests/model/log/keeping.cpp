// After log_repair.cpp, with a keeper who waits for as long as it takes.
#include "queues/log/rebuild.hpp"
#include "tests/model/log/world.hpp"

namespace shmq::model {

void World::kill(unsigned index) {
  Thread& thread = threads_[index];
  needs_rebuild_ = true;
  dead_.push_back(thread.peer->key);
  if (thread.keeper) dead_.push_back(thread.keeper);
  if (Life* life = thread.peer->life) {
    for (const log::Delivery& each : thread.held) life->ledger.requeue(each.sequence);
    if (thread.doubt) life->ledger.cut_short(thread.doubt->sequence, thread.doubt->may_be_acked);
  }
  thread.loans.clear();
  thread.held.clear();
  thread.doubt.reset();
}

bool World::is_dead(Key key) const { return std::ranges::find(dead_, key) != dead_.end(); }

// Takes a lock, or adopts it from the dead.
void World::seize(log::Lock& lock, Key key) const {
  while (!lock.try_take(key)) {
    const Key holder = lock.holder();
    if (is_dead(holder) && (&lock != &gate_ || lock.try_take(key, holder))) return;
    if (!machine_.wait()) return machine_.fail("every lock is given up");
  }
}

bool World::is_hurt(std::uint32_t place) const {
  const log::Subscription& subscription = log().subscriptions[place];
  return subscription.abandoned.get() != 0 || is_dead(subscription.lock.holder()) ||
         std::ranges::any_of(peers_, [&](const Peer& peer) {
           return is_dead(peer.key) && log().subscription_of(peer.index) == place &&
                  log().receivers[peer.index].held().count() != 0;
         });
}

void World::rebuild(const std::array<bool, kPlaces>& has_lock) {
  log::Survivors survivors(kPeers);
  for (const Peer& peer : peers_) survivors[peer.index] = !is_dead(peer.key);
  const log::Survey survey = log::rebuild_tail(log(), survivors, log::Depth::after_death);
  for (std::uint32_t place = 0; place < log().subscriptions_in_use(); ++place) {
    if (!has_lock[place]) continue;
    log::rebuild_subscription(log(), survey, place, survivors, log::Depth::after_death);
  }
  for (const Peer& peer : peers_) {
    if (survivors[peer.index]) continue;
    const std::uint64_t lease = log().peers[peer.index].lease.load();
    for (std::uint32_t place = 0; place < log().subscriptions_in_use(); ++place) {
      const log::SubscriptionState life = log().subscriptions[place].life();
      if (log().subscriptions[place].owner.get() != lease) continue;
      log::end_subscription(log(), {place, life});
    }
    const auto place = log().subscription_of(peer.index);
    if (place && has_lock[*place]) log().receivers[peer.index].lease.replace(lease, 0);
  }
}

void World::repair(unsigned thread, bool rebuilds_all) {
  const Key key = threads_[thread].keeper = Key(Key::kKeeper, ++last_lease_);
  const std::uint32_t places = log().layout.subscription_count;
  seize(gate_, key);
  std::array<bool, kPlaces> has_lock{};
  for (std::uint32_t place = 0; place < places; ++place) {
    has_lock[place] = rebuilds_all || is_hurt(place);
    if (has_lock[place]) seize(log().subscriptions[place].lock, key);
  }
  seize(log().tail.lock, key);
  for (std::uint32_t place = 0; place < places; ++place) {
    has_lock[place] = has_lock[place] || is_dead(log().subscriptions[place].lock.holder());
  }
  rebuild(has_lock);
  log().tail.lock.give_up();
  for (std::uint32_t place = 0; place < places; ++place) {
    if (has_lock[place]) log().subscriptions[place].lock.give_up();
  }
  gate_.give_up();
}

}  // namespace shmq::model
