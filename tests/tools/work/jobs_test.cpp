// qtool work with one process for each message: what a job gets, and what becomes of its result.
#include <array>
#include <optional>
#include <random>

#include "tests/support/algorithms.hpp"
#include "tests/tools/work/fixture.hpp"

namespace shmq::test {
namespace {

using namespace std::string_literals;

TEST_F(Work, NoShellReadsTheMessageOrTheArguments) {
  send_all("$(echo a);\0\xff\n"s);
  EXPECT_EQ(output_of({"work", "in", "--output", "out", "--shutdown", "--", "cat"}), "");
  EXPECT_EQ(output_of({"work", "out", "--", "sed", "-e", "s/$/ $HOME * --help/", "--", "-"}),
            "$(echo a);\0\xff $HOME * --help"s);
}

TEST_F(Work, OutputIsOneMessageForEachAndShutdownIsPassedOn) {
  send_all("a\n\nb\n");
  EXPECT_EQ(output_of({"work", "in", "--output", "out", "--shutdown", "--", "tr", "ab", "AB"}), "");
  EXPECT_EQ(output_of({"recv", "out"}), "A\n\nB\n");
  EXPECT_EQ(stats_of("in").acked, 3U);
}

TEST_F(Work, MessagesLargerThanAPipePass) {
  const std::string large = numbered_lines(1, 150'000);
  for (const char* name : {"first", "second"}) {
    Queue::create(name, {.capacity = 2, .max_message = large.size()});
  }
  output_of({"send", "first", "--framing", "whole", "--shutdown"}, large);
  output_of({"work", "first", "--output", "second", "--shutdown", "--", "cat"});
  EXPECT_TRUE(output_of({"work", "second", "--", "cat"}) == large);
}

TEST_F(Work, AnyBytesButNulAreExactlyOneArgument) {
  std::string every_byte;
  for (int byte = 1; byte < 256; ++byte) every_byte += static_cast<char>(byte);
  const Words messages{"", "a b", "-n", "*", "$(exit 1)", "{}", "x\ny\n", every_byte};
  send_each(messages);
  output_of({"work", "in", "--argument", "--output", "out", "--shutdown", "--", "sh", "-c",
             R"([ $# = 1 ] && printf %s "$1" && cat)", "sh"});
  output_of({"work", "out", "--replace", "{}", "--output", "dead", "--", "printf", "%s|%s", "{}",
             "<{}{}>"});
  Words expected;
  for (const std::string& m : messages) {
    expected.push_back(std::string(m).append("|<").append(m).append(m).append(">"));
  }
  EXPECT_EQ(take_all("dead"), expected);
}

TEST_F(Work, AMessageThatCannotBeAnArgumentFailsAsAJobDoes) {
  for (const char* name : {"in", "dead"}) recreate(name, {.capacity = 4, .max_message = 4 << 20});
  const auto longest = static_cast<std::size_t>((32 * sysconf(_SC_PAGESIZE)) - 1);
  const Words unfit{"a\0b"s, std::string(longest + 1, 'x'), std::string(longest, 'y')};
  send_each({unfit[0], unfit[1], unfit[2], "fine"});
  const Outcome outcome = qtool({"work", "in", "--replace", "%", "--max-deliveries", "2",
                                 "--dead-letter", "dead", "--", "echo", "%!"});
  EXPECT_TRUE(ended(outcome, 0, {"NUL byte", "argument is too long", "arguments are too long"}));
  EXPECT_EQ(outcome.out, "fine!\n");
  EXPECT_TRUE(take_all("dead") == unfit);
}

TEST_F(Work, NewlineEndsTheInputWithOne) {
  send_each({"a", "", "b\n"});
  EXPECT_EQ(run({"--newline"}, R"(while read -r line; do echo "<$line>"; done)").out,
            "<a>\n<>\n<b>\n");
}

TEST_F(Work, OptionsThatDoNotGoTogetherAreRefused) {
  send_all("x\n");
  EXPECT_TRUE(ended(run({"--argument", "--replace", "cat"}, "cat"), 2, {"only one"}));
  EXPECT_TRUE(ended(run({"--argument", "--persistent"}, "cat"), 2, {"only one"}));
  EXPECT_TRUE(ended(run({"--replace", "{}"}, "cat"), 2, {"no argument"}));
  EXPECT_TRUE(ended(run({"--framing", "nul"}, "cat"), 2, {"--persistent"}));
  EXPECT_TRUE(ended(run({"--persistent", "--framing", "whole"}, "cat"), 2, {"u32"}));
  EXPECT_TRUE(ended(run({"--job-timeout", "0"}, "cat"), 2, {"leave it out"}));
  EXPECT_TRUE(ended(run({"--replace", "{}"}, "echo {}"), 0, {"run messages as code"}));
}

TEST_F(Work, CountTakesNoMoreThanItNeedsAndDrainEndsAtAnEmptyQueue) {
  output_of({"send", "in"}, numbered_lines(1, 6));
  const Words outlets{"--jobs", "4", "--output", "out", "--shutdown"};
  EXPECT_TRUE(ended(run(prefixed({"--count", "2"}, outlets), "cat"), 0, {"leaves \"out\" open"}));
  EXPECT_EQ(sorted(take_all("out")), (Words{"1", "2"}));
  EXPECT_EQ(stats_of("in").redelivered, 0U);
  EXPECT_TRUE(ended(run(prefixed({"--drain"}, outlets), "[ $SHMQ_DELIVERIES = 2 ] && cat"), 0));
  EXPECT_EQ(sorted(take_all("out")), (Words{"3", "4", "5", "6"}));
  EXPECT_FALSE(stats_of("out").shut_down);
  send_all("7\n");
  EXPECT_TRUE(ended(run(prefixed({"--count", "1"}, outlets), "cat"), 0));
  EXPECT_TRUE(stats_of("out").shut_down);
}

TEST_F(Work, AResultThatPassesThroughAChildIsWhole) {
  send_all(numbered_lines(1, 30));
  const std::string through_tee = R"(read -r m; exec > >(tee /dev/null); echo "$m")";
  EXPECT_TRUE(ended(run({"--count", "15", "--output", "out"}, through_tee, "bash"), 0));
  EXPECT_EQ(output_of({"recv", "out", "--drain", "--framing", "whole"}), numbered_lines(1, 15));
  EXPECT_EQ(run({}, through_tee, "bash").out, numbered_lines(16, 30));
}

TEST_F(Work, AFilterThatWritesToAFileGetsToFinish) {
  send_all("a\nb\n");
  const std::string script = "exec > >(exec >> $SHMQ_DIR/file; sleep 0.1; cat); cat";
  EXPECT_TRUE(ended(run({"--count", "1"}, script, "bash"), 0));
  EXPECT_TRUE(ended(run({"--output", "out"}, script, "bash"), 0));
  EXPECT_EQ(read_file(path("file")), "ab");
}

TEST_F(Work, ASlowChildIsWaitedForAndNamed) {
  send_all("filter\nscript\noutsider\n");
  Program worker(work({"--jobs", "3", "--output", "out"}, R"(
    late='until [ -e "$SHMQ_DIR/go" ]; do sleep 0.05; done'
    printf '<'
    case $(cat) in
      filter) exec > >(eval "$late"; cat); printf 'filter>' ;;
      script) { eval "$late"; printf 'script>'; } & ;;
      outsider) exec > >(setsid sh -c "$late; cat"); printf 'outsider>' ;;
    esac)",
                      "bash"));
  ASSERT_TRUE(eventually_says(worker, "may have more of its output"));
  EXPECT_EQ(stats_of("in").acked, 0U);
  write_file("go", "");
  EXPECT_TRUE(ended(worker.finish(), 0));
  EXPECT_EQ(sorted(take_all("out")), (Words{"<filter>", "<outsider>", "<script>"}));
}

TEST_F(Work, AChildThatOnlySitsOnTheOutputIsKilled) {
  send_all("a\nb\n");
  const std::string script = "exec > >(cat); sleep 60 & echo $! >> $SHMQ_DIR/started; cat";
  EXPECT_EQ(run({"--count", "1"}, script, "bash").out, "a");
  EXPECT_TRUE(ended(run({"--output", "out"}, script, "bash"), 0, {"\"sleep\"", "sat idle"}));
  EXPECT_TRUE(await_started(2) && await_all_gone());
  EXPECT_EQ(drain("out"), "b\n");
}

TEST_F(Work, OutputThatIsTooLongIsNotRetried) {
  send_all("x\n");
  const std::string script = "echo $$ >> $SHMQ_DIR/started; yes";
  EXPECT_TRUE(ended(run({"--output", "out", "--shutdown"}, script), 1, {"--max-message"}));
  EXPECT_EQ(stats_of("in").depth, 1U);
  EXPECT_FALSE(stats_of("out").shut_down);
  EXPECT_TRUE(
      ended(run({"--output", "out", "--dead-letter", "dead"}, script), 0, {"--max-message"}));
  EXPECT_EQ(started().size(), 2U);
  EXPECT_EQ(stats_of("out").sent, 0U);
  EXPECT_EQ(drain("dead"), "x\n");
}

TEST_F(Work, ProgressShowsOnATerminalOnly) {
  send_all("a\nbad\nb\nc\nd\n");
  const std::string job = R"sh([ "$(cat)" != bad ])sh";
  EXPECT_EQ(run({"--count", "1"}, job).err, "");
  write_file("job", job + R"( || exit 1; until [ -e "$SHMQ_DIR/go" ]; do sleep 0.01; done)");
  const std::string command =
      "qtool work in --count 3 --max-deliveries 1 --dead-letter dead --output out -- sh "
      "$SHMQ_DIR/job";
  Program terminal({"script", "--quiet", "--return", "/dev/null", "--command", command});
  ASSERT_TRUE(eventually(
      [&] { return contains(terminal.out(), "\r0 done, 1 failed, 1 running, 2 waiting, "); }));
  write_file("go", "");
  const Outcome outcome = terminal.finish();
  EXPECT_TRUE(contains(outcome.out, "qtool: 2 done, 1 failed, 1 waiting, ")) << outcome;
  EXPECT_TRUE(outcome.out.ends_with("/s\r\n")) << outcome;
}

TEST_F(Work, TheAckWaitsForRoomInTheOutput) {
  Queue::create("small", {.capacity = 2});
  send_all(numbered_lines(1, 20));
  Program worker(work({"--output", "small", "--shutdown"}, "echo $$ >> $SHMQ_DIR/started; cat"));
  ASSERT_TRUE(await_started(3) && await_all_gone());
  EXPECT_EQ(stats_of("in").acked, 2U);
  EXPECT_EQ(output_of({"recv", "small"}), numbered_lines(1, 20));
  EXPECT_TRUE(ended(worker.finish(), 0));
}

TEST_F(Work, APipelineDeliversEveryResultThoughWorkersAreKilledAtRandom) {
  Queue::create("middle", {.capacity = 64});
  const auto stage = [](const char* from, const char* to, const char* digits, const char* letters) {
    return Words{"qtool", "work",       from, "--jobs", "2",    "--output",
                 to,      "--shutdown", "--", "tr",     digits, letters};
  };
  const std::array<Words, 2> stages{stage("in", "middle", "0-9", "a-j"),
                                    stage("middle", "out", "a-j", "A-J")};
  std::array<std::optional<Program>, 4> workers;
  const auto start = [&](std::size_t i) { workers[i].emplace(stages[i % 2]); };
  for (std::size_t i = 0; i < workers.size(); ++i) start(i);
  Program receiver({"qtool", "recv", "out"});
  send_all(numbered_lines(1, 1000));

  // Kills follow progress, not the clock, so that a slow machine gets as many as a fast one.
  std::mt19937 random(7);
  const Queue out = Queue::open("out", {.access = SHMQ_ACCESS_READ});
  for (std::uint64_t results = 0; results < 950; results += 1 + random() % 30) {
    ASSERT_TRUE(eventually([&] { return out.stats().sent >= results; }));
    start(random() % workers.size());
  }
  ASSERT_TRUE(ended(receiver.finish(), 0));
  for (auto& worker : workers) EXPECT_TRUE(ended(worker->finish(), 0));

  // A kill between a result's send and its message's ack repeats that result.
  Words results = sorted_lines(receiver.out());
  const std::uint64_t redelivered = stats_of("in").redelivered + stats_of("middle").redelivered;
  EXPECT_GT(redelivered, 0U);
  EXPECT_LE(results.size(), 1000 + redelivered);
  results.erase(std::unique(results.begin(), results.end()), results.end());
  EXPECT_TRUE(results == sorted_lines(bash("tr 0-9 A-J", numbered_lines(1, 1000)).out));
}

class WorkOn : public EveryAlgorithm {};

TEST_P(WorkOn, RetriesAndResultsGetThroughSmallQueues) {
  for (const char* name : {"in", "out"})
    Queue::create(name, {.algorithm = algorithm(), .capacity = 4});
  Program worker(work({"--jobs", "3", "--output", "out", "--shutdown", "--retry-delay", "1ms"},
                      R"(read -r m; [ "$m.$SHMQ_DELIVERIES" != 3.1 ] && printf "$m")"));
  Program receiver({"qtool", "recv", "out"});
  output_of({"send", "in", "--shutdown"}, numbered_lines(1, 12));
  EXPECT_TRUE(ended(worker.finish(), 0, {"Requeuing"}));
  EXPECT_EQ(sorted_lines(receiver.finish().out), sorted_lines(numbered_lines(1, 12)));
}

SHMQ_FOR_EVERY_ALGORITHM(WorkOn);

}  // namespace
}  // namespace shmq::test
