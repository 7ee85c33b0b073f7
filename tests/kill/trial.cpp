#include "tests/kill/trial.hpp"

#include <unistd.h>

#include <cstring>
#include <stdexcept>
#include <unordered_map>

#include "queues/segment/testing.hpp"

namespace shmq::test {
namespace {

constexpr std::uint32_t kPeers = 4;
constexpr shm::Nanos kRecoveryLimit = 250 * shm::kMillisecond;
constexpr shm::Nanos kLongestTry = 50 * shm::kMillisecond;

shmq_options options_for(const Setting& setting) {
  shmq_options options;
  shmq_options_init(&options);
  options.algorithm = setting.algorithm.name;
  options.capacity = kCapacity;
  options.max_message = setting.scenario.max_message;
  options.max_peers = kPeers;
  options.wait_policy = SHMQ_WAIT_SLEEP;
  return options;
}

Ledger::Order order_of(const shmq_algorithm_info& algorithm) {
  const std::string_view order = algorithm.order;
  if (order == "fifo") return Ledger::Order::fifo;
  return order == "relaxed" ? Ledger::Order::relaxed : Ledger::Order::per_producer;
}

std::size_t messages_at(Level level, bool for_receiver) {
  if (level == Level::empty) return for_receiver ? 1 : 0;
  if (level == Level::full) return for_receiver ? kCapacity : kCapacity - 1;
  return for_receiver ? 2 : 1;
}

// A lease can outlast waitpid(): if ps is reading the victim's memory just then, it is ps that
// frees the mapping. The simulated clock would not wait for that.
void await_lapse(queues::MappedQueue& queue, std::size_t leases_left) {
  constexpr int kMostWaits = 5000;
  const int fd = queue.segment().descriptor();
  for (int waits = 0; waits < kMostWaits; ++waits, usleep(1000)) {
    std::size_t held = 0;
    for (shm::LeaseId id = queue.control().last_lease.load(); id != 0; --id) {
      held += shm::is_held(fd, id) ? 1U : 0U;
    }
    if (held <= leases_left) return;
  }
}

}  // namespace

Trial::Trial(const Setting& setting)
    : setting_(setting), options_(options_for(setting)), survivor_(*ledger_, options_) {
  ledger_->begin(order_of(setting.algorithm), setting.algorithm.in_place, options_.max_message);
  queues::testing::first_ticket = 0;
  if (setting.scenario.start != Scenario::Start::no_queue) make_queue();
  // All attach before any dies, because attaching would repair.
  for (const auto& [scenario, position] : setting.forerunners) launch(*scenario);
  launch(setting.scenario);
  for (std::size_t i = 0; i < setting.forerunners.size(); ++i) {
    if (!victims_[i].run_to(setting.forerunners[i].second)) {
      throw std::runtime_error("a forerunner took another path");
    }
    kill(i);
  }
}

Trial::~Trial() { unlink(setting_.folder.segment(kQueueName).c_str()); }

void Trial::make_queue() {
  const bool for_receiver = setting_.scenario.receives;
  const bool is_wrap = setting_.level == Level::wrap;
  // At the wrap, the victim's first ticket is the last before zero.
  if (is_wrap) queues::testing::first_ticket = UINT64_MAX - (for_receiver ? 1 : 2);
  survivor_.create();
  sent_at_start_ = stats().sent;
  mapped_.emplace(shm::Location::of(nullptr, kQueueName), options_);

  // It leaves its roles, and its lane, to the first victim.
  Actor filler(*ledger_, options_);
  filler.open();
  filler.send();
  // Where the topology allows it, a live peer keeps a message through all that follows.
  if (is_wrap && std::string_view(setting_.algorithm.topology) == "mpmc") {
    survivor_.acquire();
  } else {
    filler.receive();
  }
  for (std::size_t i = 0; i < messages_at(setting_.level, for_receiver); ++i) {
    expect("set-up", "the result of a send", filler.send(), SHMQ_OK);
  }
}

void Trial::launch(const Scenario& scenario) {
  Actor& actor = actors_.emplace_back(*ledger_, options_);
  victims_.emplace_back(
      [&] {
        if (scenario.start == Scenario::Start::attached) actor.open();
      },
      [&] { scenario.act(actor); });
}

void Trial::kill(std::size_t victim) {
  victims_[victim].kill();
  // The survivor and each later victim may have a lease.
  if (mapped_) await_lapse(*mapped_, victims_.size() - victim);
  ledger_->is_in_call = false;
  ledger_->release_all(actors_[victim].who());
}

std::vector<Point> Trial::trace() {
  constexpr std::size_t kMostSteps = 1'000'000;
  Tracee& victim = victims_.back();
  const auto segment = mapped_ ? mapped_->segment().memory() : std::span<std::byte>();
  std::vector<std::byte> before(segment.begin(), segment.end());
  std::unordered_map<std::uint64_t, std::uint32_t> visits{{victim.address(), 1}};
  std::vector<Point> points;
  bool is_new_state = true;
  for (std::size_t steps = 0; victim.step(); ++steps) {
    if (steps == kMostSteps) throw std::runtime_error("the victim does not finish");
    const std::uint32_t visit = visits[victim.address()] += victim.is_midway() ? 0 : 1;
    const bool has_written =
        mapped_ && std::memcmp(before.data(), segment.data(), before.size()) != 0;
    if (has_written) std::memcpy(before.data(), segment.data(), before.size());
    // Between calls, the ledger changes.
    is_new_state = is_new_state || has_written || victim.made_system_call() || !ledger_->is_in_call;
    if (!ledger_->is_in_call || !(victim.is_in_own_code() || has_written)) continue;
    points.push_back({{victim.address(), visit, victim.is_midway()},
                      is_new_state,
                      mapped_ ? mapped_->control().gate.read() : 0});
    is_new_state = false;
  }
  return points;
}

std::string Trial::interrupt(Position position, Fate fate, const Sabotage& sabotage) {
  if (!victims_.back().run_to(position)) return "the victim took another path";
  if (fate == Fate::paused) {
    if (!mapped_) survivor_.create();
    make_traffic();
    if (mapped_) mapped_->control().gate.set(queues::Gate::kRebuildWanted);
    make_traffic();
    victims_.back().finish();
  }
  kill(victims_.size() - 1);
  if (sabotage) sabotage(*mapped_);
  if (survivor_.handle() == nullptr) survivor_.create();
  if (fate == Fate::killed_in_traffic) {
    make_traffic();
  } else {
    survivor_.recover();
  }
  // A dead peer's uncounted send cancels out an ack that has given up on a paused keeper.
  audit(fate != Fate::paused || setting_.forerunners.empty());
  return std::string(ledger_->first_fault());
}

// The first rounds come before any patrol, and meet the queue as the victim left it.
void Trial::make_traffic() {
  constexpr int kRounds = 5;
  constexpr int kQuickRounds = 2;
  const shm::Nanos start = shm::now();
  const auto in_time = [&](const auto& try_call) {
    const shm::Nanos called = shm::now();
    try_call();
    if (shm::now() - called > kLongestTry) ledger_->fault("late", "a call with no time to wait");
  };
  for (int round = 0; round < kRounds; ++round) {
    const shm::Nanos due = start + (kRecoveryLimit / kRounds * round);
    if (round >= kQuickRounds) VirtualClock::advance(std::max<shm::Nanos>(due - shm::now(), 0));
    in_time([&] { survivor_.send(); });
    in_time([&] { survivor_.acquire(); });
    if (round != 0) survivor_.ack_all();
  }
}

void Trial::audit(bool are_totals_exact) {
  const shmq_queue_stats repaired = stats();
  expect("leaked", "dead peers", repaired.dead_peers, 0);
  expect("leaked", "live peers", repaired.peers, 1);
  expect("stuck", "closed gates", repaired.recovering ? 1 : 0, 0);
  survivor_.ack_all();

  shmq_audit slots{};
  const std::uint64_t recoveries = stats().recoveries;
  expect("leaked", "the result of the check", shmq_check(survivor_.handle(), &slots), SHMQ_OK);
  expect("leaked", "repairs left to the check", stats().recoveries - recoveries, 0);
  expect("leaked", "free and waiting slots", slots.free + slots.waiting, slots.slots);
  expect("miscounted", "the depth", stats().depth, slots.waiting);

  std::uint64_t drained = 0;
  shmq_status end = SHMQ_OK;
  for (; drained <= slots.slots && (end = survivor_.acquire()) == SHMQ_OK; ++drained) {
    survivor_.ack_all();
  }
  expect("lost", "messages drained", drained, slots.waiting);
  const std::uint64_t messages = ledger_->settle();
  const shmq_queue_stats counted = stats();
  expect("stuck", "the last result", end, counted.shut_down ? SHMQ_SHUTDOWN : SHMQ_EMPTY);
  if (are_totals_exact) expect("miscounted", "sent", counted.sent - sent_at_start_, messages);
  expect("miscounted", "acked", counted.acked, counted.sent);
  expect("miscounted", "in flight and loans", counted.in_flight + counted.loans, 0);
  if (!counted.shut_down) audit_room();
  if (!mapped_) expect("leaked", "files", setting_.folder.files().size(), 1);
}

// Every peer record can be had, and every ring takes exactly its capacity, and gives it back.
void Trial::audit_room() {
  const auto fill_and_drain = [&](Actor& sender) {
    std::size_t sent = 0;
    while (sent <= kCapacity && sender.send() == SHMQ_OK) ++sent;
    expect("leaked", "messages that fit", sent, kCapacity);
    survivor_.acquire(kCapacity);
    survivor_.ack_all();
  };
  fill_and_drain(survivor_);
  std::deque<Actor> newcomers;
  while (newcomers.size() < kPeers - 1) {
    newcomers.emplace_back(*ledger_, options_).open();
    if (std::string_view(setting_.algorithm.topology) == "mpsc") fill_and_drain(newcomers.back());
  }
  ledger_->settle();
}

shmq_queue_stats Trial::stats() {
  shmq_queue_stats stats{};
  expect("failed call", "the result of stats", shmq_stats(survivor_.handle(), &stats), SHMQ_OK);
  return stats;
}

void Trial::expect(const char* kind, const char* what, std::uint64_t found, std::uint64_t wanted) {
  if (found == wanted) return;
  ledger_->fault(
      kind, std::string(what) + ": " + std::to_string(found) + ", not " + std::to_string(wanted));
}

}  // namespace shmq::test
