// `qtool bench` as a user runs it. No test here judges a speed.
#include <gtest/gtest.h>
#include <shmq/shmq.h>

#include <csignal>

#include "bench/harness/placement.hpp"
#include "tests/bench/fixture.hpp"
#include "tests/support/algorithms.hpp"
#include "tests/support/program.hpp"

namespace shmq::test {
namespace {

TEST_F(Bench, ComparesWithTheBaselinesByDefault) {
  const Outcome outcome = bench("--no-pin");
  ASSERT_EQ(outcome.status, 0) << outcome;
  for (const char* part :
       {"stream: 64 B", "round-trip: 64 B", "\nlog ", "\ncopy ", "\nscq ", "\nvyukov ", "\nspsc ",
        "\nfloor ", "\npipe ", "\nunix-socket ", "\nboost ", "posix-mq", "p99.9"}) {
    EXPECT_PRED2(contains, outcome.out, part);
  }
  EXPECT_PRED2(contains, outcome.err, "round 1 of 1");
}

TEST_F(Bench, StreamsOnEveryAlgorithm) {
  const Outcome outcome = csv("--workload stream --algorithm all --against none --size 100");
  for (const shmq_algorithm_info* algorithm : all_algorithms()) {
    EXPECT_GT(figure(outcome, std::string("stream,") + algorithm->name, "messages_per_second"), 0);
  }
}

TEST_F(Bench, RunsBatchesCrowdsAndZeroCopy) {
  Outcome outcome = csv("--workload stream --batch 32 --producers 3 --consumers 2");
  EXPECT_GT(figure(outcome, "stream,vyukov,,,64,1024,32,3,2", "cpu_ns_per_message"), 0);
  EXPECT_PRED2(contains, outcome.err, "Left out spsc: it takes one producer and one consumer");
  outcome = csv("--algorithm scq --zero-copy --first-line --size 4k --wait-policy sleep");
  EXPECT_GT(figure(outcome, "round-trip,scq,sleep,,4096", "p999_ns"), 0);
}

TEST_F(Bench, RunsEveryOtherWorkload) {
  const Outcome outcome =
      csv("--workload latency,wake,empty,pairs,random,endurance,relay,operation-latency,stack,idle,"
          "memory --algorithm scq --against none --operations 2000 --capacity 2048");
  for (const auto& [start, metric] : std::initializer_list<std::pair<const char*, const char*>>{
           {"latency,scq", "p99_ns"},
           {"wake,scq", "p50_ns"},
           {"empty,scq", "operations_per_second"},
           {"pairs,scq", "operations_per_second"},
           {"random,scq", "operations_per_second"},
           {"endurance,scq", "operations_per_second"},
           {"relay,scq", "messages_per_second"},
           {"operation-latency,scq", "item_wait_p50_ns"},
           {"stack,treiber", "operations_per_second"},
           {"stack,treiber-elimination", "operations_per_second"},
           {"idle,scq", "idle_cpu_share"},
           {"memory,scq", "slot_overhead_bytes"}}) {
    EXPECT_GT(figure(outcome, start, metric), 0);
  }
}

TEST_F(Bench, ASlotCostsTheSameInATinyQueue) {
  const Outcome outcome =
      untimed_csv("--workload memory --algorithm vyukov,lanes --capacity 1,1024");
  const double usual = figure(outcome, "memory,vyukov,,,64,1024", "slot_overhead_bytes");
  EXPECT_GT(usual, 0);
  EXPECT_EQ(figure(outcome, "memory,vyukov,,,64,1", "slot_overhead_bytes"), usual);
  EXPECT_EQ(figure(outcome, "memory,lanes,,,64,1", "slot_overhead_bytes"), usual);
}

TEST_F(Bench, AThousandWorkersFinishTheRelay) {
  const Outcome outcome =
      untimed_csv("--workload relay --workers 1000 --algorithm scq --operations 8000");
  EXPECT_GT(figure(outcome, "relay,scq,,,8,8192,1,0,0,1000", "messages_per_second"), 0);
}

TEST_F(Bench, TimesWhatFollowsAKill) {
  const Outcome outcome =
      untimed_csv("--workload redelivery,recovery --capacity 256 --operations 2");
  for (const std::string algorithm : {"scq", "vyukov"}) {
    EXPECT_GT(figure(outcome, "redelivery," + algorithm, "redelivery_ns"), 0);
    EXPECT_GT(figure(outcome, "recovery," + algorithm, "recovery_pause_ns"), 0);
  }
}

TEST_F(Bench, AStoppedPeerStallsALockButNotScq) {
  const Outcome outcome = untimed_csv("--workload stall --algorithm scq,lock --operations 100");
  EXPECT_EQ(figure(outcome, "stall,scq", "stalled_share"), 0);
  EXPECT_GT(figure(outcome, "stall,lock", "stalled_share"), 0);
}

TEST_F(Bench, AccountsForEveryCounter) {
  const Outcome outcome = bench("--workload stream --algorithm scq --against none --perf");
  ASSERT_EQ(outcome.status, 0) << outcome;
  for (const char* counter : {"cycles", "cache-misses", "context-switches", "page-faults"}) {
    EXPECT_PRED2(contains, outcome.out, counter);  // as a column, or as missing
  }
}

TEST_F(Bench, PrintsJsonAndASelfContainedPage) {
  const std::string arguments = "--workload stream --algorithm scq --against pipe --quiet ";
  const Outcome json = bench(arguments + "--json");
  EXPECT_PRED2(contains, json.out, R"("contender": "pipe")");
  EXPECT_PRED2(contains, json.out, R"("messages_per_second": {)");
  EXPECT_EQ(json.err, "");
  const Outcome page = bench(arguments + "--html");
  EXPECT_PRED2(contains, page.out, ">shmq scq</text>");
  EXPECT_FALSE(contains(page.out, "src=") || contains(page.out, "href="));
}

TEST_F(Bench, MeasuresAnExistingQueueAndLeavesItEmpty) {
  create_queue();
  EXPECT_GT(figure(csv("mine"), "stream,scq,,mine", "messages_per_second"), 0);
  EXPECT_GT(stats().sent, 0);
  EXPECT_EQ(stats().acked, stats().sent);
  EXPECT_FALSE(stats().shut_down);
}

TEST_F(Bench, RefusesAQueueWithPeersOrMessages) {
  create_queue();
  shmq_queue* peer = nullptr;
  ASSERT_EQ(shmq_open("mine", &peer), SHMQ_OK);
  expect_refusal("mine", 1, "messages: 0, peers: 1");
  ASSERT_EQ(shmq_send(peer, "precious", 8, 0), SHMQ_OK);
  shmq_close(peer);
  expect_refusal("mine", 1, "messages: 1, peers: 0");
  EXPECT_EQ(stats().depth, 1);
}

TEST_F(Bench, CleansUpWhenInterrupted) {
  create_queue();
  Program program(split("qtool bench mine --workload stream --duration 1h", ' '));
  ASSERT_TRUE(eventually([&] { return stats().sent > 0; }));
  program.signal(SIGTERM);
  EXPECT_PRED2(contains, program.finish().err, "interrupted by SIGTERM");
  EXPECT_EQ(stats().depth + stats().in_flight + stats().peers, 0);

  Program second(split("qtool bench --duration 1h", ' '));
  ASSERT_TRUE(eventually([&] { return folder_.files().size() > 1; }));
  second.signal(SIGTERM);
  EXPECT_EQ(second.finish().status, 1);
}

TEST_F(Bench, SaysWhatIsWrongWithARequest) {
  expect_refusal("--algorithm scqq", 2, "Choose among: all, scq");
  expect_refusal("--against dpdk", 2, "Choose among: all, none, floor");
  expect_refusal("--workload sprint", 2, "Choose among: stream");
  expect_refusal("--size 4", 2, "from 8 B");
  expect_refusal("--workers 4", 2, "It is for --workload empty");
  expect_refusal("--producers 1,2 --consumers 1,2,3", 2, "go in pairs");
  expect_refusal("--producers 4096", 2, "too many");
  expect_refusal("--producer-cpus 4000", 2, "Choose among: ");
  expect_refusal("--consumer-node 999", 2, "no usable NUMA node 999");
  expect_refusal("--numa far", 2, "far");
  expect_refusal("--json --csv", 2, "one output format");
  expect_refusal("--html out.html", 2, "standard output");
  expect_refusal("--json out.json", 2, "standard output");
  expect_refusal("--capacity 17M", 2, "from 1 to 16777216");
  expect_refusal("--capacity 16M --size 1GiB --against none", 1, "--capacity or --size");
  expect_refusal("absent", 1, "absent");
}

TEST_F(Bench, RefusesWhatItWouldIgnore) {
  expect_refusal("--workload pairs", 2, "--duration or --warm-up has no effect");
  expect_refusal("--workload idle --perf", 2, "--perf has no effect");
  expect_refusal("--workload idle --consumer-node " + std::to_string(bench::cpu_nodes().front()), 2,
                 "--consumer-node has no effect");
  expect_refusal("--workload idle --against pipe", 2,
                 "pipe would sit out every case: it runs only");
  expect_refusal("--workload stream --batch 8 --against pipe", 2, "no batch calls");
  expect_refusal("--workload stream --against floor", 2, "it runs only round-trip");
  const Outcome stack = once("qtool bench --workload stack --algorithm ms");
  EXPECT_EQ(stack.status, 2) << stack;
  EXPECT_PRED2(contains, stack.err, "--algorithm, --size");
}

TEST_F(Bench, TimesACallThatSharesNothing) {
  const Outcome outcome =
      untimed_csv("--workload pairs --workers 1 --capacity 1k --algorithm spsc --operations 1000");
  EXPECT_GT(figure(outcome, "pairs,spsc,,,8,1024,1,0,0,1", "cpu_ns_per_operation"), 0);
}

}  // namespace
}  // namespace shmq::test
