// qtool work.
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <array>
#include <optional>
#include <random>

#include "tests/support/algorithms.hpp"
#include "tests/tools/fixture.hpp"
#include "tools/common/descriptor.hpp"

namespace shmq::test {
namespace {

using namespace std::string_literals;

// Notes its start, then waits for the test to let it finish.
constexpr const char* kGatedCat = R"(echo $$ >> "$SHMQ_DIR/started"
  until [ -e "$SHMQ_DIR/go" ]; do sleep 0.01; done; cat)";

Words work(Words options, const std::string& script) {
  options.insert(options.begin(), {"qtool", "work", "in"});
  options.insert(options.end(), {"--", "sh", "-c", script});
  return options;
}

bool is_running(const std::string& pid) {
  const std::string status = read_file("/proc/" + pid + "/stat");
  return !status.empty() && !contains(status, ") Z ");
}

class Work : public WithFolder {
 protected:
  void SetUp() override {
    for (const char* name : {"in", "out", "dead"}) Queue::create(name);
  }

  static void send_all(std::string_view lines) { output_of({"send", "in", "--shutdown"}, lines); }
  static Outcome run(const Words& options, const std::string& script) {
    return Program(work(options, script)).finish();
  }
  [[nodiscard]] Words started() const { return lines_of(read_file(path("started"))); }
  [[nodiscard]] bool await_started(std::size_t count) const {
    return eventually([&] { return started().size() == count; });
  }
  [[nodiscard]] bool await_all_gone() const {
    const Words pids = started();
    return eventually([&] { return std::none_of(pids.begin(), pids.end(), is_running); });
  }
};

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

TEST_F(Work, EndlessOutputIsAFailureOfThatMessage) {
  send_all("x\n");
  EXPECT_TRUE(ended(run({"--output", "out", "--shutdown", "--max-deliveries", "1"}, "yes"), 1,
                    {"max_message"}));
  EXPECT_EQ(stats_of("in").depth, 1U);
  EXPECT_EQ(stats_of("out").sent, 0U);
  EXPECT_FALSE(stats_of("out").shut_down);
}

TEST_F(Work, AReaderThatLeavesMakesNoDeadLetters) {
  send_all(numbered_lines(1, 3));
  EXPECT_TRUE(ended(bash("exec > >(true); wait $!; qtool work in --dead-letter dead -- cat"), 1,
                    {"Nobody reads standard output"}));
  EXPECT_EQ(stats_of("dead").sent, 0U);
  EXPECT_EQ(stats_of("in").depth, 3U);
}

TEST_F(Work, ACommandThatWantsTheTerminalFails) {
  send_all("x\n");
  // What the kernel does to a background group that reads its terminal.
  const Outcome outcome = qtool({"work", "in", "--max-deliveries", "1", "--", "env",
                                 "--default-signal=TTIN", "sh", "-c", "kill -TTIN 0"});
  EXPECT_TRUE(ended(outcome, 1, {"tried to use the terminal"}));
  EXPECT_EQ(stats_of("in").depth, 1U);
}

TEST_F(Work, APausedCommandKeepsItsMessage) {
  send_all("x\n");
  Program worker(work({}, "echo $$ >> $SHMQ_DIR/started; kill -STOP $$; cat"));
  ASSERT_TRUE(await_started(1));
  const std::string pid = started().front();
  ASSERT_TRUE(eventually([&] {
    return contains(read_file("/proc/" + pid + "/stat"), ") T ") && worker.process().asleep();
  }));
  kill(std::stoi(pid), SIGCONT);
  EXPECT_EQ(worker.finish().out, "x");
  EXPECT_EQ(stats_of("in").redelivered, 0U);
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

TEST_F(Work, TheAckWaitsForRoomInTheOutput) {
  Queue::create("small", {.capacity = 2});
  send_all(numbered_lines(1, 20));
  Program worker(work({"--output", "small", "--shutdown"}, "echo $$ >> $SHMQ_DIR/started; cat"));
  ASSERT_TRUE(await_started(3) && await_all_gone());
  EXPECT_EQ(stats_of("in").acked, 2U);
  EXPECT_EQ(output_of({"recv", "small"}), numbered_lines(1, 20));
  EXPECT_TRUE(ended(worker.finish(), 0));
}

TEST_F(Work, SigtermFinishesTheJobsInHandAndTakesNoMore) {
  send_all(numbered_lines(1, 5));
  Program worker(work({"--jobs", "3", "--output", "out", "--shutdown"}, kGatedCat));
  ASSERT_TRUE(await_started(3));
  worker.signal(SIGTERM);
  worker.signal(SIGTERM);
  write_file("go", "");
  EXPECT_TRUE(ended(worker.finish(), 0));
  EXPECT_FALSE(stats_of("out").shut_down);
  EXPECT_EQ(sorted_lines(drain("out")), (Words{"1", "2", "3"}));
  EXPECT_EQ(drain("in"), "4\n5\n");
}

TEST_F(Work, ASecondInterruptKillsTheJobsAndRequeues) {
  send_all("x\n");
  Program worker(work({}, kGatedCat));
  ASSERT_TRUE(await_started(1));
  worker.signal(SIGINT);
  ASSERT_TRUE(eventually([&] { return contains(worker.err(), "Interrupt again"); }));
  worker.signal(SIGINT);
  EXPECT_TRUE(ended(worker.finish(), 1));
  EXPECT_TRUE(await_all_gone());
  EXPECT_EQ(stats_of("in").depth, 1U);
}

TEST_F(Work, CommandsAndTheirChildrenDieWithAKilledWorkerAndAnIdleOneTakesOver) {
  send_all("1\n2\n");
  Program victim(
      work({"--jobs", "2"}, R"(sleep 60 & printf '%s\n' $$ $! >> $SHMQ_DIR/started; wait)"));
  ASSERT_TRUE(await_started(4));
  Program survivor(work({}, "cat; echo"));
  ASSERT_TRUE(eventually([] { return stats_of("in").peers == 2; }));
  victim.process().kill();
  EXPECT_TRUE(await_all_gone());
  EXPECT_TRUE(ended(survivor.finish(), 0));
  EXPECT_EQ(sorted_lines(survivor.out()), (Words{"1", "2"}));
}

TEST_F(Work, AJobEndsWithItsCommandThoughAChildKeepsTheOutputOpen) {
  send_all("x\n");
  EXPECT_TRUE(ended(run({"--output", "out"}, "sleep 60 & echo $! > $SHMQ_DIR/started; cat"), 0));
  EXPECT_TRUE(await_started(1) && await_all_gone());
  EXPECT_EQ(drain("out"), "x\n");
}

TEST_F(Work, TheCommandInheritsNoDescriptorsOfWork) {
  send_all("x\n");
  const std::string list = "ls /proc/self/fd";
  EXPECT_EQ(run({"--jobs", "2", "--dead-letter", "dead"}, list).out, bash(list).out);
}

TEST_F(Work, AnIdleWorkerLearnsOfRemoval) {
  Program worker(work({}, "cat"));
  ASSERT_TRUE(eventually([&] { return stats_of("in").peers == 1 && worker.process().asleep(); }));
  output_of({"rm", "in"});
  EXPECT_TRUE(ended(worker.finish(), 1, {"removed"}));
}

TEST_F(Work, SystemdHearsOfReadinessAndStopping) {
  const ::qtool::Descriptor manager =
      ::qtool::require_descriptor(socket(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK, 0), "make a socket");
  sockaddr_un address{.sun_family = AF_UNIX, .sun_path = {}};
  path("notify").copy(address.sun_path, sizeof address.sun_path - 1);
  ASSERT_EQ(bind(manager.get(), reinterpret_cast<sockaddr*>(&address), sizeof address), 0);
  const auto next_notice = [&] {
    std::array<char, 256> text{};
    EXPECT_TRUE(
        eventually([&] { return recv(manager.get(), text.data(), text.size() - 1, 0) > 0; }));
    return std::string(text.data());
  };
  Words command = work({}, "echo ${NOTIFY_SOCKET-hidden}");
  command.insert(command.begin(), {"env", "NOTIFY_SOCKET=" + path("notify")});
  Program worker(command);
  EXPECT_EQ(next_notice(), "READY=1");
  EXPECT_EQ(stats_of("in").peers, 1U);
  output_of({"send", "in"}, "x\n");
  EXPECT_TRUE(eventually([&] { return worker.out() == "hidden\n"; }));
  worker.signal(SIGTERM);
  EXPECT_EQ(next_notice(), "STOPPING=1");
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
