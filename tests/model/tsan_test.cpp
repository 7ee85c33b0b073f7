// The whole library under ThreadSanitizer. That tool cannot connect two mappings of a segment, so
// the peers here are threads on one MappedQueue. tsan.sh builds and runs this.
#include <gtest/gtest.h>

#include <array>
#include <atomic>
#include <cstring>
#include <thread>

#include "queues/peer/slot_calls.hpp"
#include "queues/recovery/audit.hpp"
#include "tests/support/algorithms.hpp"

namespace {

bool weakens_release = false;

}  // namespace

// The linker sends the library's atomic stores through here, so a bug needs no second build.
extern "C" void __real___tsan_atomic64_store(void* word, std::uint64_t value, int order);
extern "C" void __wrap___tsan_atomic64_store(void* word, std::uint64_t value, int order) {
  const bool is_weakened = weakens_release && order == __ATOMIC_RELEASE;
  __real___tsan_atomic64_store(word, value, is_weakened ? __ATOMIC_RELAXED : order);
}

namespace shmq::queues {
namespace {

constexpr std::uint32_t kEach = 400;
constexpr std::uint32_t kMostSenders = 2;
constexpr shm::Nanos kDeadline = 60 * shm::kSecond;

// Longer than a cache line, and every word is the message's number.
using Payload = std::array<std::uint32_t, 20>;

Payload payload_of(std::uint32_t number) {
  Payload payload;
  payload.fill(number);
  return payload;
}

struct Handle {
  Handle(MappedQueue& queue, shmq_wait_policy policy)
      : recoverer(queue), peer(queue, recoverer, policy) {}
  Recoverer recoverer;
  SlotPeer peer;
};

class Traffic {
 public:
  Traffic(const char* algorithm, shmq_wait_policy policy)
      : queue_(shm::Location::of(nullptr, "q"), geometry(algorithm), {}), policy_(policy) {
    queue_.segment().publish(shm::Ownership::parse(0600, nullptr, nullptr));
  }

  void run(std::uint32_t senders, std::uint32_t receivers) {
    {
      const std::jthread keeper([this](const std::stop_token& stop) { keep_rebuilding(stop); });
      std::vector<std::jthread> receiving(receivers);
      for (std::jthread& thread : receiving) thread = std::jthread([this] { receive_all(); });
      std::vector<std::jthread> sending(senders);
      for (std::uint32_t i = 0; i < senders; ++i) {
        sending[i] = std::jthread([i, this] { send_all(i); });
      }
      sending.clear();
      queue_.control().gate.set(Gate::kShutdown);
      queue_.wake_everyone();
    }
    EXPECT_EQ(std::count(arrivals_.begin(), arrivals_.end(), 1U), senders * kEach);
    EXPECT_GT(queue_.control().recoveries.load(), 0U);
    Recoverer recoverer(queue_);
    EXPECT_TRUE(recoverer.recover(kDeadline));
    EXPECT_TRUE(recoverer.at_rest(kDeadline, {true, {}}, [&] {
      const shmq_audit audit = audit_queue(queue_, recoverer);
      EXPECT_EQ(audit.free, audit.slots);
    }));
  }

 private:
  static Geometry geometry(const char* algorithm) {
    shmq_options options;
    shmq_options_init(&options);
    options.algorithm = algorithm;
    options.capacity = 4;
    options.max_message = sizeof(Payload);
    options.max_peers = 8;
    return Geometry::from_options(options);
  }

  void send_all(std::uint32_t sender) {
    Handle handle(queue_, policy_);
    SlotPeer& peer = handle.peer;
    const std::uint32_t end = (sender + 1) * kEach;
    for (std::uint32_t number = sender * kEach, round = 0; number < end; ++round) {
      std::array payloads{payload_of(number), payload_of(number + 1)};
      std::size_t sent = 0;
      if (round % 4 == 0) {
        ASSERT_EQ(peer.send(payloads.data(), sizeof(Payload), kDeadline), SHMQ_OK);
        sent = 1;
      } else if (round % 4 == 1) {
        const std::array batch{iovec{&payloads[0], sizeof(Payload)},
                               iovec{&payloads[1], sizeof(Payload)}};
        const auto wanted = std::span(batch).first(std::min(2U, end - number));
        ASSERT_EQ(peer.send_batch(wanted, sent, kDeadline), SHMQ_OK);
      } else {
        shmq_loan loan{};
        ASSERT_EQ(peer.reserve(sizeof(Payload), loan, kDeadline), SHMQ_OK);
        std::memcpy(loan.data, payloads.data(), sizeof(Payload));
        sent = round % 2;
        ASSERT_EQ(
            sent == 1 ? peer.commit(loan, loan.size, kDeadline) : peer.cancel(loan, kDeadline),
            SHMQ_OK);
      }
      number += static_cast<std::uint32_t>(sent);
    }
  }

  // Each handle ends by closing with a message in hand, which is repaired as a death is.
  void receive_all() {
    shmq_status status = SHMQ_OK;
    while (status == SHMQ_OK) {
      Handle handle(queue_, policy_);
      for (int round = 0; round < 100 && status == SHMQ_OK; ++round) {
        status = round % 3 == 0 ? receive_copy(handle.peer) : receive_batch(handle.peer, round);
      }
      shmq_message kept{};
      if (status == SHMQ_OK) status = handle.peer.acquire(kept, kDeadline);
    }
    EXPECT_EQ(status, SHMQ_SHUTDOWN);
  }

  shmq_status receive_copy(SlotPeer& peer) {
    Payload payload;
    std::size_t size = 0;
    const shmq_status status =
        peer.receive(std::as_writable_bytes(std::span(payload)), size, kDeadline);
    if (status == SHMQ_OK) count(payload.data());
    return status;
  }

  shmq_status receive_batch(SlotPeer& peer, int round) {
    std::array<shmq_message, 3> messages{};
    std::size_t got = 0;
    const shmq_status status = peer.acquire_batch(messages, got, kDeadline);
    if (status != SHMQ_OK) return status;
    if (round % 5 == 0) EXPECT_EQ(peer.requeue(messages[--got]), SHMQ_OK);
    for (std::size_t i = 0; i < got; ++i) count(messages[i].data);
    return peer.ack_batch({messages.data(), got});
  }

  void count(const void* data) {
    Payload payload;
    std::memcpy(payload.data(), data, sizeof(payload));
    EXPECT_EQ(payload, payload_of(payload[0]));
    // Relaxed, so that the test orders nothing on the library's behalf.
    arrivals_.at(payload[0]).fetch_add(1, relaxed);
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
  std::array<std::atomic<std::uint32_t>, kMostSenders * kEach> arrivals_{};
};

class Threads : public test::EveryAlgorithm {
 protected:
  static void run(shmq_wait_policy policy) {
    Traffic(algorithm(), policy).run(many_producers() ? kMostSenders : 1, many_consumers() ? 2 : 1);
  }
};

TEST_P(Threads, ThatSpinFirstDoNotRace) { run(SHMQ_WAIT_ADAPTIVE); }
TEST_P(Threads, ThatSleepAtOnceDoNotRace) { run(SHMQ_WAIT_SLEEP); }

SHMQ_FOR_EVERY_ALGORITHM(Threads);

TEST(PlantedBugDeathTest, AWeakenedReleaseIsADataRace) {
  const test::QueueFolder folder;
  const auto run_weakened = [] {
    weakens_release = true;
    Traffic("spsc", SHMQ_WAIT_ADAPTIVE).run(1, 1);
  };
  EXPECT_DEATH(run_weakened(), "ThreadSanitizer: data race");
}

}  // namespace
}  // namespace shmq::queues
