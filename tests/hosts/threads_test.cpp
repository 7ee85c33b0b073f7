// Threads that are cancelled or exit, and C++ messages that change threads.
#include <pthread.h>

#include <optional>
#include <thread>
#include <vector>

#include "tests/hosts/hosts.hpp"

namespace shmq::test {
namespace {

using Threads = EitherQueue;
FOR_EITHER_QUEUE(Threads);

struct AtScopeEnd {
  std::function<void()> act;
  ~AtScopeEnd() { act(); }
};

// Runs `act` in a destructor, while an exception that has nothing to do with it is in flight.
void during_an_exception(const std::function<void()>& act) {
  EXPECT_THROW(
      {
        const AtScopeEnd guard{act};
        throw std::runtime_error("unrelated");
      },
      std::runtime_error);
}

void fail_to_handle(std::optional<Message>& stored) {
  EXPECT_THROW(
      {
        const Message message = std::move(stored).value();
        throw std::runtime_error("the handler fails");
      },
      std::runtime_error);
}

TEST_P(Threads, AMessageInHandIsRequeuedWhenItsThreadIsCancelledOrExits) {
  Queue queue = create();
  const std::function<void()> cancel = [] {
    pthread_cancel(pthread_self());
    pause();
  };
  for (const auto& end : {cancel, std::function<void()>([] { pthread_exit(nullptr); })}) {
    for (const bool has_own_handle : {false, true}) {
      queue.send("job");
      std::thread([&] {
        std::optional<Queue> own;
        if (has_own_handle) own = Queue::open(kName);
        const auto message = (own ? *own : queue).receive();
        const auto loan = (own ? *own : queue).reserve(1);
        end();
      }).join();
      EXPECT_EQ(next_marked(queue, no_wait), "job*");
      EXPECT_EQ(next_marked(queue, no_wait), "(none)");
    }
  }
  EXPECT_EQ(queue.stats().peers, 1U);
}

TEST_P(Threads, AMessageThatIsHandledDuringTheCleanUpIsAcked) {
  Queue queue = create();
  queue.send("after an exit");
  queue.send("after an exception");
  const auto handle = [&] { EXPECT_TRUE(queue.try_receive()); };
  std::thread([&] {
    const AtScopeEnd guard{handle};
    pthread_exit(nullptr);
  }).join();
  during_an_exception(handle);
  EXPECT_EQ(queue.stats().acked, 2U);
}

TEST_P(Threads, AMessageTakenDuringAnUnrelatedExceptionIsRequeuedByALaterOne) {
  Queue queue = create();
  for (const bool changes_thread : {false, true}) {
    queue.send("job");
    std::optional<Message> stored;
    during_an_exception([&] {
      stored = *queue.receive();
      if (changes_thread) std::thread(fail_to_handle, std::ref(stored)).join();
    });
    if (!changes_thread) fail_to_handle(stored);
    EXPECT_EQ(next_marked(queue, no_wait), "job*");
  }
}

TEST_P(Threads, AMessageThatIsRescuedDuringAnExceptionIsAckedWhenItIsDone) {
  Queue queue = create();
  queue.send("job");
  auto message = queue.receive();
  std::optional<Message> rescued;
  during_an_exception([&] { rescued = *std::move(message); });
  rescued.reset();
  EXPECT_EQ(queue.stats().acked, 1U);
}

TEST_P(Threads, AWaitEndsWhenItsThreadIsCancelledAndTheHandleGoesOn) {
  Queue queue = create();
  const auto cancel_during = [&](const std::function<void()>& wait) {
    std::thread waiter(wait);
    EXPECT_TRUE(eventually([&] { return queue.peers().at(0).asleep; }));
    pthread_cancel(waiter.native_handle());
    waiter.join();
    EXPECT_FALSE(queue.peers().at(0).asleep);
  };
  cancel_during([&] { EXPECT_TRUE(queue.receive()); });
  queue.send("first");
  fill(queue);
  cancel_during([&] { queue.send("no room"); });
  EXPECT_EQ(next_marked(queue), "first");
  EXPECT_EQ(shmq_recover(queue.handle()), SHMQ_OK);
}

TEST_P(Threads, OnlyAWaitActsOnAPendingCancellation) {
  bool has_finished = false;
  std::thread([&] {
    pthread_cancel(pthread_self());
    Options temporary = options();
    temporary.temporary = true;
    Queue::create("temporary", temporary);
    Queue queue = create();
    std::ignore = queue.descriptor(SHMQ_READABLE);
    EXPECT_FALSE(queue.try_receive());
    for (const auto end = std::chrono::steady_clock::now() + 60ms;  // past a patrol
         std::chrono::steady_clock::now() < end;) {
      std::ignore = queue.reserve(1)->commit();
      queue.receive()->requeue();
      EXPECT_TRUE(queue.receive());
    }
    queue.send("held at the close");
    shmq_message message;
    shmq_acquire(queue.reopen().handle(), &message, 0);
    shmq_audit audit;
    shmq_check(queue.handle(), &audit);
    std::ignore = queue.peers();
    shmq_list(nullptr, [](const char*, void*) {}, nullptr);
    shmq_queue* missing = nullptr;
    shmq_open("missing", &missing);
    queue.shutdown();
    Queue::remove(kName);
    has_finished = true;
  }).join();
  EXPECT_TRUE(has_finished);
  EXPECT_TRUE(folder.files().empty());
}

TEST_P(Threads, TheLastOfAQueueAndItsMessagesClosesTheHandleWhicheverThreadsHaveThem) {
  Queue observer = create();
  constexpr unsigned kRounds = 200;
  for (unsigned round = 0; round < kRounds; ++round) {
    std::optional<Queue> queue = Queue::open(kName);
    std::vector<Message> kept;
    std::vector<Message> passed;
    for (int i = 0; i < 8; ++i) {
      queue->send("job");
      (i % 2 == 0 ? kept : passed).push_back(*queue->receive());
    }
    std::optional<Loan> loan = *queue->reserve(1);
    {
      const std::jthread pool([&] {
        passed.clear();
        loan.reset();
      });
      const std::jthread closer([&] {
        if (round % 2 == 0) queue.reset();
      });
      if (round % 2 != 0) queue.reset();
      if (round % 4 < 2) kept.clear();
    }
    ASSERT_EQ(observer.stats().peers, kept.empty() ? 1U : 2U);
    for (const Message& message : kept) EXPECT_EQ(message.text(), "job");
    kept.clear();
    ASSERT_EQ(observer.stats().peers, 1U);
  }
  EXPECT_EQ(observer.stats().acked, 8 * kRounds);
  EXPECT_EQ(observer.stats().redelivered, 0U);
}

}  // namespace
}  // namespace shmq::test
