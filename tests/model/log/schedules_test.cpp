// The log under the scheduler, with peers that die or stop at any step.
#include <gtest/gtest.h>

#include "tests/model/effort.hpp"
#include "tests/model/log/explorer.hpp"

namespace shmq::model {
namespace {

TEST(LogSchedules, AQueueKeepsItsPromisesInAllWithinThePreemptionBound) {
  EXPECT_EQ(explore_exhaustively(queue_scenarios()), "");
}

TEST(LogSchedules, ATopicKeepsItsPromisesInAllWithinThePreemptionBound) {
  EXPECT_EQ(explore_exhaustively(topic_scenarios()), "");
}

TEST(LogSchedules, AWindowKeepsThePromisesInAllWithinThePreemptionBound) {
  EXPECT_EQ(explore_exhaustively(window_scenarios()), "");
}

TEST(LogSchedules, ARunKeepsThePromisesInAllWithinThePreemptionBound) {
  EXPECT_EQ(explore_exhaustively(run_scenarios()), "");
}

TEST(LogSchedules, AWindowSurvivesADeathAtAnyStep) {
  EXPECT_EQ(sweep(window_scenarios(), false), "");
}

TEST(LogSchedules, ARunSurvivesADeathAtAnyStep) { EXPECT_EQ(sweep(run_scenarios(), false), ""); }

TEST(LogSchedules, AQueueSurvivesADeathAtAnyStep) {
  EXPECT_EQ(sweep(queue_scenarios(), false), "");
}

TEST(LogSchedules, ATopicSurvivesADeathAtAnyStep) {
  EXPECT_EQ(sweep(topic_scenarios(), false), "");
}

TEST(LogSchedules, ALossySubscriberThatStopsAtAnyStepHoldsUpNobody) {
  EXPECT_EQ(sweep(lossy_scenarios(), true), "");
}

TEST(LogSchedules, RandomOnesWithDeathsKeepEveryPromise) {
  EXPECT_EQ(explore_randomly(20'000 * effort()), "");
}

TEST(LogSchedules, AStoppedSenderHoldsUpOtherSendersAsTheTableSays) {
  EXPECT_NE(sweep({{"two senders", {}, "", {"s", "s"}}}, true).find("waits for ever"),
            std::string::npos);
}

Scenarios named(std::string_view name) {
  for (const Scenarios& list :
       {queue_scenarios(), topic_scenarios(), window_scenarios(), run_scenarios()}) {
    for (const LogScenario& scenario : list) {
      if (scenario.name == name) return {scenario};
    }
  }
  return {};
}

class PlantedLogBug : public testing::Test {
 protected:
  void TearDown() override { planted_bug = {}; }

  static void expect_untrue(const std::string& claim, const std::string& failure) {
    EXPECT_TRUE(failure.starts_with("untrue: " + claim)) << planted_bug << ": " << failure;
  }
  static void expect_caught(const char* bug, const char* scenario, const char* claim = "") {
    planted_bug = bug;
    expect_untrue(claim, explore_exhaustively(named(scenario)));
  }
  static void expect_caught_after_a_death(const char* bug, const char* scenario) {
    planted_bug = bug;
    expect_untrue("", sweep(named(scenario), false));
  }
};

TEST_F(PlantedLogBug, InReclaimingIsCaught) {
  expect_caught("ignores_hazards", "drop the head's block");
  expect_caught("ignores_holds", "pin a held block");
  expect_caught("reads_the_note_once", "requeue and move on");
  expect_caught("follows_blindly", "unsubscribe as it shrinks", "nobody touches a hole");
}

TEST_F(PlantedLogBug, InTheBoundsIsCaught) {
  expect_caught("trusts_a_moving_count", "hold at capacity", "full means");
  expect_caught("keeps_the_allowance", "requeue at max_messages", "the bound holds");
  expect_caught("forgets_loans", "lend at capacity", "the bound holds");
}

TEST_F(PlantedLogBug, InGrowingIsCaught) {
  expect_caught("takes_no_holds", "subscribe as it grows", "nobody touches a hole");
}

TEST_F(PlantedLogBug, InTopicsIsCaught) {
  expect_caught("skips_in_silence", "overtake");
  expect_caught("keeps_holds_from", "reuse a record");
  planted_bug = "waits_for_lossy";
  expect_untrue("a lossy subscription holds up nobody", sweep(lossy_scenarios(), true));
}

TEST_F(PlantedLogBug, InRebuildingIsCaught) {
  expect_caught_after_a_death("trusts_the_last_but_one", "follow the tail");
  expect_caught_after_a_death("keeps_an_early_hold", "share a head");
  expect_caught_after_a_death("forgets_a_discard", "discard");
}

TEST_F(PlantedLogBug, AroundAWindowIsCaught) {
  expect_caught("rebuilds_the_window", "rebuild beside a window");
  expect_caught("drops_the_window", "shrink beside a window");
  expect_caught("audits_the_window", "audit beside a window", "the audit is clean");
  expect_caught("ends_beside_a_window", "end beside a window", "no send works after the end");
  expect_caught_after_a_death("overlooks_a_dead_owner", "follow a window");
}

TEST_F(PlantedLogBug, AroundTheSpareBlockIsCaught) {
  expect_caught("frees_a_lent_spare", "fill up beside the spare");
  expect_caught("frees_the_windows_spare", "the spare in a window");
}

TEST_F(PlantedLogBug, AroundARunIsCaught) {
  expect_caught("scans_forwards", "hold in a run");
  expect_caught("ends_a_live_run", "rebuild beside a run");
  expect_caught("appends_unseen_ones", "give back two runs");
  expect_caught("calls_a_run_acked", "ask for receipts", "a receipt tells");
  expect_caught("counts_no_runs", "end beside a run", "the stream ends only");
  expect_caught_after_a_death("ignores_the_cursor", "poll beside a receiver");
}

}  // namespace
}  // namespace shmq::model
