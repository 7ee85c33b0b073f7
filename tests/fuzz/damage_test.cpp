// Damage that once hung or crashed the library, and a sample of random damage.
#include <algorithm>
#include <optional>
#include <random>
#include <shmq/shmq.hpp>

#include "queues/segment/mapped_queue.hpp"
#include "tests/fuzz/segment_fuzzer.hpp"
#include "tests/support/algorithms.hpp"
#include "tests/support/child.hpp"

namespace shmq::test {
namespace {

class ForgedLease : public testing::Test {
 protected:
  void SetUp() override {
    Queue::create("q", {.capacity = 4}).send("job");
    mapped.emplace(shm::Location::of(nullptr, "q"), to_c({.access = SHMQ_ACCESS_MAINTAIN}));
  }

  // It would pass for a live peer that is stopped inside a call, and put off recovery for ever.
  void forge_busy_peer(shm::LeaseId lease) {
    mapped->peers().back().lease.store(lease);
    mapped->peers().back().section.store(queues::PeerRecord::kBusy);
  }

  QueueFolder folder;
  std::optional<queues::MappedQueue> mapped;
};

TEST_F(ForgedLease, ARecordDoesNotComeAliveWithALaterLease) {
  forge_busy_peer(mapped->control().last_lease.load() + 1);
  const auto later = mapped->take_lease();
  shmq_audit audit;
  EXPECT_EQ(shmq_check(Queue::open("q").handle(), &audit), SHMQ_OK) << shmq_last_error();
}

TEST_F(ForgedLease, AKeeperDoesNotComeAliveWithALaterLease) {
  mapped->control().gate.set(mapped->control().last_lease.load() + 1);
  const auto later = mapped->take_lease();
  EXPECT_EQ(Queue::open("q").try_receive().status(), Status::ok);
}

TEST_F(ForgedLease, AHandleDoesNotWaitForACopyOfItself) {
  const Queue queue = Queue::open("q");
  forge_busy_peer(mapped->peers().front().lease.load());
  shmq_audit audit;
  EXPECT_EQ(shmq_check(queue.handle(), &audit), SHMQ_OK) << shmq_last_error();
}

TEST_F(ForgedLease, NoIdleHandleOrWatcherPassesForTheKeeper) {
  const Queue idle = Queue::open("q", {.access = SHMQ_ACCESS_MAINTAIN});
  Queue queue = Queue::open("q");
  ASSERT_GE(queue.descriptor(SHMQ_WRITABLE), 0);
  for (shm::LeaseId id = mapped->control().last_lease.load(); id != 0; --id) {
    mapped->control().gate.set(id);
    queue.receive(kDeadline)->requeue();
  }
}

TEST(Damage, AnEmptyQueueDoesNotStayFull) {
  const QueueFolder folder;
  Queue queue = Queue::create("q", {.capacity = 4});
  queues::MappedQueue mapped(shm::Location::of(nullptr, "q"), to_c({}));
  const std::size_t threshold_of_fq = mapped.geometry().area + (2 * queues::kApart);
  std::ranges::fill(mapped.segment().memory().subspan(threshold_of_fq, 8), std::byte{0xff});
  ASSERT_EQ(queue.try_send("job"), Status::full);
  EXPECT_EQ(queue.send("job", kDeadline), Status::ok);
}

TEST(Damage, AWrongCountKeepsTheStreamOpenForNoKindOfWaiter) {
  const QueueFolder folder;
  Queue queue = Queue::create("q", {.capacity = 4});
  queue.shutdown();
  const queues::MappedQueue mapped(shm::Location::of(nullptr, "q"), to_c({}));
  for (const shmq_wait_policy policy : {SHMQ_WAIT_SLEEP, SHMQ_WAIT_SPIN}) {
    mapped.control().uncounted_sent.fetch_add(1);
    queue.set_wait_policy(policy);
    EXPECT_EQ(queue.receive(kDeadline).status(), Status::shutdown);
  }
  mapped.control().uncounted_sent.fetch_add(1);
  EXPECT_TRUE(eventually([&] { return queue.try_receive().status() == Status::shutdown; }));
}

TEST(Damage, ALaneThatIsHiddenFromTheReceiverDoesNotKeepTheStreamOpen) {
  const QueueFolder folder;
  Queue queue = Queue::create("q", {.algorithm = "lanes", .capacity = 4});
  queue.send("job");
  queue.shutdown();
  queues::MappedQueue mapped(shm::Location::of(nullptr, "q"), to_c({}));
  std::ranges::fill(mapped.segment().memory().subspan(mapped.geometry().area, 4), std::byte{0});
  EXPECT_EQ(queue.receive(kDeadline)->text(), "job");
  EXPECT_EQ(queue.receive(kDeadline).status(), Status::shutdown);
}

TEST(Damage, ChecksFindItAgainUntilARecovery) {
  const QueueFolder folder;
  Queue queue = Queue::create("q", {.capacity = 4, .access = SHMQ_ACCESS_MAINTAIN});
  const queues::MappedQueue mapped(shm::Location::of(nullptr, "q"), to_c({}));
  mapped.slots()[1].set({queues::Kind::loan, 3, 0}, queues::relaxed);
  shmq_audit audit;
  EXPECT_EQ(shmq_check(queue.handle(), &audit), SHMQ_CORRUPT);
  EXPECT_EQ(shmq_check(queue.handle(), &audit), SHMQ_CORRUPT);
  queue.recover();
  EXPECT_EQ(shmq_check(queue.handle(), &audit), SHMQ_OK);
}

class DamagedLog : public testing::Test {
 protected:
  const queues::log::Log& create(const Options& options) {
    queue = Queue::create("q", options);
    return *mapped.emplace(shm::Location::of(nullptr, "q"), to_c({})).log();
  }

  void expect_repair() {
    shmq_audit audit;
    EXPECT_EQ(shmq_check(queue->handle(), &audit), SHMQ_CORRUPT);
    queue->recover();
    EXPECT_EQ(shmq_check(queue->handle(), &audit), SHMQ_OK) << shmq_last_error();
  }

  QueueFolder folder;
  std::optional<Queue> queue;
  std::optional<queues::MappedQueue> mapped;
};

TEST_F(DamagedLog, ASubscriptionThatNobodyCanNameHoldsUpNoSender) {
  const auto& log = create({.size = 64 << 10, .topic = true});
  queue->subscribe("kept");
  queue->subscribe("spoiled");
  log.subscriptions[1].name[0].set(' ');
  expect_repair();
  ASSERT_EQ(queue->subscriptions().size(), 1U);
  EXPECT_STREQ(queue->subscriptions()[0].name, "kept");
}

TEST_F(DamagedLog, APrivateSubscriptionWithNoHandleHoldsUpNoSender) {
  using State = queues::log::SubscriptionState;
  const auto& log = create({.size = 64 << 10, .topic = true});
  queue->subscribe("spoiled");
  log.subscriptions[0].state.set(State(0).next_life(State::Kind::owned, false).word());
  log.subscriptions[0].owner.set(log.peers[0].lease.load());
  expect_repair();
  EXPECT_TRUE(queue->subscriptions().empty());
}

TEST_F(DamagedLog, AWrongEndOfAPinnedBlockLosesNoLaterMessage) {
  const auto& log = create({.size = 64 << 10});
  const std::string block(3000, 'x');
  queue->send(block);
  const auto held = queue->receive();
  while (log.tail.pinned.get() == 0) {
    queue->send(block);
    ASSERT_TRUE(queue->receive());
  }
  for (int i = 0; i < 3; ++i) queue->send(block);
  log.block(log.tail.first_pinned.get()).end_sequence.set(UINT64_MAX);
  // As after a death, when closed blocks are trusted.
  log.tail.has_abandoned_loan.set(1);
  queue->recover();
  for (int i = 0; i < 3; ++i) EXPECT_EQ(queue->try_receive().status(), Status::ok);
}

TEST(Damage, RandomInputsOfTheFuzzTargetDoNoHarm) {
  const QueueFolder folder;
  Child child([] {
    std::mt19937 random(1);
    std::array<std::uint8_t, 128> input{};
    for (int i = 0; i < 3000; ++i) {
      for (std::uint8_t& byte : input) byte = static_cast<std::uint8_t>(random());
      LLVMFuzzerTestOneInput(input.data(), input.size());
    }
    return 0;
  });
  EXPECT_EQ(child.wait(3 * kDeadline), 0);
}

}  // namespace
}  // namespace shmq::test
