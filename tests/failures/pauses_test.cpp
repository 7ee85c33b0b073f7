// A pause is not death, and deadlines hold whatever a stopped peer is in the middle of.
#include <sys/epoll.h>

#include <atomic>
#include <csignal>
#include <cstring>
#include <thread>

#include "tests/failures/failures.hpp"

namespace shmq::test {
namespace {

class Pauses : public EveryQueue {
 protected:
  // Longer than recovery may take, with patrols all the time and a rebuild at the end.
  static void outlast_every_timeout(Queue& queue) {
    for (int i = 0; i < 6; ++i) {
      std::this_thread::sleep_for(50ms);
      queue.recover();
    }
    const std::uint64_t before = queue.stats().recoveries;
    map_queue().control().gate.set(queues::Gate::kRebuildWanted);
    queue.recover();
    EXPECT_EQ(queue.stats().recoveries, before + 1);
  }

  static Child busy_peer() {
    return Child([]() -> int {
      for (Queue own = Queue::open(kName);; (void)own.try_receive()) (void)own.try_send("busy");
    });
  }

  // Every call that has a timeout, in a process that must end while the other peer stays stopped.
  static void expect_calls_to_return(shmq_wait_policy policy) {
    Child caller([&] {
      Queue queue = Queue::open(kName, {.wait_policy = policy});
      std::array<char, 32> buffer{};
      std::size_t size = 0;
      const iovec batch{buffer.data(), 1};
      for (const std::int64_t timeout : {0, 1'000'000}) {
        for (const shmq_status status :
             {shmq_send(queue.handle(), "x", 1, timeout),
              shmq_send_batch(queue.handle(), &batch, 1, &size, timeout),
              shmq_receive(queue.handle(), buffer.data(), buffer.size(), &size, timeout)}) {
          if (status > SHMQ_EMPTY && status != SHMQ_ROLE_TAKEN) require_ok(status);
        }
      }
      return 0;
    });
    EXPECT_EQ(caller.wait(), 0);
  }
};

TEST_P(Pauses, AStoppedPeerKeepsItsLoanAndItsMessage) {
  Queue queue = create();
  send_all({"held", "other"});
  Child stopped([] {
    Queue own = Queue::open(kName);
    auto message = own.receive();
    auto loan = own.reserve(4);
    std::memcpy(loan->data(), "sl", 2);
    std::raise(SIGSTOP);
    std::memcpy(loan->data() + 2, "ow", 2);
    const bool is_intact = message->text() == "held";
    message->ack();
    return loan->commit() == Status::ok && is_intact ? 0 : 1;
  });
  ASSERT_TRUE(stop_when(stopped, [&] { return queue.stats().loans == 1; }));
  Texts expected{"other", "slow"};
  if (many_producers()) queue.send(expected.emplace_back("meanwhile"));

  outlast_every_timeout(queue);
  const shmq_queue_stats stats = queue.stats();
  EXPECT_EQ(stats.loans, 1U);
  EXPECT_EQ(stats.in_flight, 1U);
  EXPECT_EQ(stats.dead_peers, 0U);

  int end = Child::kOverdue;
  // Our stop may have come just before its own.
  ASSERT_TRUE(eventually([&] {
    stopped.resume();
    return (end = stopped.wait(0ms)) != Child::kOverdue;
  }));
  EXPECT_EQ(end, 0);
  EXPECT_TRUE(std::ranges::is_permutation(receive_marked(queue, expected.size()), expected));
  expect_whole(queue);
}

TEST_P(Pauses, AStoppedHolderBlocksOnlyAnInPlaceRingAndIsNamed) {
  if (!many_consumers()) GTEST_SKIP() << "it has one consumer";
  Queue queue = create(4);
  send_all({"held"});
  const Child holder = peer_that_has(take);
  holder.stop();
  int passed = 0;
  for (; passed < 100 && queue.try_send("x") == Status::ok; ++passed) {
    ASSERT_EQ(receive_marked(queue, 1), Texts{"x"});
  }
  EXPECT_EQ(passed, GetParam()->in_place ? 3 : 100);
  for (const shmq_peer_stats& peer : queue.peers()) {
    EXPECT_EQ(peer.holding_up, GetParam()->in_place && peer.pid == holder.pid());
  }
}

TEST_P(Pauses, DeadlinesHoldWhileAPeerIsStoppedInsideACall) {
  Queue queue = create();
  const Child busy = busy_peer();
  const queues::MappedQueue mapped = map_queue();
  // The roles are its before anyone else asks.
  ASSERT_TRUE(eventually([&] { return queue.stats().acked != 0; }));
  for (int round = 0; round < 6; ++round) {
    busy.resume();
    std::this_thread::sleep_for(1ms);
    ASSERT_TRUE(stop_when(busy, [&] { return mapped.is_in_call(1); }));
    // Every other time, the callers also try a rebuild, which the stopped peer frustrates.
    if (round % 2 == 1) mapped.control().gate.set(queues::Gate::kRebuildWanted);
    expect_calls_to_return(static_cast<shmq_wait_policy>(round % 3));
  }
  EXPECT_TRUE(queue.peers().at(1).holding_up);
  EXPECT_EQ(queue.stats().dead_peers, 0U);
}

TEST_P(Pauses, DeadlinesHoldWhileTheKeeperIsStopped) {
  Queue queue = create(1024);
  send_all({"a", "b"});
  const Child keeper = stopped_keeper();
  expect_calls_to_return(SHMQ_WAIT_ADAPTIVE);
  EXPECT_TRUE(queue.stats().recovering);
  EXPECT_TRUE(queue.peers().at(1).holding_up);
}

TEST_P(Pauses, ACheckFindsNoFaultAfterCallsThatWereCutShort) {
  create();
  const Queue checker = Queue::open(kName, {.access = SHMQ_ACCESS_MAINTAIN});
  const queues::MappedQueue mapped = map_queue();
  const auto expect_no_fault = [&] {
    shmq_audit audit{};
    const shmq_status status = shmq_check(checker.handle(), &audit);
    // On a loaded machine a peer may be kept off its CPU for longer than a check waits.
    EXPECT_TRUE(status == SHMQ_OK || status == SHMQ_BUSY) << shmq_last_error();
  };
  for (int round = 0; round < 5; ++round) {
    const std::uint64_t before = checker.stats().acked;
    std::vector<Child> peers;
    while (peers.size() < (many_consumers() ? 3U : 1U)) peers.push_back(busy_peer());
    ASSERT_TRUE(eventually([&] { return checker.stats().acked > before + 100; }));
    // The check itself cuts short the calls that are waiting for a lock.
    for (int look = 0; look < 10; ++look, std::this_thread::sleep_for(200us)) expect_no_fault();
    ASSERT_TRUE(stop_when(peers[0], [&] {
      return std::ranges::any_of(mapped.peers(), [&](const queues::PeerRecord& peer) {
        return peer.pid.load() == peers[0].pid() &&
               mapped.is_in_call(static_cast<std::size_t>(&peer - mapped.peers().data()));
      });
    }));
    peers.clear();
    expect_no_fault();
  }
}

SHMQ_FOR_EVERY_ALGORITHM(Pauses);

TEST(StoppedSender, AnEdgeTriggeredReceiverThatMustWaitForItsRoleGetsAnotherEdge) {
  const QueueFolder folder;
  Queue::create(kName, {.algorithm = "lanes", .max_message = 32}).send("job");
  Child receiver = peer_that_has(take);
  const Child sender([]() -> int {
    for (Queue own = Queue::open(kName);;) (void)own.try_send("more");
  });
  const queues::MappedQueue mapped = map_queue();
  ASSERT_TRUE(stop_when(sender, [&] { return mapped.is_in_call(1); }));
  receiver.kill();

  Queue queue = Queue::open(kName);
  const shm::Descriptor poller(epoll_create1(EPOLL_CLOEXEC));
  epoll_event event{.events = EPOLLIN | EPOLLET, .data = {}};
  ASSERT_EQ(epoll_ctl(poller.get(), EPOLL_CTL_ADD, queue.descriptor(SHMQ_READABLE), &event), 0);
  const auto has_edge = [&] { return epoll_wait(poller.get(), &event, 1, 0) == 1; };
  ASSERT_TRUE(eventually(has_edge));
  ASSERT_EQ(queue.try_receive().status(), Status::empty);
  sender.resume();
  EXPECT_TRUE(eventually([&] { return has_edge() && queue.try_receive(); }));
}

// Else a node that was taken before the wait for a lock could not be given back.
TEST(RetryBudget, AWaitThatRunsOutLeavesTheRetries) {
  queues::Control control{};
  queues::RetryBudget budget(control, queues::Effort::brief);
  EXPECT_FALSE(budget.has_run_out());
  while (budget.wait()) {
  }
  EXPECT_TRUE(budget.has_run_out());
  EXPECT_TRUE(budget.retry());
}

TEST(StoppedKeeper, AnAckGivesUpWaitingAndStillCounts) {
  const QueueFolder folder;
  Queue queue = Queue::create(kName);
  queue.send("once");
  auto message = queue.receive();
  Child keeper = stopped_keeper();
  message->ack();
  EXPECT_EQ(shmq_recover(queue.handle()), SHMQ_BUSY);
  EXPECT_NE(std::string(shmq_last_error()).find(std::to_string(keeper.pid())), std::string::npos);
  keeper.kill();
  queue.recover();
  EXPECT_EQ(queue.stats().acked, 1U);
  expect_whole(queue);
}

}  // namespace
}  // namespace shmq::test
