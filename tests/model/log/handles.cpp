// After log_peer.cpp: opening, subscribing and closing.
#include <utility>

#include "tests/model/log/world.hpp"

namespace shmq::model {

void World::close(Thread& thread) {
  Peer& peer = *thread.peer;
  while (!thread.held.empty()) ack(thread, true);
  while (!thread.loans.empty()) cancel(thread, true);
  if (sole_sender_ == &peer) sole_sender_ = nullptr;
  peer.sending->leave_end();
  if (peer.life == nullptr) return;
  if (thread.has_run) give_back_run(thread, false);
  if (peer.life->sole_receiver == &peer) peer.life->sole_receiver = nullptr;
  peer.receiving->leave_end();
  // A record passes on only when it has no stakes.
  if (std::exchange(peer.has_abandoned_run, false)) repair(thread.index, Turn::patrol);
}

// A new handle, in the same peer record.
void World::reopen(Thread& thread, Role role) {
  Peer& peer = *thread.peer;
  if (peer.lease != 0) close(thread);
  if (peer.life != nullptr && peer.life->subscribed.life.is(log::SubscriptionState::Kind::owned)) {
    unsubscribe(*peer.life);
  }
  peer.lease = ++last_lease_;
  log().peers[peer.index].lease.store(peer.lease);
  peer.key = Key(peer.index, peer.lease);
  peer.sending.emplace(log(), peer.key, role == Role::sole_sender);
  peer.receiving.emplace(log(), peer.key, role == Role::sole_receiver);
  join(peer, scenario_->options.is_topic ? nullptr : places_[0]);
}

// It keeps its subscription. If the end is taken, it gets a plain handle.
void World::become_sole(Thread& thread, Role role) {
  Peer& peer = *thread.peer;
  Life* const life = peer.life;
  if (role == Role::sole_receiver && life == nullptr) return;
  reopen(thread, role);
  if (scenario_->options.is_topic) join(peer, life);
  if (role == Role::plain) return;
  const Step step = role == Role::sole_sender
                        ? at_tail(thread, [&] { return peer.sending->take_end(); })
                        : at_head(thread, [&] { return peer.receiving->take_end(); });
  if (step != Step::done) {
    reopen(thread);
    if (scenario_->options.is_topic) join(peer, life);
    return;
  }
  const Peer*& owner = role == Role::sole_sender ? sole_sender_ : life->sole_receiver;
  require(std::exchange(owner, &peer) == nullptr, "an end has one owner");
  thread.has_run = peer.receiving->keeps_run();
  thread.next_in_run = 0;
  if (thread.has_run) life->ledger.begin_run();
}

void World::join(Peer& peer, Life* life) {
  peer.life = life;
  if (life != nullptr) peer.receiving->join(life->subscribed);
}

void World::subscribe(Thread& thread, bool is_private, bool is_lossy) {
  Peer& peer = *thread.peer;
  with_tail_lock(thread, [&] {
    // A sole sender goes on meanwhile.
    const log::Sequence next_before = log().tail.sequence.get();
    log::Refusal refusal{};
    const auto made =
        log::subscribe(log(), peer.key,
                       {is_private ? "" : "name", is_private ? peer.lease : 0, is_lossy}, refusal);
    if (!made) return;
    const log::Sequence first = log().subscriptions[made->index].sequence();
    require(first <= log().tail.sequence.get() && first + scenario_->options.history >= next_before,
            "a subscription starts with its history at most");
    places_[made->index] = &lives_.emplace_back(Life{*made, {machine_, first, is_lossy}});
    if (is_private) join(peer, places_[made->index]);
  });
}

void World::unsubscribe(Life& life) {
  life.ledger.end();
  log::end_subscription(log(), life.subscribed);
}

}  // namespace shmq::model
