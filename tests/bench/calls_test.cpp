// `qtool bench` with sole ends, each way to receive, and bystanders. No test here judges a speed.
#include <sys/single_threaded.h>

#include <thread>

#include "bench/workloads/transfer.hpp"
#include "tests/bench/fixture.hpp"

namespace shmq::test {
namespace {

TEST_F(Bench, RunsEveryTransferWithEachWayToReceive) {
  for (const std::string calls : {"--sole", "--sole-sender --poll", "--sole-receiver --acquire",
                                  "--sole --cxx", "--algorithm log --poll --threads"}) {
    const Outcome outcome = csv(
        "--workload stream,mixed,round-trip,latency,wake --against none --queue-size 64k " + calls);
    for (const std::string workload : {"stream", "mixed", "round-trip", "latency", "wake"}) {
      EXPECT_GT(figure(outcome, workload + ",log", "cpu_ns_per_message"), 0) << calls;
    }
  }
}

TEST_F(Bench, PollsLoansBatchesTopicsAndQueuesOfSlots) {
  for (const std::string calls :
       {"--sole --zero-copy", "--sole --batch 8", "--sole --subscriptions 2",
        "--sole-sender --consumers 2", "--sole-receiver --producers 2", "--algorithm scq"}) {
    const Outcome outcome =
        csv("--workload stream --against none --queue-size 64k --poll " + calls);
    EXPECT_GT(figure(outcome, "stream", "messages_per_second"), 0) << calls;
  }
}

TEST_F(Bench, NamesTheCallsInEveryFormat) {
  const std::string arguments = "--workload stream --against pipe --queue-size 64k --sole --poll";
  EXPECT_PRED2(contains, bench(arguments).out, "sole ends, poll");
  const std::string json = bench(arguments + " --json").out;
  for (const char* part : {R"("sole_sender": true)", R"("sole_receiver": true)", R"("poll": true)",
                           R"("poll": false)"}) {
    EXPECT_PRED2(contains, json, part);
  }
  EXPECT_PRED2(contains, csv(arguments).out, ",far_median,sole_sender,sole_receiver,poll,cxx,");
}

TEST_F(Bench, ARoundTripBetweenSoleEndsSurvivesAKill) {
  EXPECT_PRED2(contains, bench("--workload round-trip --against none --queue-size 64k --sole").out,
               "sole ends, acquire and ack");
}

TEST_F(Bench, TakesTheEndsOfAnExistingSizedQueue) {
  create_queue(1 << 16);
  EXPECT_GT(figure(csv("mine --sole --poll"), "round-trip,log,,mine", "round_trip_ns"), 0);
  EXPECT_GT(stats().sent, 0);
  EXPECT_EQ(stats().acked, stats().sent);
}

TEST_F(Bench, SaysWhichCallsDoNotGoTogether) {
  expect_refusal("--poll --acquire", 2, "Choose one");
  expect_refusal("--cxx --zero-copy", 2, "Leave out --cxx");
  expect_refusal("--sole --producers 2", 2, "the only producer");
  expect_refusal("--sole --consumers 2", 2, "the only consumer");
  expect_refusal("--sole --algorithm scq", 2, "only sized queues and topics have sole ends");
  expect_refusal("--sole --capacity 64", 2, "only sized queues and topics have sole ends");
  expect_refusal("--poll --workload idle", 2, "--poll has no effect");
  expect_refusal("--holders 3", 2, "It is for --workload idle");
  expect_refusal("--resident 1M", 2, "It is for --workload redelivery");
  expect_refusal("--workload idle --holders 9 --capacity 8", 2, "Raise --capacity");
  create_queue();
  expect_refusal("mine --sole", 2, "name a queue made with --size");
}

TEST_F(Bench, MeasuresAWaiterBesidePeersThatHoldMessages) {
  EXPECT_GT(figure(csv("--workload idle --algorithm scq --holders 200"), "idle", "idle_cpu_share"),
            0);
}

TEST_F(Bench, KillsAConsumerThatHasMemory) {
  const Outcome outcome =
      untimed_csv("--workload redelivery --algorithm scq --resident 4M --operations 1");
  EXPECT_GT(figure(outcome, "redelivery", "redelivery_ns"), 0);
}

TEST(BenchThreads, TheMeasuredPassFollowsOneOnAnotherThread) {
  bench::Case spec;
  spec.threads = true;
  spec.settings.duration = spec.settings.warm_up = {};
  const bench::Outcome outcome = bench::run_crew(spec, [](bench::Worker& worker) {
    std::thread::id first;
    bench::run_passes(worker, [&] {
      if (worker.warming_up()) first = std::this_thread::get_id();
      if (first != std::this_thread::get_id() && __libc_single_threaded == 0) {
        ++worker.pass().totals[0];
      }
    });
  });
  EXPECT_EQ(outcome.totals[0], 2);
}

}  // namespace
}  // namespace shmq::test
