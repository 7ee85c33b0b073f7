#include "tests/kill/capacity_stage.hpp"

#include "queues/segment/testing.hpp"

namespace shmq::test {
namespace {

constexpr std::uint32_t kPeers = 4;

shmq_options options_for(const shmq_algorithm_info& algorithm, const Scenario& scenario) {
  shmq_options options;
  shmq_options_init(&options);
  options.algorithm = algorithm.name;
  options.capacity = kCapacity;
  options.max_message = scenario.max_message;
  options.max_peers = kPeers;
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

}  // namespace

CapacityStage::CapacityStage(Ledger& ledger, const shmq_algorithm_info& algorithm,
                             const Scenario& scenario, Level level)
    : Stage(ledger, options_for(algorithm, scenario)),
      topology_(algorithm.topology),
      is_for_receiver_(scenario.receives),
      level_(level) {
  ledger_.begin({order_of(algorithm), algorithm.in_place, scenario.max_message});
  queues::testing::first_ticket = 0;
}

void CapacityStage::set_up() {
  const bool is_wrap = level_ == Level::wrap;
  // At the wrap, the victim's first ticket is the last before zero.
  if (is_wrap) queues::testing::first_ticket = UINT64_MAX - (is_for_receiver_ ? 1 : 2);
  make_queue();
  sent_at_start_ = stats().sent;

  // It leaves its roles, and its lane, to the first victim.
  Actor filler(ledger_, options_);
  filler.open();
  filler.send();
  // Where the topology allows it, a live peer keeps a message through all that follows.
  if (is_wrap && topology_ == "mpmc") {
    survivor().acquire();
  } else {
    filler.receive();
  }
  for (std::size_t i = 0; i < messages_at(level_, is_for_receiver_); ++i) {
    expect("set-up", "the result of a send", filler.send(), SHMQ_OK);
  }
}

void CapacityStage::play_round(int round, bool /*must_sends_succeed*/) {
  expect_prompt([&] { survivor().send(); });
  expect_prompt([&] { survivor().acquire(); });
  if (round != 0) survivor().ack_all();
}

void CapacityStage::audit(bool are_totals_exact) {
  expect_repaired();
  survivor().ack_all();
  const shmq_audit slots = expect_in_order();
  expect("miscounted", "the depth", stats().depth, slots.waiting);
  expect("lost", "messages drained", survivor().drain(), slots.waiting);
  ledger_.settle(ledger_.accounts().front());

  const shmq_queue_stats counted = stats();
  expect("stuck", "the last result", survivor().acquire(),
         counted.shut_down ? SHMQ_SHUTDOWN : SHMQ_EMPTY);
  if (are_totals_exact) {
    expect("miscounted", "sent", counted.sent - sent_at_start_, ledger_.least_sent());
  }
  expect("miscounted", "acked", counted.acked, counted.sent);
  expect("miscounted", "in flight and loans", counted.in_flight + counted.loans, 0);
  if (!counted.shut_down) audit_room();
}

// Every peer record can be had, and every ring takes exactly its capacity, and gives it back.
void CapacityStage::audit_room() {
  const auto fill_and_drain = [&](Actor& sender) {
    std::size_t sent = 0;
    while (sent <= kCapacity && sender.send() == SHMQ_OK) ++sent;
    expect("leaked", "messages that fit", sent, kCapacity);
    survivor().acquire(kCapacity);
    survivor().ack_all();
  };
  fill_and_drain(survivor());
  while (survivors() < kPeers) {
    Actor& newcomer = add_survivor(nullptr);
    if (topology_ == "mpsc") fill_and_drain(newcomer);
  }
  ledger_.settle(ledger_.accounts().front());
}

}  // namespace shmq::test
