// Many threads on one handle.
#include <array>
#include <atomic>
#include <deque>
#include <mutex>
#include <thread>

#include "tests/conformance/conformance.hpp"

namespace shmq::test {
namespace {

TEST_P(Conformance, ThreadsShareAHandleAndFinishEachOthersMessages) {
  constexpr std::size_t kThreads = 3;
  constexpr std::size_t kEach = 1500;
  Queue queue = create(16);
  std::array<std::atomic<int>, kThreads * kEach> arrivals{};
  std::mutex mutex;
  std::deque<Message> handed_over;
  const auto finish_one = [&] {
    std::unique_lock lock(mutex);
    if (handed_over.empty()) return;
    const Message message = std::move(handed_over.front());
    handed_over.pop_front();
    lock.unlock();
    ++arrivals.at(std::stoul(std::string(message.text())));
  };
  std::vector<std::jthread> receivers(kThreads);
  for (std::jthread& thread : receivers) {
    thread = std::jthread([&] {
      while (auto message = queue.receive(kDeadline)) {
        std::unique_lock lock(mutex);
        handed_over.push_back(*std::move(message));
        lock.unlock();
        finish_one();
      }
    });
  }
  std::vector<std::jthread> senders(kThreads);
  for (std::size_t nth = 0; nth < kThreads; ++nth) {
    senders[nth] = std::jthread([&, nth] {
      for (std::size_t i = 0; i < kEach; ++i) {
        EXPECT_EQ(queue.send(std::to_string((nth * kEach) + i), kDeadline), Status::ok);
      }
    });
  }
  senders.clear();
  queue.shutdown();
  receivers.clear();
  EXPECT_EQ(std::count(arrivals.begin(), arrivals.end(), 1), kThreads * kEach);
  EXPECT_EQ(queue.stats().acked, kThreads * kEach);
}

TEST_P(Conformance, OfTwoThreadsThatAckCopiesOfAMessageOneSucceeds) {
  Queue queue = create();
  for (int round = 0; round < 100; ++round) {
    queue.send("once");
    shmq_message message;
    ASSERT_EQ(shmq_acquire(queue.handle(), &message, 0), SHMQ_OK);
    std::atomic<int> successes = 0;
    const auto ack = [&, message]() mutable {
      successes += shmq_ack(queue.handle(), &message) == SHMQ_OK ? 1 : 0;
    };
    {
      const std::jthread first(ack);
      const std::jthread second(ack);
    }
    ASSERT_EQ(successes, 1);
  }
  expect_whole_and_empty(queue);
}

}  // namespace
}  // namespace shmq::test
