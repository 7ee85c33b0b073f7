// Sole senders and polls beside stopped peers, and where the system refuses membarrier().
#include <sys/syscall.h>

#include <atomic>

#include "tests/failures/failures.hpp"
#include "tests/support/sandbox.hpp"

namespace shmq::test {
namespace {

namespace log = queues::log;
using Clock = std::chrono::steady_clock;

class Shortcuts : public testing::Test {
 protected:
  // It sends until the shutdown, and ends with 0 if it got that far.
  Child busy_sole_sender() {
    return Child([&] {
      Queue own = Queue::open(kName, {.sole_sender = true});
      for (Status status = Status::ok; status != Status::shutdown;) {
        status = own.try_send("busy");
        *confirmed += status == Status::ok ? 1 : 0;
      }
      return 0;
    });
  }

  // How many were waiting.
  std::uint64_t drain() {
    std::uint64_t count = 0;
    while (const auto got = queue.try_poll([](const MessageView&) {}, 1000)) count += *got;
    return count;
  }

  QueueFolder folder;
  Queue queue = Queue::create(kName, {.size = 1 << 20});
  queues::MappedQueue mapped = map_queue();
  const log::Log& log = *mapped.log();
  SharedWithChildren<std::atomic<std::uint64_t>> confirmed;
};

TEST_F(Shortcuts, AShutdownWithoutMembarrierLosesNoMessageOfASoleSender) {
  const auto sandbox = [] { return refuse_calls({SYS_membarrier}); };
  if (in_child(sandbox) != 0) GTEST_SKIP() << "this system refuses seccomp filters";
  Child sender = busy_sole_sender();
  ASSERT_TRUE(eventually([&] { return *confirmed != 0; }));
  Child closer([&] {
    if (!sandbox()) return 1;
    Queue::open(kName).shutdown();
    return 0;
  });
  std::uint64_t received = 0;
  while (const auto got = queue.poll([](const MessageView&) {}, 1000, kDeadline)) received += *got;
  EXPECT_EQ(queue.try_receive().status(), Status::shutdown);
  EXPECT_EQ(closer.wait(), 0);
  EXPECT_EQ(sender.wait(), 0);
  EXPECT_EQ(received, *confirmed);
}

TEST_F(Shortcuts, AShutdownWithoutMembarrierEndsTheStreamBesideAnIdleSoleSender) {
  Queue sender = Queue::open(kName, {.sole_sender = true});
  sender.send("last");
  ASSERT_TRUE(log.has_open_window());
  const int status = in_child([] {
    if (!refuse_calls({SYS_membarrier})) return false;
    Queue::open(kName).shutdown();
    return true;
  });
  conclude(status, "seccomp filters");
  if (status != 0) return;
  EXPECT_EQ(drain(), 1U);
  EXPECT_EQ(queue.try_receive().status(), Status::shutdown);
  EXPECT_EQ(sender.try_send("late"), Status::shutdown);
}

TEST_F(Shortcuts, ASoleSenderThatIsStoppedInASendHoldsUpTheEndOfTheStreamAndIsNamed) {
  Child sender = busy_sole_sender();
  std::uint64_t received = 0;
  ASSERT_TRUE(stop_when(sender, [&] {
    received += drain();
    return log.tail.window.get() == log::Window::in_call;
  }));
  queue.shutdown();
  EXPECT_EQ(queue.receive(150ms).status(), Status::empty);
  for (const shmq_peer_stats& peer : queue.peers()) {
    EXPECT_EQ(peer.holding_up, peer.pid == sender.pid());
    EXPECT_EQ(peer.sole_sender, peer.pid == sender.pid());
  }
  sender.resume();
  EXPECT_EQ(sender.wait(), 0);
  EXPECT_EQ(received + drain(), *confirmed);
  EXPECT_EQ(queue.try_receive().status(), Status::shutdown);
}

TEST_F(Shortcuts, ADeadSoleReceiverWithNoMessageLeavesItsEndThoughASenderIsStopped) {
  Child receiver([] {
    const Queue own = Queue::open(kName, {.sole_receiver = true});
    return pause();
  });
  ASSERT_TRUE(eventually([&] { return queue.stats().sole_receivers == 1; }));
  queue.send("waiting");
  const Child sender([]() -> int {
    for (Queue own = Queue::open(kName);;) std::ignore = own.try_send("busy");
  });
  ASSERT_TRUE(stop_when(sender, [&] { return bool(log.tail.lock.holder()); }));
  receiver.kill();
  EXPECT_EQ(Queue::open(kName, {.sole_receiver = true}).receive(kDeadline)->text(), "waiting");
}

class StoppedReceiver : public Shortcuts {
 protected:
  // It takes the head's lock again and again, and gets no message: its buffer is too short.
  Child receiver{[]() -> int {
    const Queue own = Queue::open(kName);
    std::size_t size = 0;
    for (char byte = 0;;) shmq_receive(own.handle(), &byte, 1, &size, 0);
  }};

 public:
  [[nodiscard]] bool stop_with_lock() const {
    return stop_when(receiver, [&] { return bool(log.subscriptions[0].lock.holder()); });
  }
};

TEST_F(StoppedReceiver, APollKeepsItsDeadline) {
  queue.send("out of reach");
  ASSERT_TRUE(stop_with_lock());
  for (const auto policy : {SHMQ_WAIT_ADAPTIVE, SHMQ_WAIT_SPIN, SHMQ_WAIT_SLEEP}) {
    queue.set_wait_policy(policy);
    for (const auto timeout : {0ms, 20ms}) {
      const auto start = Clock::now();
      EXPECT_EQ(queue.poll([](const MessageView&) {}, 8, timeout).status(), Status::empty);
      EXPECT_GE(Clock::now() - start, timeout);
      // Generous, for a loaded machine.
      EXPECT_LT(Clock::now() - start, timeout + 2s);
    }
  }
}

TEST_F(StoppedReceiver, APollEndsAtTheFirstRequeueThatItHoldsUp) {
  for (int i = 0; i < 9; ++i) queue.send("waiting");
  queue.receive()->ack();
  const auto visit = [&](const MessageView&) {
    EXPECT_TRUE(stop_with_lock());
    return Verdict::requeue;
  };
  EXPECT_EQ(*queue.poll(visit, 8, kDeadline), 1U);
}

TEST_F(StoppedReceiver, APollStopsWithoutTheLockAndItsRunComesBackWhileItLives) {
  // A block's first message is in no run.
  queue.send("first");
  ASSERT_EQ(receive_marked(queue, 1), Texts{"first"});
  for (const char* text : {"one", "two", "three", "four"}) queue.send(text);
  const auto visit = [](const shmq_message* /*message*/, void* self) {
    EXPECT_TRUE(static_cast<StoppedReceiver*>(self)->stop_with_lock());
    return SHMQ_ACK_AND_STOP;
  };
  std::size_t got = 0;
  ASSERT_EQ(shmq_poll(queue.handle(), visit, this, 8, &got, Timeout(kDeadline).nanoseconds()),
            SHMQ_OK);
  EXPECT_EQ(log.subscriptions[0].abandoned.get(), 1U);
  receiver.resume();
  EXPECT_EQ(receive_marked(queue, 3), (Texts{"two", "three", "four"}));
}

}  // namespace
}  // namespace shmq::test
