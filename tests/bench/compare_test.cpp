// shmq-compare as a user runs it. No test here judges a speed.
#include <csignal>
#include <filesystem>

#include "bench/harness/system.hpp"
#include "tests/bench/fixture.hpp"

namespace shmq::test {
namespace {

TEST_F(Bench, CompareRunsOrExplainsEveryRival) {
  const Outcome outcome = briefly(
      "shmq-compare --workload stream --algorithm scq --size 64,1000 --against "
      "aeron,dpdk,atomic-queue,iceoryx,iceoryx2,zeromq");
  ASSERT_EQ(outcome.status, 0) << outcome;
  for (const std::string rival :
       {"aeron", "dpdk", "atomic-queue", "iceoryx", "iceoryx2", "zeromq"}) {
    EXPECT_TRUE(contains(outcome.out, '\n' + rival + ' ') ||
                contains(outcome.out, "Left out " + rival + ": it is not built in") ||
                contains(outcome.out, "Left out " + rival + ": iox-roudi did not start"))
        << outcome;
  }
}

TEST_F(Bench, CompareRunsOrExplainsLoansAndIceoryx2sOwnBenchmark) {
  const Outcome outcome = briefly(
      "shmq-compare --workload round-trip --zero-copy --algorithm scq --against "
      "aeron,iceoryx2,iceoryx2-own");
  ASSERT_EQ(outcome.status, 0) << outcome;
  for (const std::string rival : {"aeron", "iceoryx2", "iceoryx2-own"}) {
    EXPECT_TRUE(contains(outcome.out, '\n' + rival + ' ') ||
                contains(outcome.out, "Left out " + rival + ": it is not built in") ||
                contains(outcome.out, "Left out " + rival + ": it needs two CPUs"))
        << outcome;
  }
}

// The folder of the configuration file of the iox-roudi that `parent` has started, if any.
std::filesystem::path daemon_folder(pid_t parent) {
  for (const auto& entry : std::filesystem::directory_iterator("/proc")) {
    if (bench::read_line(entry.path() / "status", "PPid:\t") != std::to_string(parent)) continue;
    const Words words = split(bench::read_line(entry.path() / "cmdline"), '\0');
    if (words.size() > 2 && words[0] == "iox-roudi") {
      return std::filesystem::path(words[2]).parent_path();
    }
  }
  return {};
}

TEST_F(Bench, CompareKeepsNoFolderForItsDaemon) {
  Program program(split("shmq-compare --workload stream --against iceoryx --duration 1h", ' '));
  // The trials end early only if iceoryx is left out.
  const auto left_out = [&] { return contains(program.err(), "round 1"); };
  std::filesystem::path folder;
  EXPECT_TRUE(eventually([&] {
    folder = daemon_folder(program.process().pid());
    return !folder.empty() || left_out();
  }));
  EXPECT_TRUE(eventually([&] { return !std::filesystem::exists(folder); }));
  program.signal(SIGTERM);
  EXPECT_EQ(program.finish(kDeadline * 3).status, 1);
  if (folder.empty()) GTEST_SKIP() << "iceoryx is not built in, or another daemon is running";
}

TEST_F(Bench, CompareKeepsControlCharactersOffTheTerminal) {
  const Outcome outcome = briefly("shmq-compare --against \033[2J");
  EXPECT_EQ(outcome.status, 2) << outcome;
  EXPECT_FALSE(contains(outcome.err, "\033"));
}

TEST_F(Bench, CompareJudgesOnlyTheChosenTargets) {
  const Outcome outcome = briefly("shmq-compare --rows crowd,frame --markdown /dev/stderr");
  ASSERT_EQ(outcome.status, 0) << outcome;
  EXPECT_PRED2(contains, outcome.out, "copies of a 6 MiB frame");
  EXPECT_PRED2(contains, outcome.err, "| 4 producers and 4 consumers |");
  EXPECT_PRED2(contains, outcome.err, "| at least 1.5x |");
  EXPECT_FALSE(contains(outcome.out, "batches of 32"));
}

// The rows that need no rival. A case that could not run would lack its figures.
TEST_F(Bench, CompareMeasuresTheTargetsThatSetShmqBesideItself) {
  const Outcome outcome = briefly(
      "shmq-compare --json --no-pin --rows shared,acquire,zero-copy,peers,topic,subscriptions");
  ASSERT_EQ(outcome.status, 0) << outcome;
  for (const char* part :
       {R"("second_peers": true)", R"("acquire": true)", R"("idle_peers": 98)",
        R"("subscriptions": 64)", R"("send_ns": {)", R"("contender": "copy-as-log")"}) {
    EXPECT_PRED2(contains, outcome.out, part);
  }
  const std::string rows = outcome.out.substr(outcome.out.find("acquire and ack, to receive"));
  EXPECT_FALSE(contains(rows, "not measured")) << rows;
}

TEST_F(Bench, CompareTakesATimeOrRoundsButNotBoth) {
  EXPECT_EQ(Program(split("shmq-compare --rows acquire --time 1ms", ' ')).finish().status, 0);
  const Outcome both = once("shmq-compare --rows acquire --time 1s");
  EXPECT_EQ(both.status, 2) << both;
  EXPECT_PRED2(contains, both.err, "--rounds and --time");
}

}  // namespace
}  // namespace shmq::test
