// recv, when its output fails, stalls, is shared or is a terminal.
#include <climits>
#include <list>

#include "tests/tools/stream_fixture.hpp"

namespace shmq::test {
namespace {

using namespace std::string_literals;

TEST_F(Stream, HeadLeavesTheRestInTheQueue) {
  create("64k", "32");
  output_of({"send", "q"}, numbered_lines(1, 60'000, "a line of some length "));
  const Outcome outcome = bash("qtool recv q | head -1; exit ${PIPESTATUS[0]}");
  EXPECT_TRUE(ended(outcome, killed_by(SIGPIPE)));
  EXPECT_EQ(outcome.out + outcome.err, "a line of some length 1\n");
  const shmq_queue_stats stats = stats_of("q");
  EXPECT_GT(stats.depth, 1000U);
  EXPECT_EQ(stats.dead_peers, 0U);
  const int first_left = static_cast<int>(stats.acked) + 1;
  EXPECT_TRUE(sorted_lines(drain("q")) ==
              sorted_lines(numbered_lines(first_left, 60'000, "a line of some length ")));
}

TEST_F(Stream, AnIdleReceiverEndsWithItsReader) {
  create();
  output_of({"send", "q"}, "only\n");
  EXPECT_EQ(bash("qtool recv q | head -1").out, "only\n");
  EXPECT_TRUE(
      ended(bash("trap '' PIPE; qtool recv q | true; exit ${PIPESTATUS[0]}"), 1, {"reader"}));
}

TEST_F(Stream, AReaderThatMissesNothingIsNoFailure) {
  create();
  output_of({"shutdown", "q"});
  EXPECT_TRUE(ended(bash("exec > >(true); wait $!; qtool recv q"), 0));
}

TEST_F(Stream, AFailedWriteAcksOnlyTheMessagesThatAreWhollyOut) {
  create();
  const std::string lines = numbered_lines(1000, 1999);
  output_of({"send", "q"}, lines);
  EXPECT_TRUE(ended(bash("qtool recv q > /dev/full"), 1, {"No space left", "still in \"q\""}));
  EXPECT_TRUE(ended(bash("qtool recv q >&-"), 1, {"standard output"}));
  EXPECT_EQ(stats_of("q").depth, 1000U);
  EXPECT_TRUE(ended(bash("ulimit -f 1; qtool recv q > $SHMQ_DIR/out"), 1, {"too large"}));
  const std::string written = read_file(path("out"));
  ASSERT_FALSE(written.ends_with('\n'));
  EXPECT_EQ(sorted_lines(written.substr(0, written.rfind('\n') + 1) + drain("q")), lines_of(lines));
}

TEST_F(Stream, AStalledReceiverHoldsOneMessageAtMostAndASignalLosesNone) {
  create("32k", "16");
  const std::string lines = numbered_lines(1, 30'000);
  const Descriptor fifo = open_fifo();
  for (const int signal : {SIGINT, SIGTERM}) {
    output_of({"send", "q"}, lines);
    Program receiver = receive_into_fifo();
    ASSERT_TRUE(eventually([&] { return is_full(fifo) && receiver.process().asleep(); }));
    EXPECT_LE(stats_of("q").in_flight, 1U);
    receiver.signal(signal);
    EXPECT_TRUE(ended(receiver.finish(), killed_by(signal)));
    EXPECT_EQ(stats_of("q").dead_peers, 0U);
    EXPECT_TRUE(sorted_lines(read_available(fifo) + drain("q")) == sorted_lines(lines));
  }
}

TEST_F(Stream, ReceiversThatShareAStalledPipeHoldOneMessageEach) {
  create("64k", "16");
  const std::string lines = numbered_lines(1, 60'000);
  const Descriptor fifo = open_fifo();
  std::list<Program> receivers;
  for (int i = 0; i < 4; ++i) {
    receivers.emplace_back(Words{"bash", "-c", "exec qtool recv q > $SHMQ_DIR/fifo"});
  }
  const auto all_asleep = [&] {
    return std::ranges::all_of(receivers, [](Program& each) { return each.process().asleep(); });
  };
  ASSERT_TRUE(eventually([&] { return stats_of("q").peers == 4 && all_asleep(); }));
  output_of({"send", "q", "--shutdown"}, lines);
  std::string received;
  while (stats_of("q").depth > 20'000) {
    ASSERT_TRUE(eventually([&] { return is_full(fifo) && all_asleep(); }));
    EXPECT_LE(stats_of("q").in_flight, 4U);
    received += read_available(fifo);
  }
  ASSERT_TRUE(
      eventually([&] { return (received += read_available(fifo)).size() == lines.size(); }));
  EXPECT_TRUE(sorted_lines(received) == sorted_lines(lines));
  EXPECT_EQ(stats_of("q").redelivered, 0U);
}

TEST_F(Stream, AReceiverWhoseRoomAnotherProgramTakesGivesBackAllButOneMessage) {
  if (bash("strace -o /dev/null true").status != 0) GTEST_SKIP() << "strace does not work here";
  create();
  const std::string lines = numbered_lines(1, 100);
  output_of({"send", "q", "--shutdown"}, lines);
  const Descriptor fifo = open_fifo();
  // It stops between seeing the room and using it.
  const Program receiver({"bash", "-c",
                          "exec strace -o $SHMQ_DIR/log -e inject=timer_settime:signal=STOP:when=1 "
                          "qtool recv q > $SHMQ_DIR/fifo"});
  ASSERT_TRUE(eventually([&] { return contains(read_file(path("log")), "stopped by SIGSTOP"); }));
  EXPECT_EQ(stats_of("q").in_flight, 100U);
  const std::string filler(PIPE_BUF, '\n');
  while (write(fifo.get(), filler.data(), filler.size()) > 0) continue;
  kill(Queue::open("q", {.access = SHMQ_ACCESS_READ}).peers().at(0).pid, SIGCONT);
  ASSERT_TRUE(eventually([] { return stats_of("q").in_flight == 1; }));
  std::string received;
  ASSERT_TRUE(eventually([&] {
    received += read_available(fifo);
    received.erase(0, received.find_first_not_of('\n'));
    return received.size() == lines.size();
  }));
  EXPECT_EQ(sorted_lines(received), sorted_lines(lines));
}

TEST_F(Stream, AReceiverThatIsStoppedInItsTurnHoldsUpNoOther) {
  create("64k", "16");
  const std::string lines = numbered_lines(1, 5000);
  output_of({"send", "q", "--shutdown"}, lines);
  const Descriptor fifo = open_fifo();
  ASSERT_EQ(lockf(fifo.get(), F_TLOCK, 0), 0);
  EXPECT_TRUE(ended(receive_into_fifo().finish(), 0));
  EXPECT_TRUE(read_available(fifo) == lines);
}

TEST_F(Stream, AMessageThatASignalCutsShortStaysQueued) {
  create("2", "2M");
  const std::string line = std::string(2 << 20, 'x') + '\n';
  output_of({"send", "q"}, line);
  const Descriptor fifo = open_fifo();
  Program receiver = receive_into_fifo();
  ASSERT_TRUE(eventually([&] { return is_full(fifo); }));
  receiver.signal(SIGTERM);
  EXPECT_TRUE(ended(receiver.finish(), killed_by(SIGTERM)));
  EXPECT_TRUE(drain("q") == line);
}

TEST_F(Stream, ReceiversThatShareAPipeKeepLinesWhole) {
  create("64k", "16");
  const std::string lines = numbered_lines(1, 60'000);
  output_of({"send", "q", "--shutdown"}, lines);
  EXPECT_TRUE(sorted_lines(bash("{ qtool recv q & qtool recv q & qtool recv q; } | cat").out) ==
              sorted_lines(lines));
}

TEST_F(Stream, ATerminalGetsNoControlCharacters) {
  create();
  output_of({"send", "q"}, "a\tb\x1b[2J\\x1b\n");
  const Descriptor terminal =
      require_descriptor(posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK), "open a terminal");
  ASSERT_EQ(unlockpt(terminal.get()), 0);
  ASSERT_TRUE(ended(bash("qtool recv q --drain > "s + ptsname(terminal.get())), 0));
  std::string shown;
  ASSERT_TRUE(eventually([&] { return (shown += read_available(terminal)).ends_with('\n'); }));
  EXPECT_EQ(shown, "a\tb\\x1b[2J\\\\x1b\r\n");
}

}  // namespace
}  // namespace shmq::test
