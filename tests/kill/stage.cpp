#include "tests/kill/stage.hpp"

#include <algorithm>
#include <string>

#include "tests/kill/virtual_clock.hpp"

namespace shmq::test {

Stage::Stage(Ledger& ledger, const shmq_options& options) : ledger_(ledger), options_(options) {
  options_.wait_policy = SHMQ_WAIT_SLEEP;
  survivors_.emplace_back(ledger_, options_);
}

void Stage::make_queue() {
  survivor().create();
  mapped_.emplace(shm::Location::of(nullptr, kQueueName), options_);
}

Actor& Stage::add_survivor(const char* subscription) {
  Actor& added = survivors_.emplace_back(ledger_, options_, subscription);
  added.open();
  return added;
}

// The first rounds come before any patrol, and meet the queue as the victim left it.
void Stage::make_traffic(bool must_sends_succeed) {
  constexpr shm::Nanos kRecoveryLimit = 250 * shm::kMillisecond;
  constexpr int kRounds = 5;
  constexpr int kQuickRounds = 2;
  const shm::Nanos start = shm::now();
  for (int round = 0; round < kRounds; ++round) {
    const shm::Nanos due = start + (kRecoveryLimit / kRounds * round);
    if (round >= kQuickRounds) VirtualClock::advance(std::max<shm::Nanos>(due - shm::now(), 0));
    play_round(round, must_sends_succeed);
  }
}

void Stage::expect_repaired() {
  const shmq_queue_stats repaired = stats();
  expect("leaked", "dead peers", repaired.dead_peers, 0);
  expect("leaked", "live peers", repaired.peers, survivors());
  expect("stuck", "closed gates", repaired.recovering ? 1 : 0, 0);
}

shmq_audit Stage::expect_in_order() {
  shmq_audit slots{};
  const std::uint64_t recoveries = stats().recoveries;
  expect("leaked", "the result of the check", shmq_check(survivor().handle(), &slots), SHMQ_OK);
  expect("leaked", "repairs left to the check", stats().recoveries - recoveries, 0);
  expect("leaked", "free and waiting slots", slots.free + slots.waiting, slots.slots);
  return slots;
}

shmq_queue_stats Stage::stats() {
  shmq_queue_stats stats{};
  expect("failed call", "the result of stats", shmq_stats(survivor().handle(), &stats), SHMQ_OK);
  return stats;
}

void Stage::expect(const char* kind, const char* what, std::uint64_t found, std::uint64_t wanted) {
  if (found == wanted) return;
  ledger_.fault(
      kind, std::string(what) + ": " + std::to_string(found) + ", not " + std::to_string(wanted));
}

}  // namespace shmq::test
