// Many threads on one handle under ThreadSanitizer, through the public C and C++ interfaces.
#include <poll.h>

#include <array>
#include <chrono>
#include <condition_variable>
#include <deque>
#include <mutex>
#include <optional>
#include <shmq/shmq.hpp>
#include <thread>

#include "tests/model/tsan_traffic.hpp"

namespace shmq::model {
namespace {

using namespace std::chrono_literals;

constexpr std::uint32_t kSenders = 3;
constexpr std::uint32_t kEach = 150;

// Two threads that finish what others have begun.
template <class Job>
class ThreadPool {
 public:
  template <class Finish>
  explicit ThreadPool(Finish finish) {
    for (std::jthread& thread : threads_) {
      thread = std::jthread([this, finish](const std::stop_token& stop) {
        while (std::optional<Job> job = next(stop)) finish(*job);
      });
    }
  }

  void submit(Job job) {
    const std::scoped_lock lock(mutex_);
    jobs_.push_back(std::move(job));
    changed_.notify_one();
  }

 private:
  std::optional<Job> next(const std::stop_token& stop) {
    std::unique_lock lock(mutex_);
    if (!changed_.wait(lock, stop, [&] { return !jobs_.empty(); })) return {};
    std::optional<Job> job(std::move(jobs_.front()));
    jobs_.pop_front();
    return job;
  }

  std::mutex mutex_;
  std::condition_variable_any changed_;
  std::deque<Job> jobs_;
  std::array<std::jthread, 2> threads_;
};

std::vector<std::jthread> start_threads(std::uint32_t count, auto body) {
  std::vector<std::jthread> threads;
  threads.reserve(count);
  for (std::uint32_t index = 0; index < count; ++index) threads.emplace_back(body, index);
  return threads;
}

// Calls `attempt` with no timeout until it neither is full nor empty, as an event loop would.
shmq_status when_ready(shmq_queue* queue, shmq_event event, auto attempt) {
  pollfd descriptor{.fd = -1, .events = POLLIN, .revents = 0};
  EXPECT_EQ(shmq_descriptor(queue, event, &descriptor.fd), SHMQ_OK);
  for (;;) {
    const shmq_status status = attempt();
    if (status != SHMQ_FULL && status != SHMQ_EMPTY) return status;
    if (poll(&descriptor, 1, kDeadline / 1'000'000) != 1) return status;
  }
}

void watch_over(shmq_queue* queue, bool is_topic, const std::stop_token& stop) {
  const auto expect_done = [](shmq_status status) {
    EXPECT_TRUE(status == SHMQ_OK || status == SHMQ_BUSY) << shmq_last_error();
  };
  for (int round = 0; !stop.stop_requested(); ++round) {
    shmq_queue_stats stats;
    shmq_audit audit;
    std::size_t count = 0;
    expect_done(shmq_stats(queue, &stats));
    expect_done(shmq_check(queue, &audit));
    expect_done(shmq_peek(queue, 2, [](const shmq_message*, void*) {}, nullptr));
    expect_done(shmq_recover(queue));
    expect_done(shmq_subscriptions(queue, nullptr, 0, &count));
    expect_done(shmq_set_wait_policy(queue, round % 2 == 0 ? SHMQ_WAIT_SLEEP : SHMQ_WAIT_ADAPTIVE));
    if (round % 8 == 0) expect_done(shmq_peers(queue, nullptr, 0, &count));
    if (is_topic) expect_done(shmq_subscribe(queue, "idle", true));
    EXPECT_EQ(shmq_missed(queue), 0U);
    std::this_thread::sleep_for(2ms);
  }
}

class OneHandle : public EveryKind {
 protected:
  static Queue create() {
    Options options = GetParam().options;
    if (options.topic) options.subscription = "named";
    return Queue::create("q", options);
  }

  void send_in_c(shmq_queue* queue, std::uint32_t sender) const {
    ThreadPool<shmq_loan> committers(
        [queue](shmq_loan& loan) { EXPECT_EQ(shmq_commit(queue, &loan, loan.size), SHMQ_OK); });
    for (std::uint32_t number = sender * kEach; number < (sender + 1) * kEach; ++number) {
      Tally::Payload payload = tally.payload(number);
      const iovec message{payload.data(), Tally::bytes(payload)};
      const auto send = [&](std::int64_t timeout) {
        return shmq_send(queue, message.iov_base, message.iov_len, timeout);
      };
      shmq_loan loan;
      std::size_t sent = 0;
      if (sender == 0) {
        ASSERT_EQ(when_ready(queue, SHMQ_WRITABLE, [&] { return send(0); }), SHMQ_OK);
      } else if (number % 3 == 0) {
        ASSERT_EQ(send(kDeadline), SHMQ_OK);
      } else if (number % 3 == 1) {
        ASSERT_EQ(shmq_reserve(queue, message.iov_len, &loan, kDeadline), SHMQ_OK);
        ASSERT_EQ(shmq_cancel(queue, &loan), SHMQ_OK);
        ASSERT_EQ(shmq_send_batch(queue, &message, 1, &sent, kDeadline), SHMQ_OK);
      } else {
        ASSERT_EQ(shmq_reserve(queue, message.iov_len, &loan, kDeadline), SHMQ_OK);
        std::memcpy(loan.data, message.iov_base, message.iov_len);
        committers.submit(loan);
      }
    }
  }

  void finish(shmq_queue* queue, shmq_message& message) {
    if (tally.check(message.data, message.size) % 7 == 0 && message.deliveries == 1) {
      ASSERT_EQ(shmq_requeue(queue, &message), SHMQ_OK);
    } else {
      tally.count(message.data, message.size);
      ASSERT_EQ(shmq_ack(queue, &message), SHMQ_OK);
    }
  }

  void receive_in_c(shmq_queue* queue, std::uint32_t receiver) {
    ThreadPool<shmq_message> workers([this, queue](shmq_message& held) { finish(queue, held); });
    Tally::Payload buffer = Tally::buffer();
    shmq_status status = SHMQ_OK;
    while (status == SHMQ_OK) {
      std::array<shmq_message, 3> messages{};
      std::size_t got = 0;
      if (receiver == 0) {
        status = when_ready(queue, SHMQ_READABLE, [&] {
          return shmq_acquire_batch(queue, messages.data(), messages.size(), &got, 0);
        });
      } else if (receiver == 1) {
        std::size_t size = 0;
        status = shmq_receive(queue, buffer.data(), Tally::bytes(buffer), &size, kDeadline);
        if (status == SHMQ_OK) tally.count(buffer.data(), size);
      } else {
        status = shmq_acquire(queue, messages.data(), kDeadline);
        got = status == SHMQ_OK ? 1 : 0;
      }
      for (std::size_t i = 0; i < got; ++i) workers.submit(messages[i]);
    }
    EXPECT_EQ(status, SHMQ_SHUTDOWN) << shmq_last_error();
  }

  Tally tally{GetParam().options, kSenders* kEach};
};

TEST_P(OneHandle, TakesEveryCallOfCAtOnce) {
  Queue owner = create();
  shmq_queue* queue = owner.handle();
  {
    const std::jthread watcher(
        [&](const std::stop_token& stop) { watch_over(queue, GetParam().options.topic, stop); });
    const auto receivers = start_threads(4, [&](std::uint32_t i) { receive_in_c(queue, i); });
    start_threads(kSenders, [&](std::uint32_t i) { send_in_c(queue, i); });
    owner.shutdown();
  }
  EXPECT_TRUE(tally.has_each_once());
  shmq_audit audit;
  ASSERT_EQ(shmq_check(queue, &audit), SHMQ_OK);
  EXPECT_EQ(audit.loaned + audit.held, 0U);
}

TEST_P(OneHandle, LetsAThreadPoolFinishTheLoansAndMessagesOfCpp) {
  Queue queue = create();
  const auto receive_all = [&](std::uint32_t /*receiver*/) {
    ThreadPool<Message> workers(
        [this](const Message& message) { tally.count(message.data(), message.size()); });
    while (auto message = queue.receive(60s)) workers.submit(std::move(*message));
  };
  const auto send_all = [&](std::uint32_t sender) {
    ThreadPool<Loan> committers([](Loan& loan) { EXPECT_EQ(loan.commit(), Status::ok); });
    for (std::uint32_t number = sender * kEach; number < (sender + 1) * kEach; ++number) {
      const Tally::Payload payload = tally.payload(number);
      auto loan = queue.reserve(Tally::bytes(payload), 60s);
      ASSERT_TRUE(loan);
      std::memcpy(loan->data(), payload.data(), loan->size());
      committers.submit(std::move(*loan));
    }
  };
  {
    const auto receivers = start_threads(3, receive_all);
    start_threads(kSenders, send_all);
    queue.shutdown();
  }
  EXPECT_TRUE(tally.has_each_once());
}

TEST_P(OneHandle, LetsThreadsPollWhileAPoolSettlesWhatTheirVisitsHold) {
  struct Visitor {
    Tally& tally;
    ThreadPool<shmq_message> workers;
  };
  const auto visit = [](const shmq_message* message, void* context) {
    Visitor& visitor = *static_cast<Visitor*>(context);
    const std::uint32_t number = visitor.tally.check(message->data, message->size);
    if (number % 11 == 0 && message->deliveries == 1) return SHMQ_REQUEUE;
    // A worker may settle it before this visit has returned.
    if (number % 3 == 0) {
      visitor.workers.submit(*message);
      return SHMQ_HOLD;
    }
    visitor.tally.count(message->data, message->size);
    return number % 5 == 0 ? SHMQ_ACK_AND_STOP : SHMQ_ACK;
  };
  Queue owner = create();
  shmq_queue* queue = owner.handle();
  const auto poll_all = [&](std::uint32_t /*receiver*/) {
    Visitor visitor{tally,
                    ThreadPool<shmq_message>([&](shmq_message& held) { finish(queue, held); })};
    shmq_status status = SHMQ_OK;
    for (std::size_t got = 0; status == SHMQ_OK;) {
      status = shmq_poll(queue, visit, &visitor, 16, &got, kDeadline);
    }
    EXPECT_EQ(status, SHMQ_SHUTDOWN) << shmq_last_error();
  };
  {
    const std::jthread watcher(
        [&](const std::stop_token& stop) { watch_over(queue, GetParam().options.topic, stop); });
    const auto receivers = start_threads(2, poll_all);
    start_threads(kSenders, [&](std::uint32_t i) { send_in_c(queue, i); });
    owner.shutdown();
  }
  EXPECT_TRUE(tally.has_each_once());
}

TEST_P(OneHandle, GivesAMessageToOnlyOneOfTwoThreadsThatFinishIt) {
  Queue queue = create();
  for (int round = 0; round < 20; ++round) {
    queue.send("once");
    std::array<shmq_message, 2> copies{};
    ASSERT_EQ(shmq_acquire(queue.handle(), copies.data(), 0), SHMQ_OK);
    copies[1] = copies[0];
    std::array<shmq_status, 2> results{};
    start_threads(2, [&](std::uint32_t i) {
      results.at(i) = (i == 0 ? shmq_ack : shmq_requeue)(queue.handle(), &copies.at(i));
    });
    EXPECT_EQ(std::ranges::count(results, SHMQ_OK), 1);
    EXPECT_EQ(static_cast<bool>(queue.try_receive()), results[1] == SHMQ_OK);
  }
}

TEST_P(OneHandle, OutlivesItsQueueUntilThreadsHaveFinishedItsMessages) {
  std::optional<Queue> queue = create();
  std::vector<std::jthread> threads;
  for (int i = 0; i < 3; ++i) {
    queue->send("late");
    auto received = queue->try_receive();
    threads.emplace_back([message = std::move(*received)]() mutable {
      EXPECT_EQ(Message(std::move(message)).text(), "late");
    });
  }
  queue.reset();
  threads.clear();
  const shmq_queue_stats stats = Queue::open("q", {.access = SHMQ_ACCESS_READ}).stats();
  EXPECT_EQ(stats.acked, 3U);
}

SHMQ_FOR_EVERY_KIND(OneHandle);

class SoleEnds : public OneHandle {};

TEST_P(SoleEnds, PassBetweenThreads) {
  Options options = GetParam().options;
  if (options.topic) options.subscription = "named";
  options.sole_sender = options.sole_receiver = true;
  Queue owner = Queue::create("q", options);
  shmq_queue* queue = owner.handle();
  std::mutex tail;
  const auto send_all = [&](std::uint32_t sender) {
    for (std::uint32_t number = sender * kEach; number < (sender + 1) * kEach; ++number) {
      const Tally::Payload payload = tally.payload(number);
      const std::size_t size = Tally::bytes(payload);
      const std::scoped_lock lock(tail);
      if (number % 2 == 0) {
        ASSERT_EQ(shmq_send(queue, payload.data(), size, kDeadline), SHMQ_OK);
        continue;
      }
      shmq_loan loan;
      ASSERT_EQ(shmq_reserve(queue, size, &loan, kDeadline), SHMQ_OK);
      std::memcpy(loan.data, payload.data(), size);
      ASSERT_EQ(shmq_commit(queue, &loan, size), SHMQ_OK);
    }
  };
  // Each turn settles what the last one acquired, which may have been another thread's.
  std::mutex head;
  std::optional<shmq_message> in_hand;
  const auto receive_all = [&](std::uint32_t /*receiver*/) {
    for (shmq_status status = SHMQ_OK; status == SHMQ_OK; std::this_thread::yield()) {
      const std::scoped_lock lock(head);
      if (in_hand) finish(queue, *in_hand);
      status = shmq_acquire(queue, &in_hand.emplace(), kDeadline);
      if (status != SHMQ_OK) in_hand.reset();
      EXPECT_TRUE(status == SHMQ_OK || status == SHMQ_SHUTDOWN) << shmq_last_error();
    }
  };
  {
    const std::jthread watcher(
        [&](const std::stop_token& stop) { watch_over(queue, options.topic, stop); });
    const auto receivers = start_threads(2, receive_all);
    start_threads(kSenders, send_all);
    owner.shutdown();
  }
  EXPECT_TRUE(tally.has_each_once());
}

SHMQ_FOR_KINDS(SoleEnds, sized_kinds());

TEST(OneTopicHandle, StartsOnePrivateSubscriptionThoughManyThreadsReceiveFirst) {
  const test::QueueFolder folder;
  for (int round = 0; round < 20; ++round) {
    Queue topic = Queue::create_anonymous({.size = 64 << 10, .topic = true, .history = 1});
    topic.send("history");
    std::atomic<int> arrivals = 0;
    start_threads(5, [&](std::uint32_t thread) {
      if (thread == 0) std::ignore = topic.descriptor(SHMQ_READABLE);
      if (thread == 1) std::ignore = topic.stats().depth + topic.missed();
      if (topic.try_receive()) ++arrivals;
    });
    EXPECT_EQ(topic.subscriptions().size(), 1U);
    EXPECT_EQ(arrivals + (topic.try_receive() ? 1 : 0), 1);
  }
}

}  // namespace
}  // namespace shmq::model
