#include "tests/model/log/world.hpp"

#include "queues/log/backlog.hpp"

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
  add("per_block", options.per_block);
  add("format", options.has_shortcuts ? 3 : 2);
  add("shares_handle", shares_handle ? 1 : 0);
  text += ", prelude \"" + prelude + "\", scripts";
  for (const std::string& each : scripts) text += ' ' + each;
  return text;
}

World::World(Machine& machine) : machine_(machine), segment_(machine) {
  lives_.reserve(kMostMessages);
  dead_.reserve(kMostMessages);
  receipts_.reserve(kMostMessages);
  sent_.reserve(kMostMessages);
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

void World::start(const LogScenario& scenario) {
  scenario_ = &scenario;
  segment_.format(scenario.options);
  lives_.clear();
  dead_.clear();
  receipts_.clear();
  sent_.clear();
  places_ = {};
  arrived_ = {};
  sole_sender_ = nullptr;
  gate_.give_up();
  count_ = {};
  last_sent_ = last_lease_ = last_id_ = cut_short_ = 0;
  needs_rebuild_ = is_rebuilding_ = is_shut_down_ = are_senders_done_ = false;
  if (!scenario.options.is_topic) {
    lives_.push_back({log::kOnlySubscription, {machine_, log::kFirstSequence, false}});
    places_[0] = lives_.data();
  }
  for (std::uint32_t index = 0; index < kPeers; ++index) {
    Thread& thread = threads_[index];
    peers_[index].index = index;
    peers_[index].lease = 0;
    peers_[index].life = nullptr;
    peers_[index].has_abandoned_run = false;
    thread.index = index;
    thread.peer = &peers_[scenario.shares_handle && index != kOther ? 0 : index];
    thread.keeper = Key(0);
    thread.loans.clear();
    thread.held.clear();
    thread.doubt.reset();
    thread.sending = 0;
    thread.has_run = false;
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
    case 'T':
      return send(thread, kShort, Look::close, true);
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
      return receive(thread);
    case 'h':
      return acquire(thread);
    case 'p':
      return poll(thread, "aaaa");
    case 'P':
    case 'Y':
      return poll(thread, "a", letter == 'Y');
    case 'w':
      return poll(thread, "hah");
    case 'y':
      return poll(thread, "qa");
    case 'e':
      return look_for_end(thread);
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
      repair(index, Turn::rebuild);
      break;
    case 'K':
      repair(index, Turn::rebuild_after_damage);
      break;
    case 'v':
      repair(index, Turn::audit);
      break;
    case 'i':
      check_receipts(thread);
      break;
    case 'z':
      is_shut_down_ = true;
      log::shut_down(log(), [this] { machine_.drain(); });
      break;
    case 'o':
    case 'O':
      become_sole(thread, letter == 'o' ? Role::sole_sender : Role::sole_receiver);
      break;
    case '-':
      become_sole(thread, Role::plain);
      break;
    case 'n':
    case 'N':
      subscribe(thread, false, letter == 'N');
      break;
    case 'j':
    case 'J':
      reopen(thread);
      subscribe(thread, true, letter == 'J');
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

bool World::may_miss_wake(unsigned thread, queues::Side side) const {
  return log::is_call_under_way(log(), side,
                                threads_[thread].peer->receiving->receiver().subscription());
}

bool World::has_unfenced_calls(queues::Side side) const {
  return log::has_unfenced_calls(log(), side);
}

void World::require_all_room() {
  Thread& other = threads_[kOther];
  const log::Reclaimer reclaimer(log(), other.peer->key);
  while (reclaimer.squeeze(Look::close)) continue;
  reclaimer.free_unpinned(log::Reclaimer::kAll);
  const bool has_spare = log().tail.spare.get() != log::kNoBlock;
  require(log().tail.used_units.get() == (has_spare ? log::Spare::units(log().layout) : 0),
          "no room leaks");
  const std::uint64_t bound = scenario_->options.is_topic ? 0 : log().layout.bound;
  for (std::uint64_t sent = 0; sent < std::max<std::uint64_t>(bound, 1); ++sent) {
    require(call(kOther, sent == 0 ? 'S' : 's') == Step::done, "no room leaks");
  }
  require(bound == 0 || call(kOther, 't') == Step::none, "the bound holds");
}

void World::finish() {
  segment_.stop_refusing();
  if (needs_rebuild_) repair(kOther, Turn::patrol);
  require_clean_audit();
  for (Thread& thread : threads_) {
    if (thread.peer->lease != 0) close(thread);
  }
  Thread& other = threads_[kOther];
  const log::Sequence last = log().tail.sequence.get() - 1;
  for (Life* life : places_) {
    if (life == nullptr) continue;
    const std::uint32_t place = life->subscribed.index;
    if (log().subscriptions[place].life() != life->subscribed.life) continue;
    const log::Backlog backlog = log::backlog_of(log(), place);
    other.peer->life = nullptr;
    reopen(other);
    join(*other.peer, life);
    std::uint64_t drained = 0;
    while (drained < kMostMessages && receive(other) == Step::done) ++drained;
    require(backlog.waiting == drained && backlog.held == 0, "the backlog is exact at rest");
    life->ledger.close(last, backlog.missed);
  }
  require_order_of_sends(last);
  require_clean_audit();
  for (std::uint32_t peer = 0; peer < kOther; ++peer) {
    require(
        !log::is_in_call(log(), peer) && (peers_[peer].lease != 0 || !log::has_stakes(log(), peer)),
        "the dead leave nothing behind");
  }
  log().gate.clear(log::SharedGate::kShutdown | log::SharedGate::kShuttingDown);
  are_senders_done_ = false;
  require_all_room();
}

}  // namespace shmq::model
