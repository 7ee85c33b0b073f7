// Each program in examples/, run as a user would run it.
#include <gtest/gtest.h>
#include <sys/stat.h>

#include <algorithm>
#include <csignal>
#include <filesystem>
#include <fstream>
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
    ASSERT_EQ(bash("cat '" SHMQ_SOURCE_FOLDER "'/{shm,queues/*,tools/*}/*pp >" + input).status, 0);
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

class FramesExample : public Examples {
 protected:
  static constexpr std::size_t kPixels = std::size_t{1280} * 720;

  void expect_every_frame() const {
    std::ifstream file(recording);
    std::string frame(kPixels * 3 / 2, '?');
    for (std::size_t number = 1; number <= 30; ++number) {
      file.read(frame.data(), std::ssize(frame));
      std::string expected(kPixels * number / 30, '\xff');
      expected.resize(kPixels, '\0');
      expected.resize(frame.size(), '\x80');
      ASSERT_TRUE(frame == expected) << "frame " << number;
    }
    EXPECT_EQ(file.get(), EOF);
  }

  const std::string recording = folder.path() + "/recording";
};

TEST_F(FramesExample, TheRecorderGetsAllAndALateViewerTheNewest) {
  Program camera({"frames", "camera"});
  Program recorder({"frames", "recorder", recording});
  expect_success(camera);
  expect_success(recorder);
  expect_every_frame();

  const Outcome viewer = run({"frames", "viewer"});
  ASSERT_TRUE(viewer.out.starts_with("missed ")) << viewer;
  const int missed = std::stoi(viewer.out.substr(7));
  ASSERT_LT(missed, 30);
  std::string expected = "missed " + std::to_string(missed) + "\n";
  for (int frame = missed + 1; frame <= 30; ++frame) {
    expected += "frame " + std::to_string(frame) + ", mean brightness " +
                std::to_string(255 * frame / 30) + "\n";
  }
  EXPECT_EQ(viewer.out, expected);
  EXPECT_TRUE(contains(run({"frames", "camera"}).err, "qtool rm frames"));
}

TEST_F(FramesExample, SurvivesARecorderKilledHalfWayThroughAFrame) {
  Program camera({"frames", "camera"});
  // Under the limit below, the recorder could not create the topic.
  ASSERT_TRUE(eventually([&] { return std::filesystem::exists(folder.segment("frames")); }));
  EXPECT_EQ(bash("ulimit -c 0 -f 2000; exec frames recorder " + recording).status, 128 + SIGXFSZ);
  Program recorder({"frames", "recorder", recording});
  expect_success(camera);
  expect_success(recorder);
  expect_every_frame();
}

TEST_F(Examples, ThreadPoolAcksEachMessageOnce) {
  const std::string path = folder.path() + "/poem";
  std::ofstream(path) << "one\ntwo\n";
  auto names = Queue::create("names", {.size = 1 << 20});
  std::string expected;
  for (int i = 0; i < 500; ++i) {
    names.send(path);
    expected += "2 " + path + "\n";
  }
  names.shutdown();
  const Outcome outcome = run({"thread_pool", "names"});
  EXPECT_EQ(outcome.status, 0) << outcome;
  EXPECT_EQ(outcome.out, expected);
  EXPECT_EQ(names.stats().redelivered, 0);
}

TEST_F(Examples, ThreadPoolTakesOneForEachThreadAndLosesNoneWhenKilled) {
  // To open a FIFO that has no writer blocks.
  const std::string path = folder.path() + "/fifo";
  ASSERT_EQ(mkfifo(path.c_str(), 0600), 0);
  auto names = Queue::create("names", {.size = 1 << 20});
  for (int i = 0; i < 6; ++i) names.send(path);
  names.shutdown();
  Program first({"thread_pool", "names"});
  ASSERT_TRUE(reaches("names", 2, 4));
  first.process().kill();
  std::filesystem::remove(path);
  std::string expected;
  for (int i = 0; i < 6; ++i) expected += "unreadable " + path + "\n";
  EXPECT_EQ(run({"thread_pool", "names"}).out, expected);
  EXPECT_EQ(names.stats().redelivered, 4);
}

TEST_F(Examples, ThreadPoolKeepsAMessageWhoseResultItCannotWrite) {
  auto names = Queue::create("names", {.size = 1 << 20});
  names.send("/dev/null");
  names.shutdown();
  EXPECT_EQ(bash("thread_pool names >/dev/full").status, 1);
  EXPECT_EQ(run({"thread_pool", "names"}).out, "0 /dev/null\n");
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

TEST_F(Examples, TheServerClearsAwayTheQueueOfAKilledClient) {
  Program client({"request_reply", "ask", "3"});
  ASSERT_TRUE(reaches("squares", 1, 0));
  client.process().kill();
  ASSERT_EQ(folder.files().size(), 2);
  const Program server({"request_reply", "serve"});
  EXPECT_TRUE(eventually([&] { return folder.files() == Words{"shmq.squares"}; }));
}

TEST_F(Examples, TheServerKeepsABoundedNumberOfReplyQueuesOpen) {
  struct Request {
    std::uint64_t client;
    std::uint32_t number;
  };
  auto requests = TypedQueue<Request>::create("squares", {.size = 1 << 20});
  std::vector<Queue> clients;
  while (clients.size() < 40) {
    clients.push_back(
        Queue::create("squares-" + std::to_string(clients.size()), {.size = 64 << 10}));
  }
  const Program server({"request_reply", "serve"});
  // A round that is slow enough for some to expire is made again.
  EXPECT_TRUE(eventually([&] {
    for (std::uint64_t id = 0; id < clients.size(); ++id) requests.send({id, 3});
    for (Queue& client : clients) EXPECT_TRUE(client.receive(kDeadline));
    return std::ranges::count(clients, 2U, [](Queue& each) { return each.stats().peers; }) == 32;
  }));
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
           {{"thread_pool", "absent"}, 1, "\"absent\""},
           {{"frames", "recorder", "/absent/file"}, 1, "No such file"},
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
