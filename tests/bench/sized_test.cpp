// `qtool bench` on sized queues and topics. No test here judges a speed or a size.
#include "tests/bench/fixture.hpp"

namespace shmq::test {
namespace {

TEST_F(Bench, TheLogIsSizedUnlessItIsGivenACapacity) {
  const std::string arguments = "--workload stream --algorithm log --against none --json";
  EXPECT_PRED2(contains, bench(arguments).out, R"("queue_size": 16777216)");
  EXPECT_PRED2(contains, bench(arguments + " --queue-size 1M").out, R"("queue_size": 1048576)");
  EXPECT_PRED2(contains, bench(arguments + " --capacity 64").out, R"("queue_size": 0)");
}

TEST_F(Bench, GivesEveryContenderTheSameRoom) {
  const Outcome outcome = csv("--workload stream,mixed --queue-size 256k --size 1k --acquire");
  for (const char* start : {"stream,log", "stream,scq,,,1024,256", "stream,copy", "stream,pipe",
                            "mixed,log", "mixed,vyukov", "mixed,boost"}) {
    EXPECT_GT(figure(outcome, start, "messages_per_second"), 0);
  }
}

TEST_F(Bench, StreamsToEverySubscription) {
  const Outcome outcome = csv("--workload stream --queue-size 1M --subscriptions 3 --batch 1,8");
  EXPECT_GT(figure(outcome, "stream,log,,,64,16384,1,1,3", "messages_per_second"), 0);
  EXPECT_GT(figure(outcome, "stream,log,,,64,16384,8,1,3", "messages_per_second"), 0);
}

TEST_F(Bench, MeasuresTheMemoryOfSizedQueues) {
  const Outcome outcome =
      untimed_csv("--workload memory,growth,frame --queue-size 8M --size 4k --subscriptions 4");
  EXPECT_GT(figure(outcome, "memory,log", "subscription_share"), 0);
  EXPECT_GT(figure(outcome, "growth,log", "resident_bytes"),
            figure(outcome, "growth,log", "new_resident_bytes"));
  EXPECT_EQ(figure(outcome, "frame,log", "copies"), 0);
}

TEST_F(Bench, CountsTheMessagesThatDoNotFit) {
  EXPECT_GT(figure(untimed_csv("--workload packing --queue-size 16M"), "packing,log", "left_over"),
            500'000);
}

TEST_F(Bench, MeasuresAnExistingSizedQueue) {
  create_queue(1 << 20);
  EXPECT_GT(figure(csv("mine --workload mixed,round-trip"), "mixed,log,,mine", "bytes_per_second"),
            0);
  EXPECT_GT(stats().sent, 0);
  EXPECT_EQ(stats().acked, stats().sent);
}

TEST_F(Bench, LeavesAnExistingTopicAlone) {
  create_queue(1 << 20, true);
  expect_refusal("mine", 1, "it is a topic");
  EXPECT_EQ(stats().sent, 0);
}

TEST_F(Bench, SaysWhatIsWrongWithASizedRequest) {
  expect_refusal("--queue-size 4k", 2, "from 64 KiB to 64 GiB");
  expect_refusal("--queue-size 1M --capacity 8", 2, "has no capacity");
  expect_refusal("--queue-size 1M --size 600k", 2, "half of a sized queue");
  expect_refusal("--workload round-trip --subscriptions 2", 2, "--subscriptions has no effect");
  expect_refusal("--subscriptions 2 --consumers 3", 2, "Leave out --consumers");
  expect_refusal("--workload stream --subscriptions 2 --against pipe", 2, "it has no topics");
  expect_refusal("--workload fill --algorithm scq", 1, "no sized queues");
  expect_refusal("--acquire --batch 8", 2, "Leave out --acquire");
}

}  // namespace
}  // namespace shmq::test
