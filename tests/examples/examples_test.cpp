// Each program in examples/, run as a user would run it.
#include <gtest/gtest.h>

#include <csignal>
#include <filesystem>
#include <shmq/shmq.hpp>

#include "tests/support/program.hpp"
#include "tests/support/queue_folder.hpp"

namespace shmq::test {
namespace {

class Examples : public testing::Test {
 protected:
  static Outcome run(const Words& words) { return Program(words).finish(); }

  static void expect_success(Program& program) {
    const Outcome outcome = program.finish();
    EXPECT_EQ(outcome.status, 0) << outcome;
  }

  // Whether the queue comes to hold that many messages waiting, and that many in hand.
  [[nodiscard]] bool reaches(const std::string& name, unsigned depth, unsigned in_flight) const {
    return eventually([&] {
      if (!std::filesystem::exists(folder.segment(name))) return false;
      const auto stats = Queue::open(name, {.access = SHMQ_ACCESS_READ}).stats();
      return stats.depth == depth && stats.in_flight == in_flight;
    });
  }

  QueueFolder folder;
};

TEST_F(Examples, HelloPrintsItsMessageAndLeavesNothing) {
  const Outcome outcome = run({"hello"});
  EXPECT_EQ(outcome.status, 0) << outcome;
  EXPECT_EQ(outcome.out, "resize cat.png\n");
  EXPECT_EQ(folder.files(), Words{});
}

class PipelineExample : public Examples {
 protected:
  // The project's own sources are the text.
  void SetUp() override {
    ASSERT_EQ(
        bash("cat '" SHMQ_SOURCE_FOLDER "'/{shm,queues/*,tools/*}/*pp >" + input)
            .status,
        0);
    ASSERT_GT(std::filesystem::file_size(input), 17 * 16384) << "the queues must not take it all";
  }

  // With no writer both queues fill up, and the middle stage is left holding a block.
  [[nodiscard]] bool backs_up() const {
    return reaches("pipeline-shouted", 8, 0) && reaches("pipeline-plain", 7, 1);
  }

  void expect_to_finish(Program& reader, Program& shouter) {
    Program writer({"pipeline", "write", output});
    for (Program* stage : {&reader, &shouter, &writer}) expect_success(*stage);
    const Outcome comparison = bash("LC_ALL=C tr a-z A-Z <" + input + " | cmp - " + output);
    EXPECT_EQ(comparison.status, 0) << comparison;
    EXPECT_EQ(folder.files(), (Words{"input", "output"}));
  }

  const std::string input = folder.path() + "/input";
  const std::string output = folder.path() + "/output";
};

TEST_F(PipelineExample, SurvivesAKilledReader) {
  Program first_reader({"pipeline", "read", input});
  Program shouter({"pipeline", "shout"});
  ASSERT_TRUE(backs_up());
  first_reader.process().kill();
  Program reader({"pipeline", "read", input});
  expect_to_finish(reader, shouter);
}

TEST_F(PipelineExample, SurvivesAMiddleStageKilledWithABlockInHand) {
  Program reader({"pipeline", "read", input});
  Program first_shouter({"pipeline", "shout"});
  ASSERT_TRUE(backs_up());
  first_shouter.process().kill();
  Program shouter({"pipeline", "shout"});
  expect_to_finish(reader, shouter);
}

TEST_F(PipelineExample, SurvivesAWriterKilledHalfWayThroughABlock) {
  Program reader({"pipeline", "read", input});
  Program shouter({"pipeline", "shout"});
  ASSERT_TRUE(backs_up());  // Under the limit below, the writer could not create its queue.
  EXPECT_EQ(bash("ulimit -c 0 -f 40; exec pipeline write " + output).status, 128 + SIGXFSZ);
  expect_to_finish(reader, shouter);
}

TEST_F(Examples, PipelineCutsAnOlderOutputToSize) {
  const Outcome outcome =
      bash("cd " + folder.path() + "; : >empty; echo older >output;" +
           "pipeline read empty & pipeline shout & pipeline write output;" + "wait; wc -c <output");
  EXPECT_EQ(outcome.out, "0\n") << outcome;
}

TEST_F(Examples, FramesArriveWholeAndInOrder) {
  Program camera({"frames", "camera"});
  const Outcome viewer = run({"frames", "viewer"});
  expect_success(camera);
  std::string expected;
  for (int frame = 1; frame <= 30; ++frame) {
    expected += "3110400 bytes, mean brightness " + std::to_string(255 * frame / 30) + "\n";
  }
  EXPECT_EQ(viewer.out, expected) << viewer;
  EXPECT_EQ(folder.files(), Words{});
}

TEST_F(Examples, CClientExchangesMessagesWithCpp) {
  EXPECT_EQ(run({"c_client", "send", "notes", "one", "two"}).status, 0);
  auto notes = Queue::open("notes");
  EXPECT_EQ(notes.try_receive()->text(), "one");
  notes.send("three");
  EXPECT_EQ(run({"c_client", "receive", "notes"}).out, "two\nthree\n");
}

TEST_F(Examples, CClientKeepsAMessageThatItCannotWrite) {
  EXPECT_EQ(bash("c_client send notes one && c_client receive notes >/dev/full").status, 1);
  EXPECT_EQ(run({"c_client", "receive", "notes"}).out, "one\n");
}

TEST_F(Examples, EpollLoopServesTheQueueAndTheTimer) {
  auto events = Queue::create("events");
  Program loop({"epoll_loop", "events"});
  ASSERT_TRUE(eventually([&] { return contains(loop.out(), "tick\n"); }));
  events.send("door opened");
  ASSERT_TRUE(eventually([&] { return contains(loop.out(), "message: door opened\ntick\n"); }));
  for (int i = 0; i < 200; ++i) events.send(std::to_string(i));
  events.shutdown();
  expect_success(loop);
  EXPECT_TRUE(contains(loop.out(), "message: 199\n"));
}

TEST_F(Examples, EachClientGetsItsOwnReplies) {
  Program first({"request_reply", "ask", "3", "4294967295"});
  Program second({"request_reply", "ask", "12", "0"});
  ASSERT_TRUE(reaches("squares", 2, 0));
  Program server({"request_reply", "serve"});
  EXPECT_EQ(first.finish().out, "9\n18446744065119617025\n");
  EXPECT_EQ(second.finish().out, "144\n0\n");
  Queue::open("squares").shutdown();
  expect_success(server);
  EXPECT_EQ(folder.files(), Words{"shmq.squares"});
}

TEST_F(Examples, BadInputGetsAnErrorThatSaysWhy) {
  struct Case {
    Words words;
    int status;
    const char* part;
  };
  for (const auto& [words, status, part] : std::vector<Case>{
           {{"pipeline"}, 2, "Usage"},
           {{"frames", "projector"}, 2, "Usage"},
           {{"pipeline", "read", "absent"}, 1, "absent: No such file"},
           {{"epoll_loop", "absent"}, 1, "\"absent\""},
           {{"c_client", "receive", "absent"}, 1, "\"absent\""},
           {{"request_reply", "ask", "-1"}, 1, "whole number"},
       }) {
    const Outcome outcome = run(words);
    EXPECT_EQ(outcome.status, status) << outcome;
    EXPECT_TRUE(contains(outcome.err, part)) << outcome;
  }
}

}  // namespace
}  // namespace shmq::test
