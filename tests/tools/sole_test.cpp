// Sole ends and formats, from the shell.
#include "tests/tools/json_output.hpp"

namespace shmq::test {
namespace {

class Sole : public WithFolder {
 protected:
  Sole() {
    for (const char* name : {"in", "out"}) output_of({"create", name, "--size", "1M"});
  }

  static bool comes_to_have(const std::string& queue, const char* end) {
    return eventually([&] { return json_of({"inspect", queue})[end] == 1; });
  }
};

TEST_F(Sole, APipelineOfSoleEndsKeepsEveryMessageInOrder) {
  const std::string lines = numbered_lines(1, 5000);
  output_of({"send", "in", "--sole"}, lines);
  output_of({"move", "in", "out", "--sole", "--count", "4000"});
  EXPECT_EQ(output_of({"recv", "out", "--sole", "--count", "1234"}), numbered_lines(1, 1234));
  EXPECT_EQ(stats_of("out").depth, 4000 - 1234);
  output_of({"move", "in", "out", "--sole"});
  EXPECT_EQ(output_of({"recv", "out", "--sole", "--drain"}), numbered_lines(1235, 5000));
  EXPECT_EQ(stats_of("in").redelivered + stats_of("out").redelivered, 0);
}

TEST_F(Sole, AReceiverKeepsOthersOutUntilItIsKilled) {
  Program first({"qtool", "recv", "in", "--sole"});
  ASSERT_TRUE(comes_to_have("in", "sole_receivers"));
  EXPECT_TRUE(ended(qtool({"recv", "in", "--drain"}), 1, {"\"in\""}));
  EXPECT_TRUE(ended(qtool({"recv", "in", "--drain", "--sole"}), 1, {"\"in\""}));
  first.signal(SIGKILL);
  ASSERT_TRUE(ended(first.finish(), killed_by(SIGKILL)));
  EXPECT_EQ(json_of({"inspect", "in"})["sole_receivers"], 0);
  output_of({"send", "in"}, "a\n");
  EXPECT_EQ(output_of({"recv", "in", "--drain", "--sole"}), "a\n");
}

TEST_F(Sole, CommandsFailAtAnEndThatIsTaken) {
  const Queue holder = Queue::open("out", {.sole_sender = true});
  output_of({"send", "in"}, "a\n");
  EXPECT_TRUE(ended(qtool({"send", "out"}, "b\n"), 1, {"Sent 0 messages"}));
  EXPECT_TRUE(ended(qtool({"move", "in", "out"}), 1, {"Moved 0 messages"}));
  EXPECT_TRUE(ended(qtool({"move", "in", "out", "--sole"}), 1, {"\"out\""}));
  for (const char* role : {"--output", "--dead-letter"}) {
    EXPECT_TRUE(ended(qtool({"work", "in", role, "out", "--", "cat"}), 1, {role, "sole sender"}));
  }
  EXPECT_EQ(drain("in"), "a\n");
}

TEST_F(Sole, WorkHasItsInputAndOutputButSharesItsDeadLetters) {
  output_of({"create", "failed", "--size", "1M"});
  Program work({"qtool", "work", "in", "--sole", "--jobs", "2", "--output", "out", "--shutdown",
                "--dead-letter", "failed", "--", "tr", "a-z", "A-Z"});
  ASSERT_TRUE(comes_to_have("in", "sole_receivers"));
  ASSERT_TRUE(comes_to_have("out", "sole_senders"));
  output_of({"send", "failed"}, "x\n");
  output_of({"send", "in", "--shutdown"}, "a\nb\n");
  EXPECT_EQ(sorted_lines(output_of({"recv", "out"})), (Words{"A", "B"}));
  EXPECT_TRUE(ended(work.finish(), 0));
  EXPECT_TRUE(ended(
      qtool({"work", "in", "--sole", "--output", "failed", "--dead-letter", "failed", "--", "cat"}),
      2, {"leave out --sole"}));
}

TEST_F(Sole, EachSubscriptionIsAnEndOfItsOwn) {
  output_of({"create", "t", "--size", "1M", "--topic", "--history", "1"});
  for (const char* name : {"a", "b"}) output_of({"subscribe", "t", name});
  output_of({"send", "t", "--sole"}, "x\n");
  const Queue holder = Queue::open("t", {.subscription = "a", .sole_receiver = true});
  EXPECT_TRUE(ended(qtool({"recv", "t", "--subscription", "a", "--sole", "--drain"}), 1));
  EXPECT_TRUE(ended(qtool({"recv", "t", "--subscription", "c", "--sole"}), 1, {"qtool subscribe"}));
  EXPECT_EQ(output_of({"recv", "t", "--subscription", "b", "--sole", "--drain"}), "x\n");
  EXPECT_EQ(output_of({"recv", "t", "--sole", "--drain"}), "x\n");
}

TEST_F(Sole, ReportsShowWhoHasAnEnd) {
  const Queue holder = Queue::open("in", {.sole_sender = true});
  const Json peer = json_of({"inspect", "in"})["peers"][0];
  EXPECT_EQ(peer["sole_sender"], true);
  EXPECT_EQ(peer["sole_receiver"], false);
  EXPECT_EQ(json_of({"ls"})[0]["sole_senders"], 1);
  EXPECT_TRUE(contains(output_of({"inspect", "in"}), "process " + std::to_string(getpid())));
  EXPECT_TRUE(contains(output_of({"top", "--interval", "1ms"}), "open, sole sender\n"));
  const std::string metrics = output_of({"metrics"});
  EXPECT_TRUE(contains(metrics, "\nshmq_queue_sole_senders{queue=\"in\"} 1\n"));
  EXPECT_TRUE(contains(metrics, "\nshmq_queue_sole_receivers{queue=\"in\"} 0\n"));
}

TEST_F(Sole, AQueueWithoutSoleEndsNamesTheRemedy) {
  output_of({"create", "old", "--size", "1M", "--format-version", "2"});
  output_of({"create", "slots"});
  EXPECT_TRUE(ended(qtool({"send", "old", "--sole"}, "a\n"), 1, {"format"}));
  EXPECT_TRUE(ended(qtool({"recv", "slots", "--sole", "--drain"}), 1, {"size"}));
}

using Format = WithFolder;

TEST_F(Format, CreateMakesAndAcceptsNoNewerThanAskedFor) {
  output_of({"create", "old", "--size", "1M", "--format-version", "2"});
  output_of({"create", "new", "--size", "1M"});
  EXPECT_EQ(stats_of("old").format_version, 2);
  EXPECT_EQ(stats_of("new").format_version, 3);
  output_of({"create", "old", "--if-missing"});
  EXPECT_TRUE(
      ended(qtool({"create", "new", "--if-missing", "--format-version", "2"}), 1, {"format"}));
  for (const char* version : {"0", "1", "99"}) {
    EXPECT_TRUE(ended(qtool({"create", "q", "--size", "1M", "--format-version", version}), 2));
  }
}

}  // namespace
}  // namespace shmq::test
