// The smallest queues, the largest counts, and peers that arrive in any order.
#include <atomic>
#include <random>
#include <thread>

#include "queues/segment/testing.hpp"
#include "tests/failures/failures.hpp"

namespace shmq::test {
namespace {

class Limits : public EveryQueue {
 protected:
  void TearDown() override { queues::testing::first_ticket = 0; }

  static void expect_crowd_to_pass(Queue& queue, int crowd, int each) {
    expect_stream(many_producers() ? crowd : 1, many_consumers() ? crowd : 1, each);
    expect_whole(queue);
    Queue::remove(kName);
  }
};

TEST_P(Limits, CountersWrap) {
  // 2^48 is the limit of a slot's stamp, and 0 stands for 2^64.
  for (const std::uint64_t wrap : {1ULL << 31, 1ULL << 32, 1ULL << 48, 1ULL << 63, 0ULL}) {
    SCOPED_TRACE(wrap);
    queues::testing::first_ticket = wrap - 20;
    Queue queue = create();
    expect_crowd_to_pass(queue, 2, 60);
  }
}

TEST_P(Limits, EightProducersAndEightConsumersShareOneSlotOrTwo) {
  for (const std::uint64_t capacity : {1U, 2U}) {
    Queue queue = create(capacity, 17);
    expect_crowd_to_pass(queue, 8, 50);
  }
}

TEST_P(Limits, AMessageSentBeforeTheWaiterAttachedIsReceivedAtOnce) {
  create().send("early");
  // With no time to wait, no later wake-up or patrol can be what delivers it.
  EXPECT_EQ(
      Child([] { return Queue::open(kName).try_receive()->text() == "early" ? 0 : 1; }).wait(), 0);
}

SHMQ_FOR_EVERY_ALGORITHM(Limits);

TEST(Leases, TheirNumbersWrap) {
  const QueueFolder folder;
  Queue queue = Queue::create(kName, {.capacity = 8});
  map_queue().control().last_lease.store(shm::kLastLeaseId - 2);
  for (int i = 0; i < 4; ++i) {
    queue.send("job");
    peer_that_has(take).kill();
    EXPECT_EQ(receive_marked(queue, 1), Texts{"job*"});
  }
  expect_whole(queue);
}

TEST(Creators, ThirtyTwoAtOnceWithSomeKilledMakeOneQueue) {
  constexpr int kCreators = 32;
  const Options options{.capacity = 64, .max_message = 16384};
  std::mt19937 random(1);
  for (int round = 0; round < 4; ++round) {
    const QueueFolder folder;
    const SharedWithChildren<std::atomic<bool>> go;
    std::vector<Child> creators;
    creators.reserve(kCreators);
    for (int nth = 0; nth < kCreators; ++nth) {
      creators.emplace_back([&] {
        if (!eventually([&] { return go->load(); })) return 1;
        Queue queue = Queue::open_or_create(kName, options);
        if (nth % 2 == 1) queue.send("here");
        return 0;
      });
    }
    *go = true;
    for (std::size_t nth = 0; nth < kCreators; nth += 2) {
      std::this_thread::sleep_for(std::chrono::microseconds(random() % 500));
      creators[nth].kill();
    }
    for (std::size_t nth = 1; nth < kCreators; nth += 2) EXPECT_EQ(creators[nth].wait(), 0);
    EXPECT_EQ(folder.files(), Texts{"shmq.q"});
    Queue queue = Queue::open(kName);
    EXPECT_EQ(receive_marked(queue, kCreators / 2), Texts(kCreators / 2, "here"));
    expect_whole(queue);
  }
}

}  // namespace
}  // namespace shmq::test
