// qtool work when jobs fail: retries, dead letters, and who gets the blame.
#include <sys/stat.h>

#include "tests/tools/work/fixture.hpp"

namespace shmq::test {
namespace {

TEST_F(Work, AFailedMessageRestsAndIsTriedAgain) {
  send_all("x\n");
  const auto start = std::chrono::steady_clock::now();
  const Outcome outcome = run({"--output", "out", "--retry-delay", "100ms"},
                              "printf $SHMQ_DELIVERIES; case $SHMQ_DELIVERIES in "
                              "1) exit 7;; 2) kill -TERM $$;; esac");
  EXPECT_TRUE(ended(outcome, 0, {"status 7", "signal 15"}));
  EXPECT_GE(std::chrono::steady_clock::now() - start, std::chrono::milliseconds(200));
  EXPECT_EQ(drain("out"), "3\n");
}

TEST_F(Work, APoisonMessageGoesToTheDeadLetterQueueAfterFiveTries) {
  send_all("good\nbad\nfine\n");
  const Outcome outcome = run({"--dead-letter", "dead", "--retry-delay", "0"},
                              R"(m=$(cat); echo "$m"; [ "$m" != bad ])");
  EXPECT_TRUE(ended(outcome, 0, {"Moving it to \"dead\""}));
  EXPECT_EQ(sorted_lines(outcome.out), (Words{"bad", "bad", "bad", "bad", "bad", "fine", "good"}));
  EXPECT_EQ(drain("dead"), "bad\n");
}

TEST_F(Work, WithNoDeadLetterQueueItStopsAndAMendedCommandGetsTheMessage) {
  send_all("bad\n");
  const Outcome outcome = run({"--max-deliveries", "2"}, "echo tried; false");
  EXPECT_TRUE(ended(outcome, 1, {"--dead-letter", "stays in \"in\""}));
  EXPECT_EQ(outcome.out, "tried\ntried\n");
  EXPECT_EQ(stats_of("in").depth, 1U);
  EXPECT_EQ(output_of({"work", "in", "--max-deliveries", "2", "--", "cat"}), "bad");
}

TEST_F(Work, AMessageThatKillsItsWorkersIsSetAside) {
  send_all("fatal\n");
  const Words options{"--max-deliveries", "2", "--dead-letter", "dead"};
  EXPECT_TRUE(ended(run(options, "kill -KILL $PPID; sleep 60"), killed_by(SIGKILL)));
  EXPECT_TRUE(ended(run(options, "kill -KILL $PPID; sleep 60"), killed_by(SIGKILL)));
  EXPECT_TRUE(ended(run(options, "kill -KILL $PPID; sleep 60"), 0, {"2 deliveries"}));
  EXPECT_EQ(drain("dead"), "fatal\n");
}

TEST_F(Work, AReaderThatLeavesMakesNoDeadLetters) {
  send_all(numbered_lines(1, 3));
  EXPECT_TRUE(ended(bash("exec > >(true); wait $!; qtool work in --dead-letter dead -- cat"), 1,
                    {"Nobody reads standard output"}));
  EXPECT_EQ(stats_of("dead").sent, 0U);
  EXPECT_EQ(stats_of("in").depth, 3U);
}

TEST_F(Work, ABadSetUpLosesNothing) {
  send_all("x\n");
  EXPECT_TRUE(ended(qtool({"work", "in", "--", "cat | wc"}), 1, {"not in $PATH", "sh -c"}));
  EXPECT_TRUE(ended(qtool({"work", "in", "--", folder.path()}), 1, {"not an executable"}));
  EXPECT_TRUE(ended(run({"--output", "missing"}, "cat"), 1, {"missing"}));
  EXPECT_TRUE(ended(run({"--dead-letter", "/in"}, "cat"), 2, {"--dead-letter"}));
  EXPECT_TRUE(ended(run({"--shutdown"}, "cat"), 2, {"--output"}));
  EXPECT_TRUE(ended(run({"--jobs", "0"}, "cat"), 2, {"--jobs"}));
  EXPECT_EQ(stats_of("in").redelivered, 0U);

  // execvp would hand a file with no "#!" line to a shell.
  chmod(write_file("script", "true\n").c_str(), 0700);
  EXPECT_TRUE(ended(qtool({"work", "in", "--dead-letter", "dead", "--", path("script")}), 1,
                    {"cannot run"}));
  output_of({"shutdown", "out"});
  EXPECT_TRUE(ended(run({"--output", "out"}, "cat"), 1, {"\"out\"", "stays in \"in\""}));
  EXPECT_EQ(drain("in"), "x\n");
}

TEST_F(Work, ADeadLetterQueueThatCannotTakeTheMessagesIsRefusedAtTheStart) {
  send_all("x\n");
  Queue::create("short", {.max_message = 4095});
  EXPECT_TRUE(ended(run({"--dead-letter", "short"}, "cat"), 1, {"--max-message 4096"}));
  output_of({"shutdown", "dead"});
  EXPECT_TRUE(ended(run({"--dead-letter", "dead"}, "cat"), 1, {"\"dead\"", "shut down"}));
  EXPECT_EQ(stats_of("in").depth, 1U);
  EXPECT_EQ(stats_of("in").redelivered, 0U);
}

TEST_F(Work, AJobThatTakesTooLongIsKilledAndRetried) {
  send_all("x\n");
  const Outcome outcome =
      run({"--job-timeout", "300ms", "--retry-delay", "0", "--max-deliveries", "50"},
          "[ $SHMQ_DELIVERIES = 1 ] && { trap '' TERM; sleep 60; }; exec cat");
  EXPECT_TRUE(ended(outcome, 0, {"timed out after 300 ms"}));
  EXPECT_EQ(outcome.out, "x");
}

class WorkWithTries : public Work, public testing::WithParamInterface<const char*> {};

TEST_P(WorkWithTries, NeighboursOfMessagesThatKillTheWorkerAreNoDeadLetters) {
  send_all("a\npoison\nb\nc\npoison\nd\ne\n");
  const Words options{"--jobs", "4", "--dead-letter", "dead", "--max-deliveries", GetParam()};
  const std::string script = R"sh(m=$(cat); sleep 0.02
    if [ $m = poison ]; then kill -KILL $PPID; fi; sleep 0.05; echo $m)sh";
  std::string done;
  Outcome outcome{killed_by(SIGKILL), "", ""};
  for (int restarts = 0; restarts < 20 && outcome.status == killed_by(SIGKILL); ++restarts) {
    outcome = run(options, script);
    done += outcome.out;
  }
  EXPECT_TRUE(ended(outcome, 0));
  EXPECT_EQ(drain("dead"), "poison\npoison\n");
  for (const char* good : {"a", "b", "c", "d", "e"}) EXPECT_TRUE(contains(done, good)) << good;
}

INSTANTIATE_TEST_SUITE_P(Limits, WorkWithTries, testing::Values("1", "2", "5"));

TEST_F(Work, OrdinaryRetriesStillRunSideBySide) {
  send_all(numbered_lines(1, 3));
  Program worker(work({"--jobs", "3", "--dead-letter", "dead", "--retry-delay", "0"},
                      std::string("[ $SHMQ_DELIVERIES = 5 ] || exit 1; ") + kGatedCat));
  ASSERT_TRUE(await_started(3));
  write_file("go", "");
  EXPECT_TRUE(ended(worker.finish(), 0));
}

TEST_F(Work, ALogReaderThatLeavesCostsNoMessageATry) {
  output_of({"send", "in"}, numbered_lines(1, 4));
  write_file("job", R"(echo $$ >> $SHMQ_DIR/started
    until [ -e "$SHMQ_DIR/go" ]; do sleep 0.01; done; echo starting >&2 && cat)");
  for (const std::string sigpipe : {"trap - PIPE", "trap '' PIPE"}) {
    // The reader leaves while the first job runs.
    EXPECT_TRUE(ended(bash(sigpipe + R"(; cd $SHMQ_DIR; rm -f go started
      exec 2> >(until [ -e started ]; do sleep 0.01; done; exec <&-; touch go)
      qtool work in --count 2 --max-deliveries 1 --output out --dead-letter dead -- sh job)"),
                      0));
  }
  EXPECT_EQ(drain("out"), numbered_lines(1, 4));
  EXPECT_EQ(stats_of("in").redelivered, 0U);
}

TEST_F(Work, AFailingWorkerLeavesTheQueueToOthersAndSaysWhatItWaitsFor) {
  send_all(numbered_lines(1, 100));
  Program worker(work({"--retry-delay", "1h"}, "false"));
  ASSERT_TRUE(eventually_says(worker, "waiting to retry 4 failed messages"));
  EXPECT_EQ(drain("in"), numbered_lines(5, 100));
  worker.signal(SIGTERM);
  EXPECT_TRUE(ended(worker.finish(), 0));
  EXPECT_EQ(drain("in"), numbered_lines(1, 4));
}

TEST_F(Work, RestingMessagesDoNotHoldUpTheGoodOnes) {
  send_all(numbered_lines(1, 30));
  Program worker(work({"--retry-delay", "1h"}, "[ $(($(cat) % 3)) != 1 ]"));
  EXPECT_TRUE(eventually([] { return stats_of("in").acked == 20; }));
}

}  // namespace
}  // namespace shmq::test
