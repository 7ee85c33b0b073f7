// qtool move, and rm --unused.
#include <random>
#include <set>

#include "tests/tools/work/fixture.hpp"

namespace shmq::test {
namespace {

using namespace std::string_literals;
using Move = Work;
using RemoveUnused = Work;

TEST_F(Move, MovesWhatIsWaitingInOrderAndEnds) {
  Queue in = Queue::open("in");
  const Words messages{"", "a\0\n\xff"s, "c", "d"};
  for (const std::string& message : messages) in.send(message);
  EXPECT_EQ(output_of({"move", "in", "out", "--count", "3"}), "");
  EXPECT_EQ(stats_of("in").depth, 1U);
  for (int round = 0; round < 2; ++round) output_of({"move", "in", "out"});
  EXPECT_EQ(take_all("out"), messages);
}

TEST_F(Move, ADestinationThatCannotTakeThemLosesNothing) {
  send_all("a\nlong\nb\n");
  Queue::create("short", {.max_message = 2});
  output_of({"shutdown", "out"});
  EXPECT_TRUE(ended(qtool({"move", "in", "typo"}), 1, {"typo"}));
  EXPECT_TRUE(ended(qtool({"move", "in", "/in"}), 2, {"Name another"}));
  EXPECT_TRUE(ended(qtool({"move", "in", "out"}), 1, {"shut down", "still in \"in\""}));
  EXPECT_EQ(stats_of("in").redelivered, 0U);
  EXPECT_TRUE(ended(qtool({"move", "in", "short"}), 1, {"--max-message", "Moved 1 message"}));
  EXPECT_EQ(drain("short") + drain("in"), "a\nlong\nb\n");
}

TEST_F(Move, AFullDestinationIsWaitedForUntilSomethingEndsTheWait) {
  send_all(numbered_lines(1, 5));
  recreate("out", {.capacity = 2});
  EXPECT_TRUE(ended(qtool({"move", "in", "out", "--timeout", "10ms"}), 3, {"Moved 2 messages"}));
  const auto is_waiting = [] { return stats_of("in").in_flight == 1; };
  Program interrupted({"qtool", "move", "in", "out"});
  ASSERT_TRUE(eventually(is_waiting));
  interrupted.signal(SIGTERM);
  EXPECT_TRUE(ended(interrupted.finish(), killed_by(SIGTERM), {"Moved 0 messages"}));
  Program refused({"qtool", "move", "in", "out"});
  ASSERT_TRUE(eventually(is_waiting));
  output_of({"shutdown", "out"});
  EXPECT_TRUE(ended(refused.finish(), 1, {"still in \"in\""}));
  EXPECT_EQ(drain("out") + drain("in"), numbered_lines(1, 5));
}

TEST_F(Move, WhatComesLaterStays) {
  recreate("out", {.capacity = 1});
  output_of({"send", "in"}, "1\n2\n");
  Program mover({"qtool", "move", "in", "out"});
  ASSERT_TRUE(eventually([] { return stats_of("in").acked == 1; }));
  output_of({"send", "in"}, "3\n");
  EXPECT_EQ(output_of({"recv", "out", "--count", "2"}), "1\n2\n");
  EXPECT_TRUE(ended(mover.finish(), 0));
  EXPECT_EQ(drain("in"), "3\n");
}

TEST_F(Move, WhileItWaitsForRoomOtherReceiversGetAllButOne) {
  recreate("in", {.size = 1 << 20});
  recreate("out", {.capacity = 2});
  send_all(numbered_lines(1, 9));
  const Program mover({"qtool", "move", "in", "out"});
  ASSERT_TRUE(eventually([] { return stats_of("out").depth == 2; }));
  ASSERT_TRUE(eventually([] { return stats_of("in").depth == 6; }));
  EXPECT_EQ(output_of({"recv", "in", "--count", "6"}), numbered_lines(4, 9));
}

TEST_F(Move, KillsLoseNothingAndRepeatOneMessageEachAtMost) {
  constexpr std::size_t kMessages = 1000;
  recreate("out", {.capacity = 16});
  send_all(numbered_lines(1, kMessages));
  Queue out = Queue::open("out");
  std::mt19937 random(3);
  std::set<std::string> seen;
  std::size_t received = 0;
  std::size_t kills = 0;
  for (; seen.size() < kMessages; ++kills) {
    const Program mover({"qtool", "move", "in", "out"});
    for (auto left = 20 + (random() % 60); left > 0 && seen.size() < kMessages;
         --left, ++received) {
      const auto message = out.receive(kDeadline);
      ASSERT_TRUE(message);
      seen.emplace(message->text());
    }
  }
  EXPECT_LE(received, kMessages + kills);
}

TEST_F(RemoveUnused, TakesOnlyQueuesThatAreEmptyAndHaveNoPeers) {
  const Queue open = Queue::create("open");
  Queue::create("orphaned").send("held by a dead peer");
  Child holder([] {
    Queue queue = Queue::open("orphaned");
    const auto message = queue.receive();
    return raise(SIGKILL);
  });
  ASSERT_EQ(holder.wait(), killed_by(SIGKILL));
  output_of({"send", "in"}, "x\n");
  write_file("shmq.damaged", "not a queue");

  EXPECT_TRUE(ended(qtool({"rm", "--unused", "in", "open"}), 0, {"1 message", "1 peer"}));
  EXPECT_EQ(output_of({"rm", "--unused", "out"}), "out\n");
  EXPECT_TRUE(ended(qtool({"rm", "--unused", "out"}), 1, {"\"out\""}));
  EXPECT_EQ(output_of({"rm", "--unused"}), "dead\n");
  EXPECT_EQ(output_of({"ls", "--names"}), "damaged\nin\nopen\norphaned\n");
  for (const char* name : {"in", "open", "orphaned"}) EXPECT_FALSE(stats_of(name).shut_down);
  EXPECT_TRUE(ended(qtool({"rm"}), 2, {"NAME is missing"}));
}

TEST_F(RemoveUnused, ASendAfterItsDecisionFailsAndIsNotLost) {
  // strace stops it as it is about to delete the file.
  const Words paused{"strace", "-e", "trace=unlink,unlinkat", "-e",
                     "inject=unlink,unlinkat:delay_enter=60s"};
  if (Program(prefixed(paused, {"true"})).finish().status != 0) GTEST_SKIP() << "no strace";
  const Program remover(prefixed(paused, {"qtool", "rm", "--unused", "in"}));
  ASSERT_TRUE(eventually_says(remover, "shmq.in"));
  EXPECT_TRUE(ended(qtool({"send", "in"}, "x\n"), 1, {"Sent 0 messages"}));
}

}  // namespace
}  // namespace shmq::test
