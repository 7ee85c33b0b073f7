#include "tests/model/log/world.hpp"

#include "queues/log/backlog.hpp"
#include "queues/log/inspection.hpp"

namespace shmq::model {

std::string_view LogScenario::script(unsigned thread) const {
  if (thread >= scripts.size()) return {};
  const std::string_view whole = scripts[thread];
  return whole.substr(whole.find('|') + 1);
}

std::string LogScenario::describe() const {
  std::string text = std::string(name) + (options.is_topic ? ": a topic" : ": a queue");
  const auto add = [&](const char* option, std::uint64_t value) {
    if (value != 0) text += std::string(", ") + option + ' ' + std::to_string(value);
  };
  add("capacity", options.capacity);
  add("max_messages", options.max_messages);
  add("history", options.history);
  add("grows", options.grows ? 1 : 0);
  add("refusal_period", options.refusal_period);
  add("shares_handle", shares_handle ? 1 : 0);
  text += ", prelude \"" + prelude + "\", scripts";
  for (const std::string& each : scripts) text += ' ' + each;
  return text;
}

World::World(Machine& machine) : machine_(machine), segment_(machine) {
  lives_.reserve(kMostMessages);
  dead_.reserve(kMostMessages);
  for (Thread& thread : threads_) {
    thread.loans.reserve(kMostMessages);
    thread.held.reserve(kMostMessages);
  }
}

void World::require(bool is_true, const char* claim) const {
  if (!is_true) machine_.fail(claim);
}

// Whether every result follows from the calls that have ended.
bool World::is_exact() const { return machine_.is_sequentially_consistent() && !needs_rebuild_; }

log::Lock& World::take(log::Lock& lock, Key key) const {
  while (!lock.try_take(key)) {
    if (machine_.wait()) continue;
    machine_.fail("every lock is given up");
    break;
  }
  return lock;
}

void World::start(const LogScenario& scenario) {
  scenario_ = &scenario;
  segment_.format(scenario.options);
  lives_.clear();
  dead_.clear();
  places_ = {};
  gate_.give_up();
  count_ = {};
  last_sent_ = last_lease_ = last_id_ = 0;
  needs_rebuild_ = false;
  if (!scenario.options.is_topic) {
    lives_.push_back({log::kOnlySubscription, {machine_, log::kFirstSequence, false}});
    places_[0] = lives_.data();
  }
  for (std::uint32_t index = 0; index < kPeers; ++index) {
    Thread& thread = threads_[index];
    peers_[index].index = index;
    peers_[index].life = nullptr;
    thread.peer = &peers_[scenario.shares_handle && index != kOther ? 0 : index];
    thread.keeper = Key(0);
    thread.loans.clear();
    thread.held.clear();
    thread.doubt.reset();
    if (index < scenario.scripts.size() || index == kOther) reopen(thread);
  }
  for (const char letter : scenario.prelude) call(kOther, letter);
  for (unsigned thread = 0; thread < scenario.scripts.size(); ++thread) {
    const std::string& script = scenario.scripts[thread];
    for (std::size_t i = 0; i + 1 < script.size() - scenario.script(thread).size(); ++i) {
      call(thread, script[i]);
    }
  }
}

World::Step World::call(unsigned index, char letter) {
  Thread& thread = threads_[index];
  const std::size_t longest = log().layout.shape.max_message;
  switch (letter) {
    case 's':
    case 'S':
      return send(thread, letter == 's' ? kShort : longest, Look::cheap);
    case 't':
      return send(thread, 1, Look::close);
    case 'l':
    case 'L':
      return lend(thread, letter == 'l' ? kShort : longest);
    case 'c':
    case 'C':
      return commit(thread, letter == 'c' ? longest : kShort + (last_id_ % 2));
    case 'x':
    case 'X':
      return cancel(thread, letter == 'x');
    case 'r':
    case 'h':
      return receive(thread, letter == 'r');
    case 'a':
    case 'A':
      return ack(thread, letter == 'a');
    case 'q':
    case 'Q':
      return requeue(thread, letter == 'q');
    case 'g':
      give_back_memory(thread);
      break;
    case 'k':
      repair(index, true);
      break;
    case 'n':
    case 'N':
      subscribe(*thread.peer, false, letter == 'N');
      break;
    case 'j':
    case 'J':
      reopen(thread);
      join(*thread.peer, subscribe(*thread.peer, true, letter == 'J'));
      break;
    case 'u':
      if (thread.peer->life != nullptr) unsubscribe(*thread.peer->life);
      break;
    default:
      reopen(thread);
      join(*thread.peer, places_.at(static_cast<std::size_t>(letter - '0')));
  }
  return Step::done;
}

void World::settle(Thread& thread) {
  while (!thread.held.empty()) ack(thread, true);
  while (!thread.loans.empty()) cancel(thread, true);
}

// A new handle, in the same peer record.
void World::reopen(Thread& thread) {
  Peer& peer = *thread.peer;
  settle(thread);
  if (peer.life != nullptr && peer.life->subscribed.life.is(log::SubscriptionState::Kind::owned)) {
    unsubscribe(*peer.life);
  }
  log().peers[peer.index].lease.store(++last_lease_);
  peer.key = Key(peer.index, last_lease_);
  peer.receiver.emplace(log(), peer.index);
  join(peer, scenario_->options.is_topic ? nullptr : places_[0]);
}

void World::join(Peer& peer, Life* life) {
  peer.life = life;
  if (life != nullptr) peer.receiver->join(life->subscribed.index, life->subscribed.life);
}

World::Life* World::subscribe(Peer& peer, bool is_private, bool is_lossy) {
  const log::Unlocker unlocker(take(log().tail.lock, peer.key));
  const std::uint64_t owner = is_private ? log().peers[peer.index].lease.load() : 0;
  log::Refusal refusal{};
  const auto made =
      log::subscribe(log(), peer.key, {is_private ? "" : "name", owner, is_lossy}, refusal);
  if (!made) return nullptr;
  const log::Sequence first = log().subscriptions[made->index].sequence();
  const log::Sequence next = log().tail.sequence.get();
  require(first <= next && next - first <= scenario_->options.history,
          "a subscription starts with its history at most");
  return places_[made->index] = &lives_.emplace_back(Life{*made, {machine_, first, is_lossy}});
}

void World::unsubscribe(Life& life) {
  life.ledger.end();
  log::end_subscription(log(), life.subscribed);
}

bool World::may_miss_wake(unsigned thread, queues::Side side) const {
  if (log().tail.lock.holder()) return true;
  const auto is_locked = [](const log::Subscription& each) { return bool(each.lock.holder()); };
  return side == queues::kReceive ? is_locked(threads_[thread].peer->receiver->subscription())
                                  : std::ranges::any_of(log().subscriptions, is_locked);
}

bool World::may_have_made_room(unsigned thread) const {
  return threads_[thread].peer->receiver->may_have_made_room(threads_[thread].last_done);
}

void World::require_clean_audit() {
  std::vector<log::Owner> owners;
  owners.reserve(kPeers);
  for (const Peer& peer : peers_) {
    owners.push_back(is_dead(peer.key) ? log::Owner::dead : log::Owner::alive);
  }
  const shmq_audit audit = log::audit(log(), owners);
  require(audit.misplaced + audit.orphaned == 0, "the audit is clean");
}

void World::require_all_room() {
  Thread& other = threads_[kOther];
  const log::Reclaimer reclaimer(log(), other.peer->key);
  while (reclaimer.squeeze(Look::close)) continue;
  reclaimer.free_unpinned(log::Reclaimer::kAll);
  require(log().tail.used_units.get() == 0, "no room leaks");
  const std::uint64_t bound = scenario_->options.is_topic ? 0 : log().layout.bound;
  for (std::uint64_t sent = 0; sent < std::max<std::uint64_t>(bound, 1); ++sent) {
    require(call(kOther, sent == 0 ? 'S' : 's') == Step::done, "no room leaks");
  }
  require(bound == 0 || call(kOther, 't') == Step::none, "the bound holds");
}

void World::finish() {
  segment_.stop_refusing();
  if (needs_rebuild_) repair(kOther, false);
  require_clean_audit();
  for (Thread& thread : threads_) settle(thread);
  Thread& other = threads_[kOther];
  const log::Sequence last = log().tail.sequence.get() - 1;
  require(last == last_sent_ || (last == last_sent_ + 1 && !dead_.empty()), "no send is undone");
  for (Life* life : places_) {
    if (life == nullptr) continue;
    const std::uint32_t place = life->subscribed.index;
    if (log().subscriptions[place].life() != life->subscribed.life) continue;
    const log::Backlog backlog = log::backlog_of(log(), place);
    other.peer->life = nullptr;
    reopen(other);
    join(*other.peer, life);
    std::uint64_t drained = 0;
    while (drained < kMostMessages && receive(other, true) == Step::done) ++drained;
    require(backlog.waiting == drained && backlog.held == 0, "the backlog is exact at rest");
    life->ledger.close(last, backlog.missed);
  }
  require_clean_audit();
  require_all_room();
}

}  // namespace shmq::model
