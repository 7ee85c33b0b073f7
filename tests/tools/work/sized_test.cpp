// qtool work, move and rm --unused with sized queues and topics.
#include "tests/tools/work/fixture.hpp"

namespace shmq::test {
namespace {

constexpr std::uint64_t kSize = 1 << 20;

class SizedWork : public Work {
 protected:
  void SetUp() override {
    for (const char* name : {"in", "out", "dead"}) Queue::create(name, {.size = kSize});
  }

  static void make_topic(const char* name, const Words& subscriptions) {
    recreate(name, {.size = kSize, .topic = true});
    for (const std::string& one : subscriptions) Queue::open(name).subscribe(one);
  }
};

TEST_F(SizedWork, TheLongestMessagesPassAndALongerResultNamesSize) {
  const std::string longest(kSize / 2, 'x');
  send_each({longest});
  EXPECT_TRUE(ended(run({"--output", "out", "--dead-letter", "dead"}, "cat; echo"), 0, {"--size"}));
  EXPECT_TRUE(
      ended(qtool({"work", "dead", "--drain", "--persistent", "--output", "out", "--", "cat"}), 0));
  output_of({"move", "out", "dead"});
  EXPECT_TRUE(take_all("dead") == Words{longest});
}

TEST_F(SizedWork, ALimitOfGigabytesCostsNoMemory) {
  recreate("out", {.size = std::uint64_t{4} << 30, .grow = true});
  send_all("a\nb\n");
  // The limit counts the heap, but not shared mappings.
  EXPECT_TRUE(ended(bash(R"(ulimit -d 200000; qtool work in --count 1 --output out -- cat &&
                            qtool work in --persistent --output out -- cat)"),
                    0));
  EXPECT_EQ(take_all("out"), (Words{"a", "b"}));
}

TEST_F(SizedWork, ResultsWaitForRoom) {
  recreate("out", {.size = 64 << 10});
  send_all(numbered_lines(1, 20));
  Program worker(work({"--jobs", "2", "--output", "out", "--shutdown"}, "head -c 20000 /dev/zero"));
  EXPECT_EQ(output_of({"recv", "out", "--framing", "whole"}).size(), 20 * 20'000U);
  EXPECT_TRUE(ended(worker.finish(), 0));
}

TEST_F(SizedWork, ADeadLetterQueueThatIsSmallerOrThatNobodyHearsIsRefused) {
  recreate("dead", {.size = kSize / 2});
  EXPECT_TRUE(ended(run({"--dead-letter", "dead"}, "cat"), 1, {"--size 1048576"}));
  make_topic("dead", {});
  EXPECT_TRUE(ended(run({"--dead-letter", "dead"}, "cat"), 1, {"qtool subscribe dead"}));
  EXPECT_TRUE(ended(qtool({"move", "in", "dead"}), 1, {"qtool subscribe dead"}));
}

TEST_F(SizedWork, TopicsServeAsSourceOutputAndDeadLetterQueue) {
  for (const char* name : {"in", "out", "dead"}) make_topic(name, {"one", "two"});
  send_all("a\nbad\nb\n");
  EXPECT_TRUE(ended(run({"--subscription", "one", "--output", "out", "--shutdown", "--dead-letter",
                         "dead", "--retry-delay", "0"},
                        "grep -v bad"),
                    0));
  EXPECT_TRUE(stats_of("out").shut_down);
  EXPECT_TRUE(ended(qtool({"move", "in", "dead"}), 2, {"--subscription"}));
  output_of({"move", "in", "dead", "--subscription", "two"});
  for (const char* subscription : {"one", "two"}) {
    EXPECT_EQ(take_all("out", {.subscription = subscription}), (Words{"a\n", "b\n"}));
    EXPECT_EQ(take_all("dead", {.subscription = subscription}), (Words{"bad", "a", "bad", "b"}));
  }
}

TEST_F(SizedWork, DrainAndCountLookAtTheirOwnSubscriptionOnly) {
  make_topic("in", {"one", "two"});
  output_of({"send", "in"}, "a\nb\n");
  EXPECT_EQ(run({"--subscription", "one", "--drain"}, "cat").out, "ab");
  EXPECT_EQ(run({"--subscription", "two", "--count", "1"}, "cat").out, "a");
  EXPECT_TRUE(ended(run({"--drain"}, "false"), 0, {"Without --subscription"}));
}

TEST_F(SizedWork, RemoveUnusedLeavesTopicsWithWaitingMessagesOrHistory) {
  make_topic("in", {"behind", "done"});
  make_topic("out", {"done"});
  recreate("dead", {.size = kSize, .topic = true, .history = 1});
  for (const char* name : {"in", "out", "dead"}) Queue::open(name).send("x");
  for (const char* name : {"in", "out"}) take_all(name, {.subscription = "done"});
  EXPECT_EQ(output_of({"rm", "--unused"}), "out\n");
  EXPECT_EQ(take_all("in", {.subscription = "behind"}), Words{"x"});
}

}  // namespace
}  // namespace shmq::test
