// Many peers under ThreadSanitizer. That tool cannot connect two mappings of a segment, so the
// peers here are threads on one MappedQueue. tsan.sh builds and runs this.
#include <array>
#include <thread>

#include "queues/peer/log_calls.hpp"
#include "queues/peer/slot_calls.hpp"
#include "queues/recovery/audit.hpp"
#include "tests/model/tsan_traffic.hpp"

namespace {

bool weakens_release = false;

}  // namespace

// The linker sends the library's atomic stores through here, so a bug needs no second build.
extern "C" void __real___tsan_atomic64_store(void* word, std::uint64_t value, int order);
extern "C" void __wrap___tsan_atomic64_store(void* word, std::uint64_t value, int order) {
  const bool is_weakened = weakens_release && order == __ATOMIC_RELEASE;
  __real___tsan_atomic64_store(word, value, is_weakened ? __ATOMIC_RELAXED : order);
}

// This hint reads a header with no lock, where a sender may be writing a payload by now.
extern "C" const char* __tsan_default_suppressions() { return "race:log::Receiver::looks_empty"; }

namespace shmq::model {
namespace {

using namespace queues;

constexpr std::uint32_t kEach = 400;

// With no `subscription`, one that receives from a topic starts a lossy one of its own.
template <class AnyPeer>
struct Handle {
  Handle(MappedQueue& queue, shmq_wait_policy policy, std::optional<log::Subscribed> subscription)
      : recoverer(queue) {
    if constexpr (std::is_same_v<AnyPeer, LogPeer>) {
      peer.emplace(queue, recoverer, to_c({.wait_policy = policy, .lossy = true}), subscription);
    } else {
      peer.emplace(queue, recoverer, to_c({.wait_policy = policy}));
    }
  }
  Recoverer recoverer;
  std::optional<AnyPeer> peer;
};

template <class AnyPeer>
class Traffic {
 public:
  Traffic(const QueueKind& kind, shmq_wait_policy policy)
      : queue_(shm::Location::of(nullptr, "q"), Geometry::from_options(to_c(kind.options)), {}),
        policy_(policy),
        senders_(kind.topology == "spsc" ? 1 : 2),
        receivers_(kind.topology == "mpmc" ? 2 : 1),
        tally_(kind.options, senders_ * kEach) {
    queue_.segment().publish(shm::Ownership::parse(0600, nullptr, nullptr));
    if (!kind.options.topic) return;
    log::Refusal refusal{};
    named_ = log::subscribe(*queue_.log(), log::Lock::Key(1), {"named", 0, false}, refusal);
  }

  void run() {
    {
      const std::jthread keeper([this](const std::stop_token& stop) { keep_rebuilding(stop); });
      std::vector<std::jthread> receiving(receivers_);
      for (std::jthread& thread : receiving) thread = std::jthread([this] { receive_all(); });
      if (named_) receiving.emplace_back([this] { look_on(); });
      std::vector<std::jthread> sending(senders_);
      for (std::uint32_t i = 0; i < senders_; ++i) {
        sending[i] = std::jthread([i, this] { send_all(i); });
      }
      sending.clear();
      queue_.control().gate.set(Gate::kShutdown);
      queue_.wake_everyone();
    }
    EXPECT_TRUE(tally_.has_each_once());
    EXPECT_GT(queue_.control().recoveries.load(), 0U);
    Recoverer recoverer(queue_);
    EXPECT_TRUE(recoverer.recover(kDeadline));
    EXPECT_TRUE(recoverer.at_rest(kDeadline, {true, {}}, [&] {
      const shmq_audit audit = audit_queue(queue_, recoverer);
      EXPECT_EQ(audit.free, audit.slots);
    }));
  }

 private:
  void send_all(std::uint32_t sender) {
    Handle<AnyPeer> handle(queue_, policy_, {});
    AnyPeer& peer = *handle.peer;
    const std::uint32_t end = (sender + 1) * kEach;
    for (std::uint32_t number = sender * kEach, round = 0; number < end; ++round) {
      std::array payloads{tally_.payload(number), tally_.payload(number + 1)};
      const std::size_t size = Tally::bytes(payloads[0]);
      std::size_t sent = 0;
      if (round % 4 == 0) {
        ASSERT_EQ(peer.send(payloads[0].data(), size, kDeadline), SHMQ_OK);
        sent = 1;
      } else if (round % 4 == 1) {
        const std::array batch{iovec{payloads[0].data(), size},
                               iovec{payloads[1].data(), Tally::bytes(payloads[1])}};
        const auto wanted = std::span(batch).first(std::min(2U, end - number));
        ASSERT_EQ(peer.send_batch(wanted, sent, kDeadline), SHMQ_OK);
      } else {
        shmq_loan loan{};
        ASSERT_EQ(peer.reserve(size, loan, kDeadline), SHMQ_OK);
        std::memcpy(loan.data, payloads[0].data(), size);
        sent = round % 2;
        ASSERT_EQ(sent == 1 ? peer.commit(loan, size, kDeadline) : peer.cancel(loan, kDeadline),
                  SHMQ_OK);
      }
      number += static_cast<std::uint32_t>(sent);
    }
  }

  // Each handle ends by closing with a message in hand, which is repaired as a death is.
  void receive_all() {
    shmq_status status = SHMQ_OK;
    while (status == SHMQ_OK) {
      Handle<AnyPeer> handle(queue_, policy_, named_);
      for (int round = 0; round < 100 && status == SHMQ_OK; ++round) {
        status = round % 3 == 0 ? receive_copy(*handle.peer) : receive_batch(*handle.peer, round);
      }
      shmq_message kept{};
      if (status == SHMQ_OK) status = handle.peer->acquire(kept, kDeadline);
    }
    EXPECT_EQ(status, SHMQ_SHUTDOWN);
  }

  // Lossy subscribers that join in mid-stream, and are overtaken while they hold a message.
  void look_on() {
    shmq_status status = SHMQ_OK;
    while (status == SHMQ_OK) {
      Handle<AnyPeer> handle(queue_, policy_, {});
      shmq_message message{};
      for (std::uint64_t round = 0, last = 0; round < 8; ++round, last = message.sequence) {
        status = handle.peer->acquire(message, kDeadline);
        if (status != SHMQ_OK) break;
        EXPECT_TRUE(round == 0 || message.sequence == last + message.missed + 1);
        if (round % 4 == 0) shm::sleep_for(5 * shm::kMillisecond);
        tally_.check(message.data, message.size);
        EXPECT_EQ(handle.peer->ack(message, kDeadline), SHMQ_OK);
      }
    }
    EXPECT_EQ(status, SHMQ_SHUTDOWN);
  }

  shmq_status receive_copy(AnyPeer& peer) {
    Tally::Payload buffer = Tally::buffer();
    std::size_t size = 0;
    const shmq_status status =
        peer.receive(std::as_writable_bytes(std::span(buffer)), size, kDeadline);
    if (status == SHMQ_OK) tally_.count(buffer.data(), size);
    return status;
  }

  shmq_status receive_batch(AnyPeer& peer, int round) {
    std::array<shmq_message, 3> messages{};
    std::size_t got = 0;
    const shmq_status status = peer.acquire_batch(messages, got, kDeadline);
    if (status != SHMQ_OK) return status;
    if (round % 5 == 0) EXPECT_EQ(peer.requeue(messages[--got], kDeadline), SHMQ_OK);
    for (std::size_t i = 0; i < got; ++i) tally_.count(messages[i].data, messages[i].size);
    return peer.ack_batch({messages.data(), got});
  }

  void keep_rebuilding(const std::stop_token& stop) {
    Recoverer recoverer(queue_);
    do {
      queue_.control().gate.set(Gate::kRebuildWanted);
      recoverer.recover(kDeadline);
      recoverer.at_rest(0, {false, 0}, [&] { copy_waiting(queue_, 0, 4); });
      shm::sleep_for(2 * shm::kMillisecond);
    } while (!stop.stop_requested());
  }

  MappedQueue queue_;
  shmq_wait_policy policy_;
  std::uint32_t senders_;
  std::uint32_t receivers_;
  Tally tally_;
  std::optional<log::Subscribed> named_;
};

void run_peers(const QueueKind& kind, shmq_wait_policy policy) {
  if (kind.options.size != 0 || kind.options.algorithm == "log") {
    Traffic<LogPeer>(kind, policy).run();
  } else {
    Traffic<SlotPeer>(kind, policy).run();
  }
}

class Peers : public EveryKind {};

TEST_P(Peers, ThatSpinFirstDoNotRace) { run_peers(GetParam(), SHMQ_WAIT_ADAPTIVE); }
TEST_P(Peers, ThatSleepAtOnceDoNotRace) { run_peers(GetParam(), SHMQ_WAIT_SLEEP); }

SHMQ_FOR_EVERY_KIND(Peers);

TEST(PlantedBugDeathTest, AWeakenedReleaseIsADataRace) {
  for (const QueueKind& kind : all_kinds()) {
    if (kind.name != "spsc" && kind.name != "sized") continue;
    const test::QueueFolder folder;
    const auto run_weakened = [&] {
      weakens_release = true;
      run_peers(kind, SHMQ_WAIT_ADAPTIVE);
    };
    EXPECT_DEATH(run_weakened(), "ThreadSanitizer: data race") << kind.name;
  }
}

}  // namespace
}  // namespace shmq::model
