// Peers die, and the survivors repair the queue by themselves, in real time.
#include <atomic>
#include <csignal>

#include "queues/segment/testing.hpp"
#include "tests/failures/failures.hpp"

namespace shmq::test {
namespace {

class Deaths : public EveryQueue {
 protected:
  void TearDown() override { queues::testing::first_ticket = 0; }

  // Waits for a message, and dies at the first byte that the library copies out.
  static int receive_and_die() {
    std::signal(SIGSEGV, [](int) { std::raise(SIGKILL); });
    void* trap = mmap(nullptr, 4096, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    const Queue queue = Queue::open(kName, {.wait_policy = SHMQ_WAIT_SLEEP});
    std::size_t size = 0;
    return shmq_receive(queue.handle(), trap, 4096, &size, SHMQ_FOREVER);
  }

  static bool have_fallen_asleep(const Queue& queue, int sleepers) {
    return eventually([&] {
      return std::ranges::count(queue.peers(), true, &shmq_peer_stats::asleep) == sleepers;
    });
  }
};

TEST_P(Deaths, APeerDiesInsideACallPerhapsWithALock) {
  Queue queue = create();
  Child busy([]() -> int {
    for (Queue own = Queue::open(kName);; (void)own.receive()) own.send("busy");
  });
  const queues::MappedQueue mapped = map_queue();
  // With one lock, go on until it is the lock that the peer is stopped with.
  const bool has_one_lock = std::string_view(algorithm()) == "lock";
  ASSERT_TRUE(stop_when(
      busy, [&] { return mapped.is_in_call(1) && !(has_one_lock && queue.try_reserve(1)); }));
  busy.kill();

  ASSERT_EQ(queue.send("after", kDeadline), Status::ok);
  for (Texts next; next != Texts{"after"} && next != Texts{"after*"};) {
    next = receive_marked(queue, 1);
    ASSERT_EQ(next.size(), 1U);
  }
  queue.recover();
  (void)queue.try_receive();
  expect_whole(queue);
}

TEST_P(Deaths, AConsumerDiesAsleep) {
  Queue queue = create();
  Child sleeper(receive_and_die);
  ASSERT_TRUE(have_fallen_asleep(queue, 1));
  sleeper.kill();
  Child heir([] { return Queue::open(kName).receive()->text() == "job" ? 0 : 1; });
  ASSERT_TRUE(have_fallen_asleep(queue, 1));
  queue.send("job");
  EXPECT_EQ(heir.wait(), 0);
  expect_whole(queue);
}

TEST_P(Deaths, AConsumerDiesJustAfterBeingWoken) {
  Queue queue = create();
  Child doomed(receive_and_die);
  ASSERT_TRUE(have_fallen_asleep(queue, 1));
  const SharedWithChildren<std::atomic<int>> received;
  const auto consume = [&]() -> int {
    for (Queue own = Queue::open(kName);; ++*received) (void)own.receive();
  };
  std::vector<Child> heir;
  if (many_consumers()) {
    heir.emplace_back(consume);
    ASSERT_TRUE(have_fallen_asleep(queue, 2));
  }
  // Either sleeper may get the wake-up.
  int sent = 0;
  int end = Child::kOverdue;
  ASSERT_TRUE(eventually([&] {
    if (*received == sent && queue.try_send("job") == Status::ok) ++sent;
    return (end = doomed.wait(0ms)) != Child::kOverdue;
  }));
  EXPECT_EQ(end, 128 + SIGKILL);
  if (heir.empty()) heir.emplace_back(consume);
  EXPECT_TRUE(eventually([&] { return *received == sent; }));
  heir.clear();
  expect_whole(queue);
}

TEST_P(Deaths, ThePeerThatCleansUpDiesToo) {
  Queue queue = create(1024);
  send_all({"a", "b", "c"});
  peer_that_has(take).kill();
  stopped_keeper().kill();
  EXPECT_EQ(receive_marked(queue, 3), (Texts{"a*", "b", "c"}));
  expect_whole(queue);
}

TEST_P(Deaths, EmptyFullAndTheWrapGiveTheSameResult) {
  const std::vector<std::pair<std::uint64_t, Texts>> states{
      {0, {"a"}}, {0, {"a", "b", "c"}}, {UINT64_MAX, {"a", "b"}}};
  for (auto [first_ticket, texts] : states) {
    queues::testing::first_ticket = first_ticket;
    Queue queue = create(4);
    send_all(texts);
    peer_that_has([](shmq_queue* doomed) {
      shmq_loan loan;
      require_ok(shmq_reserve(doomed, 1, &loan, 0));
      take(doomed);
    }).kill();
    Texts received = receive_marked(queue, texts.size());
    std::sort(received.begin(), received.end());
    texts[0] += '*';
    EXPECT_EQ(received, texts);
    expect_whole(queue);
    Queue::remove(kName);
  }
}

TEST_P(Deaths, AQueueThatNeverRunsEmptyRedelivers) {
  Queue queue = create(16);
  send_all({"orphan", "1", "2", "3", "4"});
  peer_that_has(take).kill();
  // No call waits. An in-place ring is full once it has come round to the orphan.
  const auto end = std::chrono::steady_clock::now() + kDeadline;
  for (bool is_back = false; !is_back;) {
    ASSERT_LT(std::chrono::steady_clock::now(), end);
    const bool is_full = queue.try_send("traffic") == Status::full;
    const auto message = queue.try_receive();
    ASSERT_TRUE(is_full ? GetParam()->in_place : static_cast<bool>(message));
    if (!message) continue;
    is_back = message->text() == "orphan";
    EXPECT_EQ(message->deliveries(), is_back ? 2U : 1U);
  }
}

TEST_P(Deaths, AMessageThatKillsEveryConsumerCountsItsDeliveries) {
  Queue queue = create();
  send_all({"poison"});
  for (std::uint32_t deliveries = 1; deliveries <= 5; ++deliveries) {
    Child consumer([&] {
      Queue own = Queue::open(kName);
      const auto message = own.receive();
      return message->deliveries() == deliveries ? std::raise(SIGKILL) : 1;
    });
    ASSERT_EQ(consumer.wait(), 128 + SIGKILL);
  }
  EXPECT_EQ(queue.receive(kDeadline)->deliveries(), 6U);
  expect_whole(queue);
}

TEST_P(Deaths, TheStreamDoesNotEndWhileADeadPeerHasAMessage) {
  Queue queue = create();
  send_all({"last"});
  Child consumer = peer_that_has(take);
  queue.shutdown();
  consumer.kill();
  EXPECT_EQ(receive_marked(queue, 1), Texts{"last*"});
  EXPECT_EQ(queue.receive(kDeadline).status(), Status::shutdown);
}

SHMQ_FOR_EVERY_ALGORITHM(Deaths);

// Patrols rest between tests of so many.
TEST(ManyHolders, AWaiterGetsTheMessageOfOneThatDies) {
  const QueueFolder folder;
  Queue queue = Queue::create(kName);
  std::vector<Child> holders;
  for (int nth = 0; nth < 20; ++nth) {
    queue.send(std::to_string(nth));
    holders.push_back(peer_that_has(take));
  }
  ASSERT_EQ(queue.receive(100ms).status(), Status::empty);
  holders[7].kill();
  EXPECT_EQ(receive_marked(queue, 1), Texts{"7*"});
  EXPECT_EQ(queue.stats().in_flight, 19U);
}

}  // namespace
}  // namespace shmq::test
