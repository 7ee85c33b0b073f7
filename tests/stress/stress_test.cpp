// `qtool stress` passes on every algorithm, and fails when an intruder breaks a promise.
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

class StressOn : public EveryAlgorithm {
 protected:
  Outcome expect_clean(const Words& options) {
    Words words{"qtool", "stress", "--json", "--seed", "1", "--algorithm", algorithm()};
    words.insert(words.end(), options.begin(), options.end());
    Outcome outcome = Program(words).finish(100s);
    EXPECT_EQ(outcome.status, 0) << outcome;
    EXPECT_GT(figure(outcome, "messages"), 0) << outcome;
    EXPECT_EQ(folder.files(), Words{});
    return outcome;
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

// A long run, and a handle on its queue.
class Intruder : public testing::Test {
 protected:
  void SetUp() override {
    ASSERT_TRUE(eventually([&] { return !folder.files().empty(); })) << stress.err();
    queue = Queue::open(folder.files()[0].substr(std::strlen("shmq.")));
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
  Program stress{
      {"qtool", "stress", "--json", "--duration", "1h", "--producers", "1", "--consumers", "1"}};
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
           {{"stress", "--capacity", "0"}, "Choose from 1"}}) {
    const Outcome outcome = qtool(words);
    EXPECT_EQ(outcome.status, 2) << outcome;
    EXPECT_TRUE(contains(outcome.err, remedy)) << outcome;
  }
  EXPECT_EQ(folder.files(), Words{});
}

}  // namespace
}  // namespace shmq::test
