// Every algorithm in the library's table, against the order and progress that the table claims.
#include <gtest/gtest.h>

#include <set>

#include "tests/model/effort.hpp"
#include "tests/model/exploration.hpp"
#include "tests/support/algorithms.hpp"

namespace shmq::model {
namespace {

Candidate claiming(std::string_view name, const shmq_algorithm_info& claims) {
  Candidate candidate = find_subject(name);
  candidate.order = claims.order;
  candidate.progress = claims.progress;
  candidate.topology = claims.topology;
  return candidate;
}

constexpr shmq_algorithm_info kStack{"treiber-stack", "lifo", "lock-free", "mpmc", "", 0, false};

std::vector<const shmq_algorithm_info*> algorithms_and_stack() {
  auto all = test::all_algorithms();
  // log/schedules_test.cpp has that one.
  std::erase_if(all, [](auto* info) { return std::string_view(info->name) == "log"; });
  all.push_back(&kStack);
  return all;
}

class Schedules : public testing::TestWithParam<const shmq_algorithm_info*> {
 protected:
  void SetUp() override {
    ASSERT_NE(candidate.make, nullptr) << "add this algorithm to tests/model/subjects.cpp";
    ASSERT_EQ(candidate.in_place, GetParam()->in_place);
  }

  static Findings passed(Findings findings) {
    EXPECT_TRUE(findings.failure.empty()) << findings.failure;
    std::printf("%s schedules\n", std::to_string(findings.executions).c_str());
    return findings;
  }

  const Candidate candidate = claiming(GetParam()->name, *GetParam());
};

TEST_P(Schedules, AllWithinThePreemptionBoundAreLinearizable) {
  // The calls of wait-free have several times the steps of any other's.
  const unsigned usual = candidate.name == "wait-free" ? 2 : 3;
  passed(explore_exhaustively(candidate, {.preemptions = effort() < 10 ? usual : usual + 1}));
}

TEST_P(Schedules, RandomOnesAreLinearizable) {
  passed(explore_randomly(candidate, 40'000 * effort()));
}

TEST_P(Schedules, AFrozenThreadHoldsUpOthersOnlyIfTheAlgorithmIsBlocking) {
  const Findings findings =
      passed(explore_exhaustively(candidate, {.preemptions = 1, .may_freeze = true}));
  EXPECT_EQ(findings.held_up != 0, candidate.progress == "blocking");
}

TEST_P(Schedules, AStarvedThreadKeepsTheOrderAndAnyStepBound) {
  passed(explore_starvation(candidate, (candidate.progress == "wait-free" ? 100 : 10) * effort()));
}

INSTANTIATE_TEST_SUITE_P(All, Schedules, testing::ValuesIn(algorithms_and_stack()),
                         test::EveryAlgorithm::name_of);

// Two threads of three steps each interleave in 6!/(3!3!) ways.
TEST(Scheduler, VisitsEachInterleavingOnce) {
  for (const auto& [preemptions, expected] : {std::pair{0U, 2U}, {1U, 6U}, {9U, 20U}}) {
    std::multiset<std::string> orders;
    Exhaustive strategy({preemptions});
    do {
      std::string order;
      const auto body = [&](unsigned thread) {
        for (int i = 0; i < 3; ++i) {
          step();
          order += static_cast<char>('0' + thread);
        }
      };
      execute(2, body, strategy);
      EXPECT_EQ(orders.count(order), 0U);
      orders.insert(order);
    } while (strategy.advance());
    EXPECT_EQ(orders.size(), expected);
  }
}

// `name` with the claims of an algorithm in the table.
Candidate posing_as(std::string_view name, std::string_view original) {
  for (const shmq_algorithm_info* info : test::all_algorithms()) {
    if (info->name == original) return claiming(name, *info);
  }
  throw std::invalid_argument("no such algorithm");
}

void expect_caught(const Findings& findings, const char* fault = "") {
  EXPECT_FALSE(findings.failure.empty());
  EXPECT_NE(findings.failure.find(fault), std::string::npos) << findings.failure;
}

constexpr const char* kOutOfOrder = "not linearizable";

TEST(PlantedBug, ScqWithNoThresholdResetIsCaught) {
  expect_caught(explore_exhaustively(posing_as("keeps_threshold", "scq"), {0}));
}

TEST(PlantedBug, ScqThatIgnoresTheSafeBitIsCaught) {
  expect_caught(explore_exhaustively(posing_as("ignores_safe_bit", "scq"), {3}));
}

TEST(PlantedBug, ScqThatComparesTicketsAcrossAWrapIsCaught) {
  expect_caught(explore_randomly(posing_as("ignores_wrap", "scq"), 10'000));
}

TEST(PlantedBug, VyukovThatCallsACellInProgressEmptyIsCaught) {
  expect_caught(explore_exhaustively(posing_as("false_empty", "vyukov"), {2}), kOutOfOrder);
}

TEST(PlantedBug, VyukovThatDoesNotBarARunIsCaught) {
  expect_caught(explore_exhaustively(posing_as("unbarred_run", "vyukov"), {2}));
}

TEST(PlantedBug, MsThatForgetsATagIsCaught) {
  expect_caught(explore_randomly(posing_as("forgets_tag", "ms"), 10'000));
}

TEST(PlantedBug, MsThatNeverHelpsIsNotLockFree) {
  expect_caught(explore_exhaustively(posing_as("never_helps", "ms"), {0, true}), "held up");
}

TEST(PlantedBug, WaitFreeWithUnfairTurnsIsCaught) {
  expect_caught(explore_starvation(posing_as("unfair_turns", "wait-free"), 100));
}

TEST(FalseClaim, MsIsNotWaitFree) {
  expect_caught(explore_starvation(posing_as("ms", "wait-free"), 100), "step bound");
}

TEST(FalseClaim, RcqsAndLanesAndTheStackAreNotFifo) {
  Candidate lanes = posing_as("lanes", "lanes");
  lanes.order = "fifo";
  for (const Candidate& each : {posing_as("rcqs", "lock"), lanes, posing_as(kStack.name, "ms")}) {
    expect_caught(explore_randomly(each, 10'000), kOutOfOrder);
  }
}

}  // namespace
}  // namespace shmq::model
