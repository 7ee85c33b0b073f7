// qtool work as the parent of its jobs: signals, deaths, orphans and long waits.
#include <sys/socket.h>
#include <sys/un.h>

#include <array>

#include "tests/tools/work/fixture.hpp"
#include "tools/common/descriptor.hpp"

namespace shmq::test {
namespace {

// With job control, bash gives each background command a process group of its own.
constexpr const char* kSleepInOwnGroup =
    "set -m; sleep 60 & echo $! >> $SHMQ_DIR/started; set +m\n";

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

TEST_F(Work, NoPartOfAFailedJobRunsBesideItsRedelivery) {
  send_all("exit 1\nwait\n");
  const std::string none_is_left = R"(for pid in $(cat $SHMQ_DIR/started); do
    grep -qs '^State:.[^Z]' /proc/$pid/status && echo "$pid runs"; done)";
  write_file("started", "");
  const Outcome outcome = run(
      {"--retry-delay", "0", "--job-timeout", "500ms"},
      none_is_left + "\n[ $SHMQ_DELIVERIES != 1 ] && exit\n" + kSleepInOwnGroup + "$(cat)", "bash");
  EXPECT_TRUE(ended(outcome, 0, {"status 1", "timed out"}));
  EXPECT_EQ(outcome.out, "");
  EXPECT_FALSE(started().empty());
}

TEST_F(Work, OtherProcessGroupsOfAJobDieWithAKilledWorker) {
  send_all("x\n");
  Program worker(work({}, std::string(kSleepInOwnGroup) + "wait", "bash"));
  ASSERT_TRUE(await_started(1));
  kill(-worker.process().pid(), SIGKILL);
  EXPECT_TRUE(await_all_gone());
}

TEST_F(Work, AJobThatEndsLeavesItsNeighboursOrphansAlone) {
  send_all("keeper\nquitter\n");
  const Outcome outcome = run({"--jobs", "2", "--max-deliveries", "1"}, R"sh(cd $SHMQ_DIR
    if [ "$(cat)" = quitter ]; then until [ -s orphan ]; do sleep 0.01; done; exit; fi
    pid=$(sleep 60 > /dev/null & echo $!); echo $pid > orphan
    until qtool inspect in --json | grep -q '"acked": *1'; do sleep 0.01; done; kill -0 $pid)sh");
  EXPECT_TRUE(ended(outcome, 0));
}

TEST_F(Work, AChildWithASessionOfItsOwnLivesOnAndIsReaped) {
  output_of({"send", "in"}, "x\n");
  write_file("daemon", kGatedCat);
  Program worker(work({}, R"(setsid sh $SHMQ_DIR/daemon &
    until [ -e $SHMQ_DIR/started ]; do sleep 0.01; done)"));
  ASSERT_TRUE(eventually([] { return stats_of("in").acked == 1; }) && await_started(1));
  const std::string status = "/proc/" + started().front() + "/status";
  EXPECT_TRUE(contains(read_file(status), "PPid:\t" + std::to_string(worker.process().pid())));
  write_file("go", "");
  EXPECT_TRUE(eventually([&] { return read_file(status).empty(); }));
}

// The /proc that it sees is that of the outer namespace, where the pids differ.
TEST_F(Work, AsTheFirstProcessOfANamespaceItKillsAndReapsWhatJobsLeave) {
  const Words unshare{"unshare", "--map-root-user", "--pid", "--fork", "--kill-child"};
  if (Program(prefixed(unshare, {"true"})).finish().status != 0) GTEST_SKIP() << "no namespaces";
  output_of({"send", "in"}, numbered_lines(1, 3));
  Program outer(prefixed(unshare, work({}, R"(set -m; cd $SHMQ_DIR
    { read -r pid _ < /proc/self/stat; echo $pid >> started; touch $$; exec sleep 60; } &
    set +m; until [ -e $$ ]; do sleep 0.01; done)",
                                       "bash")));
  ASSERT_TRUE(eventually([] { return stats_of("in").acked == 3; }) && await_started(3));
  for (const std::string& pid : started()) {
    EXPECT_TRUE(eventually([&] { return read_file("/proc/" + pid + "/stat").empty(); }));
  }
}

TEST_F(Work, AJobThatItMayNotSignalIsReportedAndLeft) {
  const Words powerless{"setpriv", "--bounding-set=-kill", "--inh-caps=-kill"};
  const Words as_nobody{"setpriv", "--reuid=65534"};
  if (geteuid() != 0 ||
      Program(prefixed(powerless, prefixed(as_nobody, {"true"}))).finish().status != 0) {
    GTEST_SKIP() << "only root can make such a job";
  }
  send_all("x\n");
  const Outcome outcome =
      Program(prefixed(powerless,
                       work({"--job-timeout", "1s", "--max-deliveries", "1", "--output", "out"},
                            "echo $$ >> $SHMQ_DIR/started; exec setpriv --reuid=65534 sleep 60")))
          .finish();
  for (const std::string& pid : started()) {
    if (is_running(pid)) kill(std::stoi(pid), SIGKILL);
  }
  EXPECT_TRUE(ended(outcome, 1, {"cannot kill process", "\"sleep\"", "timed out"}));
}

TEST_F(Work, AJobHasNoTerminalToWaitFor) {
  send_all("x\n");
  const Outcome outcome = Program({"script", "--quiet", "--return", "/dev/null", "--command",
                                   "qtool work in --max-deliveries 1 -- cat /dev/tty"})
                              .finish();
  EXPECT_EQ(outcome.status, 1) << outcome;
  EXPECT_TRUE(contains(outcome.out, "exited with status 1")) << outcome;
}

TEST_F(Work, SigtermEndsEveryWaitButThatForARunningCommand) {
  Queue::create("full", {.capacity = 1}).send("taken");
  output_of({"send", "in"}, numbered_lines(1, 6));
  Program for_output(work({"--output", "full"}, "cat"));
  Program for_dead_letter(work({"--dead-letter", "full", "--max-deliveries", "1"}, "false"));
  Program for_child(work({"--output", "out"}, "while sleep 0.1; do :; done & cat"));
  const std::string stall = R"(cd $SHMQ_DIR; mkfifo $$; exec 3<> $$
    dd if=/dev/zero of=$$ bs=4k oflag=nonblock 2> /dev/null; exec qtool work in )";
  Program for_reader({"bash", "-c", stall + "--persistent -- cat >&3"});
  Program for_jobs_reader({"bash", "-c", stall + "-- cat >&3"});
  Program for_log({"bash", "-c", stall + "-- false 2>&3"});
  EXPECT_TRUE(eventually_says(for_output, "waiting for room in \"full\""));
  EXPECT_TRUE(eventually_says(for_dead_letter, "waiting for room in \"full\""));
  EXPECT_TRUE(eventually_says(for_reader, "waiting for room in standard output"));
  EXPECT_TRUE(eventually_says(for_jobs_reader, "waiting for room in standard output"));
  ASSERT_TRUE(eventually([] { return stats_of("in").in_flight == 6; }));
  const std::array workers{&for_output, &for_dead_letter, &for_child,
                           &for_reader, &for_jobs_reader, &for_log};
  for (const Program* worker : workers) worker->signal(SIGTERM);
  for (Program* worker : workers) EXPECT_TRUE(ended(worker->finish(), 0));
  EXPECT_EQ(sorted_lines(drain("in")), lines_of(numbered_lines(1, 6)));
}

}  // namespace
}  // namespace shmq::test
