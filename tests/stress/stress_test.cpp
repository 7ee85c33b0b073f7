// `qtool stress` passes on every algorithm, and fails when an intruder breaks a promise.
#include <sched.h>

#include <csignal>
#include <cstring>
#include <optional>
#include <shmq/shmq.hpp>

#include "tests/support/algorithms.hpp"
#include "tests/support/program.hpp"

namespace shmq::test {
namespace {

using namespace std::chrono_literals;

// -1 if the report lacks it.
long long figure(const Outcome& outcome, const std::string& key) {
  const std::size_t at = outcome.out.find('"' + key + "\":");
  return at == std::string::npos ? -1 : std::stoll(outcome.out.substr(at + key.size() + 3));
}

Outcome expect_clean_run(const QueueFolder& folder, Words words) {
  words.insert(words.begin(), {"qtool", "stress", "--json", "--seed", "1"});
  Outcome outcome = Program(words).finish(100s);
  EXPECT_EQ(outcome.status, 0) << outcome;
  EXPECT_GT(figure(outcome, "messages"), 0) << outcome;
  EXPECT_EQ(folder.files(), Words{});
  return outcome;
}

class StressOn : public EveryAlgorithm {
 protected:
  Outcome expect_clean(Words options) {
    options.insert(options.end(), {"--algorithm", algorithm()});
    return expect_clean_run(folder, options);
  }
};

TEST_P(StressOn, KillsAndStopsBreakNoPromise) {
  const Outcome outcome =
      expect_clean({"--duration", "300ms", "--kills", "30", "--stops", "6", "--capacity", "16"});
  EXPECT_EQ(figure(outcome, "kills"), 30);
  EXPECT_EQ(figure(outcome, "stops"), 6);
}

TEST_P(StressOn, MessagesTooLongToCopyInsideACallArriveWhole) {
  expect_clean({"--duration", "100ms", "--max-message", "40KiB", "--capacity", "4"});
}

SHMQ_FOR_EVERY_ALGORITHM(StressOn);

class SizedStress : public testing::Test {
 protected:
  Outcome expect_clean(Words options) {
    options.insert(options.end(), {"--duration", "1s", "--kills", "100", "--stops", "10"});
    Outcome outcome = expect_clean_run(folder, options);
    EXPECT_EQ(figure(outcome, "kills"), 100);
    return outcome;
  }

  QueueFolder folder;
};

TEST_F(SizedStress, TheSmallestQueueKeepsItsPromises) { expect_clean({"--size", "64K"}); }

TEST_F(SizedStress, ABoundedQueueKeepsItsPromises) {
  expect_clean({"--size", "1M", "--max-messages", "10", "--max-message", "20K"});
}

TEST_F(SizedStress, AGrowingQueueKeepsItsPromises) { expect_clean({"--size", "8M", "--grow"}); }

TEST_F(SizedStress, EachSubscriptionOfATopicGetsEveryMessage) {
  const Outcome outcome = expect_clean({"--size", "256K", "--topic", "--lossy", "0"});
  EXPECT_EQ(figure(outcome, "subscriptions"), 3);
  EXPECT_EQ(figure(outcome, "missed"), 0);
}

TEST_F(SizedStress, LossySubscriptionsCountEveryLoss) {
  const Outcome outcome =
      expect_clean({"--size", "128K", "--topic", "--subscriptions", "2", "--lossy", "2"});
  EXPECT_GT(figure(outcome, "missed"), 0);
}

TEST_F(SizedStress, AGrowingTopicKeepsItsPromises) {
  expect_clean({"--size", "4M", "--topic", "--grow"});
}

TEST_F(SizedStress, TheReplacementOfAKilledSoleEndTakesItOver) {
  const Outcome outcome = expect_clean({"--size", "256K", "--sole"});
  EXPECT_TRUE(contains(outcome.out, "\"sole_sender\": true")) << outcome;
  EXPECT_GT(figure(outcome, "kills_in_visits"), 0) << outcome;
}

TEST_F(SizedStress, EachSubscriptionMayHaveASoleReceiver) {
  expect_clean({"--size", "256K", "--topic", "--sole", "--producers", "2"});
}

TEST(Stress, WorkersRunWhereTheyAreTold) {
  const QueueFolder folder;
  const std::string cpu = std::to_string(sched_getcpu());
  Program stress({"qtool", "stress", "--duration", "1h", "--producer-cpus", cpu, "--consumer-cpus",
                  cpu, "--producers", "1", "--consumers", "1"});
  const std::string pid = std::to_string(stress.process().pid());
  const std::string script =
      "for p in $(cat /proc/" + pid + "/task/*/children); do taskset -cp $p; done";
  EXPECT_TRUE(
      eventually([&] { return bash(script + " | grep -c ': " + cpu + "$'").out == "2\n"; }));
  stress.signal(SIGINT);
  EXPECT_EQ(stress.finish().status, 128 + SIGINT);
}

TEST(Stress, FindsEachFaultThatIsPlantedInThePoll) {
  const QueueFolder folder;
  for (const auto& [planted, fault] : {std::pair{"holds its run", "overcharged"},
                                       {"acks late", "repeated"},
                                       {"never stops", "miscounted"},
                                       {"miscounts", "miscounted"}}) {
    // A sanitizer's runtime would otherwise insist on being loaded first.
    const Outcome outcome =
        Program({"env", "ASAN_OPTIONS=verify_asan_link_order=0",
                 std::string("LD_PRELOAD=") + SHMQ_FAULTY_POLL, std::string("FAULT=") + planted,
                 "qtool", "stress", "--json", "--duration", "20s", "--kills", "20000"})
            .finish(100s);
    EXPECT_EQ(outcome.status, 1) << planted << outcome;
    EXPECT_GT(figure(outcome, fault), 0) << planted << outcome;
  }
}

// A long run, and a handle on its queue.
class Intruder : public testing::Test {
 protected:
  explicit Intruder(Words options = {}) : stress(long_run(std::move(options))) {}

  static Words long_run(Words words) {
    words.insert(words.begin(), {"qtool", "stress", "--json", "--duration", "1h", "--producers",
                                 "1", "--consumers", "1"});
    return words;
  }

  void SetUp() override {
    ASSERT_TRUE(eventually([&] { return !folder.files().empty(); })) << stress.err();
    name = folder.files()[0].substr(std::strlen("shmq."));
    queue = Queue::open(name);
  }

  // The run notices by itself, long before its time is up.
  void expect_verdict(const std::string& fault) {
    const Outcome outcome = stress.finish();
    EXPECT_EQ(outcome.status, 1) << outcome;
    EXPECT_GT(figure(outcome, fault), 0) << outcome;
    EXPECT_TRUE(contains(outcome.err, "FAILED")) << outcome;
  }

  // Repeats a misdeed until the run has ended and removed its queue. One may fall between rounds.
  void keep_on(const std::function<void()>& misdeed) {
    try {
      EXPECT_TRUE(eventually([&] {
        misdeed();
        return folder.files().empty();
      }));
    } catch (const Error& error) {
      EXPECT_EQ(error.status(), SHMQ_REMOVED) << error.what();
    }
  }

  QueueFolder folder;
  Program stress;
  std::string name;
  std::optional<Queue> queue;
};

TEST_F(Intruder, AStolenMessageIsLost) {
  keep_on([&] { (void)queue->receive(10ms); });
  expect_verdict("lost");
}

TEST_F(Intruder, AChangedByteIsTorn) {
  keep_on([&] {
    auto message = queue->receive(10ms);
    if (!message) return;
    if (message->size() != 0) const_cast<std::byte&>(message->bytes().back()) ^= std::byte{1};
    message->requeue();
  });
  expect_verdict("torn");
}

TEST_F(Intruder, ACopyIsRepeated) {
  keep_on([&] {
    auto message = queue->receive(10ms);
    if (!message) return;
    const std::string copy(message->text());
    message->requeue();
    (void)queue->send(copy, 10ms);
  });
  expect_verdict("repeated");
}

TEST_F(Intruder, ALoanThatIsKeptIsLeaked) {
  const auto loan = queue->reserve(1, kDeadline);
  ASSERT_TRUE(loan);
  expect_verdict("leaked");
}

TEST_F(Intruder, AnInterruptedRunReportsAndRemovesItsQueue) {
  ASSERT_TRUE(eventually([&] { return contains(stress.err(), " messages, 0 kills"); }));
  stress.signal(SIGINT);
  const Outcome outcome = stress.finish();
  EXPECT_EQ(outcome.status, 128 + SIGINT) << outcome;
  EXPECT_EQ(figure(outcome, "lost"), 0) << outcome;
  EXPECT_EQ(folder.files(), Words{});
}

class TopicIntruder : public Intruder {
 protected:
  TopicIntruder()
      : Intruder({"--size", "64K", "--topic", "--subscriptions", "1", "--lossy", "1"}) {}
};

TEST_F(TopicIntruder, ALossThatIsNotCountedAsMissedIsLost) {
  ASSERT_TRUE(eventually([&] { return contains(stress.err(), "stressing"); }));
  queue = Queue::open(name, {.subscription = "lossy-0"});
  keep_on([&] { (void)queue->receive(10ms); });
  expect_verdict("lost");
}

TEST_F(TopicIntruder, ASubscriptionThatStaysIsLeaked) {
  queue->subscribe("another", true);
  expect_verdict("leaked");
}

TEST(Stress, ARunWhoseReaderLeavesRemovesItsQueue) {
  const QueueFolder folder;
  const Outcome outcome =
      bash("env --default-signal=PIPE qtool stress --duration 1h 2>&1 | head -1");
  EXPECT_EQ(outcome.status, 0) << outcome;
  EXPECT_TRUE(contains(outcome.out, "stressing")) << outcome;
  EXPECT_EQ(folder.files(), Words{});
}

TEST(Stress, RefusesBadOptionsWithTheirRemedy) {
  const QueueFolder folder;
  for (const auto& [words, remedy] : std::vector<std::pair<Words, std::string>>{
           {{"stress", "--algorithm", "spsc", "--producers", "2"}, "Leave out --producers"},
           {{"stress", "--algorithm", "LANES", "--consumers", "2"}, "Leave out --consumers"},
           {{"stress", "--algorithm", "nope"}, "Choose from scq"},
           {{"stress", "--max-message", "8"}, "16 or more"},
           {{"stress", "--size", "1M", "--capacity", "8"}, "does not go with --size"},
           {{"stress", "--size", "1M", "--algorithm", "scq"}, "Leave out --algorithm"},
           {{"stress", "--size", "64K", "--max-message", "33K"}, "half of --size"},
           {{"stress", "--grow"}, "needs --size"},
           {{"stress", "--size", "1M", "--lossy", "1"}, "Add --topic"},
           {{"stress", "--size", "1M", "--topic", "--lossy", "4"}, "raise --subscriptions"},
           {{"stress", "--size", "1M", "--topic", "--consumers", "2"}, "Raise --consumers"},
           {{"stress", "--sole"}, "needs --size"},
           {{"stress", "--size", "1M", "--sole", "--producers", "2", "--consumers", "2"},
            "Leave out --producers"},
           {{"stress", "--numa", "1000"}, "Choose among"},
           {{"stress", "--producer-node", "1000"}, "Choose among"},
           {{"stress", "--consumer-cpus", "100000"}, "Choose among"},
           {{"stress", "--capacity", "0"}, "Choose from 1"}}) {
    const Outcome outcome = qtool(words);
    EXPECT_EQ(outcome.status, 2) << outcome;
    EXPECT_TRUE(contains(outcome.err, remedy)) << outcome;
  }
  EXPECT_EQ(folder.files(), Words{});
}

}  // namespace
}  // namespace shmq::test
