// qtool work --persistent.
#include <random>

#include "tests/tools/work/fixture.hpp"

namespace shmq::test {
namespace {

using namespace std::string_literals;

class Persistent : public Work {
 protected:
  // Runs `body` on each line, $m. `once` succeeds only the first time.
  static Words loop(const std::string& body, const Words& options = {}) {
    return work(prefixed({"--persistent", "--output", "out", "--retry-delay", "0"}, options),
                R"(cd $SHMQ_DIR; echo $$ >> started; once() { mkdir once$m 2> /dev/null; }
                   while read -r m; do )" +
                    body + "; done");
  }
};

TEST_F(Persistent, AFewCommandsAnswerEveryMessageAndEndWithTheirInput) {
  send_all(numbered_lines(1, 500));
  EXPECT_TRUE(ended(run({"--persistent", "--jobs", "3", "--output", "out", "--shutdown"},
                        R"(while read -r m; do printf "<$m"; echo; done
                           sleep 0.05; echo $$ >> $SHMQ_DIR/started)"),
                    0));
  EXPECT_EQ(sorted(take_all("out")), sorted_lines(numbered_lines(1, 500, "<")));
  EXPECT_EQ(started().size(), 3U);
  EXPECT_TRUE(stats_of("out").shut_down);
}

TEST_F(Persistent, EachFramingCarriesMessagesOfAnyLength) {
  std::mt19937 random(16);
  for (const std::string framing : {"lines", "nul", "u32"}) {
    for (const char* name : {"in", "out"}) recreate(name, {.capacity = 16, .max_message = 300'000});
    const char forbidden = framing == "lines" ? '\n' : '\0';
    Words messages;
    for (const unsigned size : {0U, 1U, 4092U, 4095U, 4096U, 300'000U, 0U, 8192U, 2U}) {
      std::string& message = messages.emplace_back(size, '\0');
      for (char& byte : message) byte = static_cast<char>(random());
      if (framing != "u32") std::replace(message.begin(), message.end(), forbidden, ' ');
    }
    send_each(messages);
    EXPECT_EQ(run({"--persistent", "--framing", framing, "--output", "out"}, "exec cat").err, "");
    EXPECT_TRUE(take_all("out") == messages) << framing;
  }
}

TEST_F(Persistent, WithNoOutputQueueAnswersAreWrittenOutBeforeTheAck) {
  send_each({"a\nb", ""});
  EXPECT_TRUE(ended(bash("qtool work in --persistent --framing nul -- cat > /dev/full"), 1,
                    {"No space left", "stays in"}));
  EXPECT_EQ(run({"--persistent", "--framing", "nul"}, "cat").out, "a\nb\0\0"s);
}

TEST_F(Persistent, AMessageThatTheFramingWouldSplitFails) {
  send_each({"a\nb", "c"});
  EXPECT_TRUE(ended(Program(loop("echo $m", {"--dead-letter", "dead"})).finish(), 0, {"u32"}));
  EXPECT_EQ(take_all("out"), Words{"c"});
  EXPECT_EQ(take_all("dead"), Words{"a\nb"});
}

TEST_F(Persistent, OneThatDiesHangsOrSaysTooMuchIsReplacedAndItsMessageRetried) {
  send_all(numbered_lines(1, 6));
  Program worker(loop(R"(once && case $m in
      2) printf half; exit 3;; 3) sleep 60;; 4) printf 'wrong\nworse\n'; continue;; 5) exit;; esac
    echo $m)",
                      {"--job-timeout", "500ms"}));
  EXPECT_TRUE(ended(worker.finish(), 0, {"status 3", "timed out", "out of turn", "status 0"}));
  EXPECT_EQ(sorted(take_all("out")), lines_of(numbered_lines(1, 6)));
  EXPECT_TRUE(await_all_gone());
}

// work is stopped while the command writes its surplus answer and then reads the next message, so
// the pipes look just as they would after an honest answer.
TEST_F(Persistent, ASurplusAnswerIsNeverPairedWithTheNextMessage) {
  send_all("1\n2\n");
  Program worker(loop(R"(
    if [ $m = 2 ] && once; then touch read; sleep 60; fi
    echo $m
    if [ $m = 1 ]; then until [ -e go ]; do sleep 0.01; done; echo surplus; fi)",
                      {"--max-deliveries", "1"}));
  ASSERT_TRUE(eventually([&] {
    const shmq_queue_stats stats = stats_of("in");
    return stats.acked == 1 && stats.in_flight == 1 && worker.process().asleep();
  }));
  worker.process().stop();
  write_file("go", "");
  ASSERT_TRUE(eventually([&] { return access(path("read").c_str(), F_OK) == 0; }));
  worker.process().resume();
  EXPECT_TRUE(ended(worker.finish(), 0, {"out of turn", "surplus"}));
  EXPECT_EQ(take_all("out"), (Words{"1", "2"}));
}

TEST_F(Persistent, ABannerIsNoAnswer) {
  send_all("x\n");
  EXPECT_TRUE(ended(run({"--persistent", "--output", "out", "--retry-delay", "0"}, "echo hi; cat"),
                    1, {"out of turn"}));
  EXPECT_EQ(stats_of("out").sent, 0U);
}

TEST_F(Persistent, OneThatLeavesBetweenMessagesCostsThemNoTry) {
  send_all(numbered_lines(1, 5));
  EXPECT_TRUE(ended(Program(loop("echo $m; exit", {"--max-deliveries", "1"})).finish(), 0));
  EXPECT_EQ(drain("out"), numbered_lines(1, 5));
}

TEST_F(Persistent, AnIdleOneThatIsKilledIsReplaced) {
  output_of({"send", "in"}, "x\n");
  Program worker(loop("echo $m"));
  ASSERT_TRUE(eventually([] { return stats_of("in").acked == 1; }));
  kill(std::stoi(started().front()), SIGKILL);
  EXPECT_TRUE(await_started(2));
  worker.process().kill();
  EXPECT_TRUE(await_all_gone());
}

TEST_F(Persistent, AnAnswerThatIsTooLongIsNotRetried) {
  send_all("long\nshort\n");
  Program worker(loop("[ $m = long ] && cat /dev/zero; echo $m", {"--dead-letter", "dead"}));
  EXPECT_TRUE(ended(worker.finish(), 0, {"--max-message"}));
  EXPECT_EQ(drain("out") + drain("dead"), "short\nlong\n");
  EXPECT_EQ(stats_of("in").redelivered, 0U);
}

TEST_F(Persistent, OneThatBuffersItsOutputGetsAHintAndSigtermStillEndsIt) {
  send_all("a\nb\n");
  Program worker(work({"--persistent", "--output", "out"}, "tr a A"));
  ASSERT_TRUE(eventually_says(worker, "stdbuf -oL"));
  worker.signal(SIGTERM);
  EXPECT_TRUE(ended(worker.finish(), 0));
  EXPECT_EQ(drain("out") + drain("in"), "A\nb\n");
}

}  // namespace
}  // namespace shmq::test
