// A queue whose memory comes and goes with its load.
#include "tests/queues/log/fixture.hpp"

namespace shmq::test {
namespace {

class Growth : public LogTest {
 protected:
  static constexpr std::size_t kSize = 64 * kMiB;
  // An eighth of the size stays, with its holds, and up to a megabyte that nobody has looked at.
  static constexpr std::size_t kKept = 12 * kMiB;

  static std::uint64_t memory(const Queue& queue) { return queue.stats().resident_bytes; }
};

TEST_F(Growth, MemoryIsTakenAsNeededAndGivenBackByTheLastReceive) {
  Queue queue = Queue::create(kName, {.size = kSize, .grow = true});
  EXPECT_LT(memory(queue), kMiB);
  for (const std::size_t size : {1000UL, 50'000UL, 20 * kMiB}) {
    const std::uint64_t count = fill(queue, size);
    EXPECT_GE(count * size, kSize * 9 / 10);
    EXPECT_GE(memory(queue), count * size);
    std::string buffer(size, '\0');
    std::size_t got = 0;
    for (std::uint64_t i = 0; i < count; ++i) {
      ASSERT_EQ(shmq_receive(queue.handle(), buffer.data(), size, &got, 0), SHMQ_OK);
    }
    EXPECT_LT(memory(queue), kKept) << size;
    expect_sound(queue);
  }
}

TEST_F(Growth, AHeldMessageKeepsOnlyItsOwnMemory) {
  Queue queue = Queue::create(kName, {.size = kSize, .grow = true});
  const std::uint64_t count = fill(queue, 10'000);
  std::vector<Message> held;
  for (std::uint64_t i = 0; i < count; ++i) {
    if (auto message = queue.receive(); i == count * 3 / 4) held.push_back(*std::move(message));
  }
  EXPECT_LT(memory(queue), kKept);
  EXPECT_EQ(held.at(0).text(), std::string(10'000, 'x'));
}

TEST_F(Growth, AQueueThatKeepsUpDoesNotWanderThroughItsCeiling) {
  Queue queue = Queue::create(kName, {.size = kSize, .grow = true});
  const std::string text(10'000, 'x');
  for (std::size_t sent = 0; sent < kSize; sent += text.size()) {
    queue.send(text);
    queue.receive()->ack();
  }
  EXPECT_LT(memory(queue), 4 * kMiB);
}

TEST_F(Growth, ACancelledLoanAndADeadPeersLoanGiveTheirMemoryBack) {
  Queue queue = Queue::create(kName, {.size = kSize, .grow = true});
  queue.reserve(kSize / 2)->cancel();
  EXPECT_LT(memory(queue), kKept);
  Child victim([] {
    Queue own = open();
    const auto loan = own.reserve(kSize / 2);
    return raise(SIGKILL);
  });
  ASSERT_EQ(victim.wait(), 128 + SIGKILL);
  EXPECT_TRUE(eventually([&] { return !queue.receive(10ms) && memory(queue) < kKept; }));
}

TEST_F(Growth, ALateSubscriptionOfATopicGetsMemoryForItsHolds) {
  Queue topic = Queue::create(kName, {.size = kSize, .grow = true, .topic = true, .history = 9000});
  for (std::uint64_t i = 1; i <= 9000; ++i) topic.send(text_of(i, 3000));
  const std::uint64_t before = memory(topic);
  topic.subscribe_privately();
  EXPECT_GT(memory(topic), before);
  for (std::uint64_t i = 1; i <= 9000; ++i)
    ASSERT_TRUE(topic.receive()->text() == text_of(i, 3000));
}

TEST_F(Growth, MemoryComesBackAsAPollDrainsIt) {
  Queue queue = Queue::create(kName, {.size = 16 * kMiB, .grow = true, .sole_receiver = true});
  const std::uint64_t count = fill(queue, 1000);
  const std::uint64_t full = queue.stats().resident_bytes;
  for (std::uint64_t left = count; left > 0;) left -= *queue.try_poll([](MessageView) {}, left);
  EXPECT_LT(queue.stats().resident_bytes, full / 2);
}

}  // namespace
}  // namespace shmq::test
