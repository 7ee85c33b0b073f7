// send and recv.
#include <filesystem>
#include <list>

#include "queues/format/header.hpp"
#include "tests/support/algorithms.hpp"
#include "tests/tools/stream_fixture.hpp"

namespace shmq::test {
namespace {

using namespace std::string_literals;

// A large real text: this project's sources.
std::string source_text() {
  std::string text;
  for (const char* part : {"/include", "/shm", "/queues", "/tools", "/tests/tools"}) {
    for (const auto& entry :
         std::filesystem::recursive_directory_iterator(std::string(SHMQ_SOURCE_FOLDER) + part)) {
      if (entry.path().string().ends_with("pp")) text += read_file(entry.path());
    }
  }
  EXPECT_GT(text.size(), 200'000U);
  return text;
}

class Copy : public EveryAlgorithm {
 protected:
  void SetUp() override {
    output_of(
        {"create", "q", "--algorithm", algorithm(), "--capacity", "256", "--max-message", "1k"});
  }
};

TEST_P(Copy, ARealTextArrivesIdentical) {
  const std::string text = source_text();
  Program receiver({"qtool", "recv", "q"});
  output_of({"send", "q", "--shutdown"}, text);
  const Outcome copy = receiver.finish();
  ASSERT_TRUE(ended(copy, 0));
  EXPECT_TRUE(keeps_order() ? copy.out == text : sorted_lines(copy.out) == sorted_lines(text));
  EXPECT_TRUE(ended(qtool({"check", "q"}), 0));
}

TEST_P(Copy, EveryLineOfFourSendersReachesOneOfFourReceivers) {
  std::list<Program> receivers;
  std::list<Program> senders;
  std::string sent;
  for (int i = 0; i < (many_consumers() ? 4 : 1); ++i) {
    receivers.emplace_back(Words{"qtool", "recv", "q"});
  }
  for (int i = 0; i < (many_producers() ? 4 : 1); ++i) {
    const std::string lines = numbered_lines(1, 2500, std::to_string(i) + ':');
    senders.emplace_back(Words{"qtool", "send", "q"}, lines);
    sent += lines;
  }
  for (Program& sender : senders) ASSERT_TRUE(ended(sender.finish(), 0));
  output_of({"shutdown", "q"});
  std::string received;
  for (Program& receiver : receivers) {
    ASSERT_TRUE(ended(receiver.finish(), 0));
    received += receiver.out();
  }
  EXPECT_TRUE(sorted_lines(received) == sorted_lines(sent));
}

SHMQ_FOR_EVERY_ALGORITHM(Copy);

TEST_F(Stream, LinesPassUnchanged) {
  create();
  output_of({"send", "q"}, "\xef\xbb\xbfmark\r\n\n nul\0 \xff\nlast"s);
  EXPECT_EQ(take_messages(), (Words{"\xef\xbb\xbfmark\r", "", " nul\0 \xff"s, "last"}));
  output_of({"send", "q"}, "");
  EXPECT_EQ(take_messages(), Words{});
}

TEST_F(Stream, Utf16PassesUnchangedWithAWarning) {
  create();
  const std::string text = "\xfe\xff\0x\0\n"s;
  EXPECT_TRUE(ended(qtool({"send", "q"}, text), 0, {"UTF-16", "iconv"}));
  EXPECT_EQ(drain("q"), text);
}

TEST_F(Stream, NulAndU32FramesGoBothWays) {
  create();
  for (const auto& [framing, bytes] :
       {std::pair{"nul", "a\nb\0\0c\0"s}, {"u32", "\3\0\0\0a\nb\0\0\0\0\1\0\0\0c"s}}) {
    output_of({"send", "q", "--framing", framing}, bytes);
    EXPECT_EQ(take_messages(), (Words{"a\nb", "", "c"})) << framing;
    output_of({"send", "q", "--framing", framing}, bytes);
    EXPECT_EQ(output_of({"recv", "q", "--drain", "--framing", framing}), bytes);
  }
}

TEST_F(Stream, EachWholeFileIsOneMessage) {
  create("4", "1M");
  std::string large = numbered_lines(1, 200'000);
  large.resize(1 << 20);
  output_of(
      {"send", "q", "--framing", "whole", write_file("[a,b]", large), "-", write_file("empty", "")},
      "typed\n");
  EXPECT_TRUE(output_of({"recv", "q", "--framing", "whole", "--count", "1"}) == large);
  EXPECT_EQ(take_messages(), (Words{"typed\n", ""}));
  EXPECT_TRUE(ended(qtool({"send", "q", "--framing", "whole"}, large + '!'), 1, {"too long"}));
}

TEST_F(Stream, ALineDoesNotRunOnIntoTheNextFile) {
  create();
  output_of({"send", "q", write_file("a", "1\n2"), write_file("b", "3\n")});
  EXPECT_EQ(drain("q"), "1\n2\n3\n");
}

TEST_F(Stream, ALongLineIsAnErrorThatLosesNothingSent) {
  create("8", "4");
  EXPECT_TRUE(ended(qtool({"send", "q", "--shutdown"}, "1234\n\n12345\nnever\n"), 1,
                    {"line 3 of standard input", "--max-message", "Sent 2 messages to \"q\"",
                     "did not shut it down"}));
  EXPECT_FALSE(stats_of("q").shut_down);
  EXPECT_EQ(drain("q"), "1234\n\n");
}

TEST_F(Stream, EndlessOrBrokenInputIsRefused) {
  create();
  EXPECT_TRUE(ended(qtool({"send", "q", "/dev/zero"}), 1, {"line 1 of \"/dev/zero\" is too long"}));
  EXPECT_TRUE(ended(qtool({"send", "q", "--framing", "whole", "/dev/zero"}), 1, {"too long"}));
  EXPECT_TRUE(ended(qtool({"send", "q", "--framing", "u32"}, "\0\0\0\1a"s), 1, {"little-endian"}));
  EXPECT_TRUE(ended(qtool({"send", "q", write_file("a", "1\n"), path("b")}), 1,
                    {"No such file", "Check the path"}));
  EXPECT_TRUE(ended(qtool({"send", "q", folder.path()}), 1, {"directory"}));
  EXPECT_TRUE(ended(bash("qtool send q <&-"), 1, {"standard input"}));
  EXPECT_TRUE(ended(qtool({"send", "q", "--framing", "u32"}, "\1\0\0\0a\5\0\0\0abc"s), 1,
                    {"record 2", "cut short", "Sent 1 message "}));
  EXPECT_EQ(drain("q"), "a\n");
}

TEST_F(Stream, TimeoutsHaveTheirOwnExitStatus) {
  create("2");
  EXPECT_TRUE(ended(qtool({"send", "q", "--timeout", "20ms"}, "1\n2\n3\n"), 3, {"full", "Sent 2"}));
  const Outcome outcome = qtool({"recv", "q", "--count", "3", "--timeout", "20ms"});
  EXPECT_TRUE(ended(outcome, 3, {"\"q\"", "timed out"}));
  EXPECT_EQ(outcome.out, "1\n2\n");
  EXPECT_TRUE(ended(qtool({"recv", "q", "--timeout", "0"}), 3));
}

TEST_F(Stream, CountTakesNoMoreThanItWrites) {
  create();
  output_of({"send", "q", "--shutdown"}, numbered_lines(1, 10));
  EXPECT_EQ(output_of({"recv", "q", "--count", "0"}), "");
  EXPECT_EQ(output_of({"recv", "q", "--count", "3"}), numbered_lines(1, 3));
  EXPECT_EQ(output_of({"recv", "q", "--count", "100"}), numbered_lines(4, 10));
  EXPECT_EQ(stats_of("q").redelivered, 0U);
  EXPECT_TRUE(ended(qtool({"send", "q"}, "late\n"), 1, {"has ended", "Sent 0"}));
}

TEST_F(Stream, ALoneMessageIsNotDelayedOrLeftHeld) {
  create();
  const Descriptor fifo = open_fifo();
  const Program sender({"qtool", "send", "q", path("fifo")});
  const Program receiver({"qtool", "recv", "q"});
  ASSERT_EQ(write(fifo.get(), "one\ntw", 6), 6);
  EXPECT_TRUE(eventually([&] { return receiver.out() == "one\n" && stats_of("q").acked == 1; }));
  ASSERT_EQ(write(fifo.get(), "o\n", 2), 2);
  EXPECT_TRUE(eventually([&] { return receiver.out() == "one\ntwo\n"; }));
}

TEST_F(Stream, DrainWaitsForAMessageBehindALoan) {
  Queue queue = Queue::create("q", {.algorithm = "vyukov"});
  auto loan = queue.reserve(0);
  queue.send("behind");
  Program receiver({"qtool", "recv", "q", "--drain"});
  static_cast<void>(receiver.process().wait(std::chrono::milliseconds(200)));
  loan->cancel();
  EXPECT_TRUE(eventually([&] { return receiver.out() == "behind\n"; }));
}

TEST_F(Stream, DrainEndsThoughDamagedCountersPromiseMore) {
  create();
  output_of({"send", "q"}, "only\n");
  std::fstream(folder.segment("q"))
          .seekp(sizeof(queues::Header) + offsetof(queues::Control, uncounted_sent))
      << '\7';
  ASSERT_EQ(stats_of("q").depth, 8U);
  EXPECT_EQ(drain("q"), "only\n");
}

TEST_F(Stream, AnInterruptedSenderSaysHowFarItGot) {
  create("2");
  Program sender({"qtool", "send", "q", "--shutdown"}, "1\n2\n3\n");
  ASSERT_TRUE(eventually([] { return stats_of("q").depth == 2; }));
  sender.signal(SIGINT);
  EXPECT_TRUE(ended(sender.finish(), killed_by(SIGINT), {"Sent 2 messages"}));
  EXPECT_FALSE(stats_of("q").shut_down);
}

TEST_F(Stream, RunningOutOfMemoryIsAnOrdinaryErrorThatLosesNothing) {
  create("2", "32M");
  // Room for the program and the segment, and not for a copy of a long message.
  const std::string limited = "ulimit -v $((96 << 10)); ";
  if (bash(limited + "qtool inspect q").status != 0) GTEST_SKIP() << "this build needs more memory";
  EXPECT_TRUE(ended(bash("{ echo short; head -c 31M /dev/zero; } | (" + limited + "qtool send q)"),
                    1,
                    {"line 2 of standard input", "out of memory", "ulimit -v", "Sent 1 message"}));
  EXPECT_EQ(drain("q"), "short\n");
  for (const std::size_t size : {4U << 20, 31U << 20}) {
    output_of({"send", "q"}, std::string(size, '\1'));
    EXPECT_TRUE(ended(bash(limited + "qtool peek q --json"), 1, {"out of memory"}));
    EXPECT_EQ(bash(limited + "qtool recv q --drain | wc -c").out, std::to_string(size + 1) + '\n');
  }
}

}  // namespace
}  // namespace shmq::test
