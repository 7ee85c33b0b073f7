#include "tests/kill/scenarios.hpp"

#include <stdexcept>
#include <string>

#include "tests/kill/virtual_clock.hpp"

namespace shmq::test {
namespace {

constexpr shm::Nanos kOneSleep = 5 * shm::kMicrosecond;
// Too long to share a cache line with its header.
constexpr std::size_t kMediumMessage = 100;

void send(Actor& victim) {
  victim.send();
  victim.send(kUsualLength, kOneSleep);
}

void receive(Actor& victim) {
  victim.receive();
  victim.receive(kOneSleep);
}

// In an in-place ring, the cancel leaves a hole in front of the commit.
void lend(Actor& victim) {
  victim.reserve();
  victim.reserve();
  victim.commit_newest();
  victim.cancel_oldest();
}

void requeue_then_ack(Actor& victim) {
  victim.acquire();
  victim.requeue_newest();
  victim.acquire();
  victim.ack_all();
}

void receive_batch(Actor& victim) {
  victim.acquire(3);
  victim.ack_all();
}

void send_last(Actor& victim) {
  victim.send();
  victim.shutdown();
}

void hoard(Actor& victim) {
  victim.reserve();
  victim.acquire(2);
}

void hoard_then_close(Actor& victim) {
  hoard(victim);
  victim.close();
}

void copy_in_and_out(Actor& victim) {
  victim.send();
  victim.receive();
}

void patrol(Actor& victim) {
  VirtualClock::advance(shm::kSecond);
  victim.send();
}

void send_batch(Actor& victim) { victim.send_batch({kUsualLength, kUsualLength, kUsualLength}); }
void recover(Actor& victim) { victim.recover(); }
void attach(Actor& victim) { victim.open(); }
void detach(Actor& victim) { victim.close(); }
void create(Actor& victim) { victim.create(); }
void peek(Actor& victim) { victim.peek(); }

using Start = Scenario::Start;

// clang-format off
constexpr std::array kScenarios{
    Scenario{.name = "send", .act = send},
    Scenario{.name = "reserve, commit, cancel", .act = lend, .max_message = kMediumMessage},
    Scenario{.name = "send batch", .act = send_batch},
    Scenario{.name = "receive", .act = receive, .receives = true},
    Scenario{.name = "acquire, requeue, ack", .act = requeue_then_ack, .receives = true, .max_message = kMediumMessage},
    Scenario{.name = "acquire batch, ack batch", .act = receive_batch, .receives = true},
    Scenario{.name = "shutdown", .act = send_last, .is_generic = true},
    Scenario{.name = "hoard", .act = hoard, .receives = true, .is_long = true, .is_generic = true},
    Scenario{.name = "large copy", .act = copy_in_and_out, .is_long = true, .is_generic = true, .max_message = Ledger::kLongestCopy},
    Scenario{.name = "peek", .act = peek, .is_long = true, .is_generic = true},
    Scenario{.name = "attach", .act = attach, .is_long = true, .is_generic = true, .start = Start::detached},
    Scenario{.name = "close", .act = detach, .is_long = true, .is_generic = true},
    Scenario{.name = "close with a loan and messages", .act = hoard_then_close, .receives = true, .is_long = true},
    Scenario{.name = "recover", .act = recover, .receives = true, .is_long = true, .after = "hoard"},
    Scenario{.name = "patrol after a sender", .act = patrol, .is_long = true, .after = "send batch"},
    Scenario{.name = "take over a recovery", .act = recover, .receives = true, .is_long = true, .after = "recover"},
    Scenario{.name = "create", .act = create, .is_long = true, .is_generic = true, .start = Start::no_queue},
};
// clang-format on

}  // namespace

std::span<const Scenario> capacity_scenarios() { return kScenarios; }

const Scenario& scenario_named(std::string_view name) {
  for (const auto scenarios :
       {capacity_scenarios(), sized_scenarios(), topic_scenarios(), shortcut_scenarios()}) {
    for (const Scenario& scenario : scenarios) {
      if (name == scenario.name) return scenario;
    }
  }
  throw std::invalid_argument("no scenario " + std::string(name));
}

}  // namespace shmq::test
