// After log_repair.cpp, with a keeper who waits for as long as it takes.
#include <utility>

#include "queues/log/inspection.hpp"
#include "tests/model/log/world.hpp"

namespace shmq::model {

void World::kill(unsigned index) {
  Thread& thread = threads_[index];
  Peer& peer = *thread.peer;
  needs_rebuild_ = true;
  peer.lease = 0;
  dead_.push_back(peer.key);
  if (thread.keeper) dead_.push_back(thread.keeper);
  if (sole_sender_ == &peer) sole_sender_ = nullptr;
  if (thread.sending != 0) sent_.push_back(cut_short_ = std::exchange(thread.sending, 0));
  if (Life* life = peer.life) {
    for (const log::Delivery& each : thread.held) life->ledger.requeue(each.sequence);
    if (thread.doubt) life->ledger.cut_short(thread.doubt->sequence, thread.doubt->may_be_acked);
    if (std::exchange(thread.has_run, false)) life->ledger.leave_run_to_keeper();
    if (life->subscribed.life.is(log::SubscriptionState::Kind::owned)) life->ledger.end();
    if (life->sole_receiver == &peer) life->sole_receiver = nullptr;
  }
  thread.loans.clear();
  thread.held.clear();
  thread.doubt.reset();
}

bool World::is_dead(Key key) const { return std::ranges::find(dead_, key) != dead_.end(); }

void World::take_gate(Key key) {
  while (!gate_.try_take(key)) {
    if (const Key holder = gate_.holder(); is_dead(holder) && gate_.try_take(key, holder)) return;
    if (!machine_.wait()) return machine_.fail("every lock is given up");
  }
}

bool World::seize(log::Lock& lock, const log::Keeper& keeper, Key key) const {
  while (!lock.try_take(key)) {
    if (keeper.has_dead_holder(lock)) return true;
    if (machine_.wait()) continue;
    machine_.fail("every lock is given up");
    break;
  }
  return false;
}

bool World::shut_window() const {
  if (!log().has_open_window()) return true;
  log().tail.limit.store(0, queues::seq_cst);
  machine_.drain();
  return log().tail.window.get() != log::Window::in_call;
}

void World::repair(unsigned thread, Turn turn) {
  const Key key = threads_[thread].keeper = Key(Key::kKeeper, ++last_lease_);
  const log::Keeper keeper(log(), [this](std::uint64_t lease) {
    return std::ranges::find(peers_, lease, &Peer::lease) == peers_.end();
  });
  take_gate(key);
  const std::array<Life*, kPlaces> lives = places_;
  std::array<unsigned, kPlaces> runs_left{};
  for (std::uint32_t place = 0; place < kPlaces; ++place) {
    if (lives[place] != nullptr) runs_left[place] = lives[place]->ledger.runs_left();
  }
  // A keeper's death in a rebuild counts as damage.
  const bool is_damaged = is_rebuilding_ || turn == Turn::rebuild_after_damage;
  keeper.end_orphaned_subscriptions();
  std::vector<bool> has_lock = keeper.find_hurt_subscriptions(true);
  bool rebuilds = is_damaged || turn == Turn::rebuild || keeper.is_tail_hurt(true);
  for (std::uint32_t place = 0; place < has_lock.size(); ++place) {
    rebuilds = rebuilds || has_lock[place];
    has_lock[place] = has_lock[place] || is_damaged || turn != Turn::patrol;
    if (has_lock[place] && seize(log().subscriptions[place].lock, keeper, key)) rebuilds = true;
  }
  if (!rebuilds && turn == Turn::patrol && !keeper.has_dead_holder(log().tail.lock)) {
    return gate_.give_up();
  }
  if (seize(log().tail.lock, keeper, key)) rebuilds = true;
  for (std::uint32_t place = 0; place < has_lock.size(); ++place) {
    if (has_lock[place] || !keeper.has_dead_holder(log().subscriptions[place].lock)) continue;
    has_lock[place] = rebuilds = true;
  }
  if (rebuilds) {
    const bool is_window_shut = turn == Turn::rebuild_after_damage && shut_window();
    is_rebuilding_ = true;
    keeper.rebuild(is_damaged ? log::Depth::after_damage : log::Depth::after_death, has_lock,
                   is_window_shut);
    is_rebuilding_ = false;
  }
  if (turn == Turn::audit) require(audit().misplaced == 0, "the audit is clean");
  log().tail.lock.give_up();
  for (std::uint32_t place = 0; place < has_lock.size(); ++place) {
    if (!has_lock[place]) continue;
    if (lives[place] != nullptr) lives[place]->ledger.repair_runs(runs_left[place]);
    log().subscriptions[place].lock.give_up();
  }
  gate_.give_up();
}

shmq_audit World::audit() const {
  std::vector<log::Owner> owners;
  owners.reserve(kPeers);
  for (const Peer& peer : peers_) {
    owners.push_back(peer.lease == 0 ? log::Owner::dead : log::Owner::alive);
  }
  return log::audit(log(), owners);
}

void World::require_clean_audit() const {
  const shmq_audit found = audit();
  require(found.misplaced + found.orphaned == 0 && !log::has_strays(log()), "the audit is clean");
}

}  // namespace shmq::model
