// The sweep finds bugs in the log's own code. This program has copies of some of the log's files,
// which ../CMakeLists.txt has changed.
#include "tests/kill/planted/switch.hpp"
#include "tests/kill/sweep.hpp"

namespace shmq::test {
namespace {

class PlantedLogBug : public Sweep {
 protected:
  ~PlantedLogBug() override { planted = Bug::none; }

  testing::AssertionResult is_found(Bug bug, const char* scenario, const char* kind,
                                    Fate fate = Fate::killed) {
    planted = bug;
    return finds(kind, log_algorithm(), scenario, fate);
  }
};

TEST_F(PlantedLogBug, TrustingABlockThatItsSenderLeftOpenIsNoticed) {
  EXPECT_TRUE(is_found(Bug::trusts_open_block, "open a block", "leaked: the result of the check"));
}

TEST_F(PlantedLogBug, ForgettingPinnedBlocksLeaks) {
  EXPECT_TRUE(is_found(Bug::forgets_pinned_blocks, "open a block", "leaked"));
}

TEST_F(PlantedLogBug, KeepingTheLoansOfTheDeadLeaks) {
  EXPECT_TRUE(is_found(Bug::keeps_loans_of_the_dead, "moved loans", "leaked"));
}

TEST_F(PlantedLogBug, AckingForTheDeadLosesMessages) {
  EXPECT_TRUE(is_found(Bug::acks_for_the_dead, "share a subscription", "lost"));
}

TEST_F(PlantedLogBug, ReturningWhatTheHeadHasYetToPassIsNoticed) {
  EXPECT_TRUE(
      is_found(Bug::returns_undelivered, "ack across blocks", "leaked: the result of the check"));
}

TEST_F(PlantedLogBug, AHalfDiscardedMessageIsCountedTwice) {
  EXPECT_TRUE(is_found(Bug::forgets_half_discarded, "discard", "miscounted"));
}

TEST_F(PlantedLogBug, MemoryThatNoChunkAccountsForLeaks) {
  EXPECT_TRUE(is_found(Bug::keeps_unaccounted_memory, "grow by a loan", "leaked: bytes of memory"));
}

TEST_F(PlantedLogBug, FreeingTheBlockOfAPausedReaderTearsItsMessage) {
  EXPECT_TRUE(is_found(Bug::ignores_hazards, "skip and copy", "torn", Fate::paused));
}

TEST_F(PlantedLogBug, FreeingABlockWithAMessageInHandTearsIt) {
  EXPECT_TRUE(is_found(Bug::ignores_holds, "skip", "torn"));
}

TEST_F(PlantedLogBug, ADeathThatMarksAWholeRunIsNoticed) {
  EXPECT_TRUE(is_found(Bug::marks_the_unseen, "poll to the end", "marked without cause"));
}

TEST_F(PlantedLogBug, ADeathBetweenVisitsThatMarksBothMessagesIsNoticed) {
  EXPECT_TRUE(is_found(Bug::marks_the_last_acked, "poll to the end", "marked without cause"));
}

TEST_F(PlantedLogBug, ADeathInAVisitThatMarksNothingIsAnUnmarkedRepeat) {
  EXPECT_TRUE(is_found(Bug::forgets_the_visit, "poll to the end", "unmarked repeat"));
}

TEST_F(PlantedLogBug, ForgettingTheRunOfTheDeadLosesMessages) {
  EXPECT_TRUE(is_found(Bug::forgets_runs, "sole receiver", "lost"));
}

TEST_F(PlantedLogBug, ARunThatComesBackNewestFirstIsOutOfOrder) {
  EXPECT_TRUE(is_found(Bug::returns_newest_first, "poll to the end", "out of order"));
}

TEST_F(PlantedLogBug, ARebuildThatMovesTheTailOfALiveWindowIsNoticed) {
  EXPECT_TRUE(is_found(Bug::moves_a_live_window, "rebuild beside a window", "lost", Fate::paused));
}

TEST_F(PlantedLogBug, KeepingTheSpareLoanOfTheDeadLeaks) {
  EXPECT_TRUE(is_found(Bug::keeps_spare_of_the_dead, "short loans", "leaked"));
}

TEST_F(PlantedLogBug, ASendBesideASoleSenderIsNoticed) {
  EXPECT_TRUE(
      is_found(Bug::ignores_the_owner, "sole sends in a block", "end shared", Fate::paused));
}

TEST_F(PlantedLogBug, AnEndThatOutlivesItsOwnerIsNoticed) {
  EXPECT_TRUE(is_found(Bug::takes_dead_owner_for_live, "sole sends in a block", "end not free",
                       Fate::killed_in_traffic));
}

TEST_F(PlantedLogBug, AShutdownThatMissesASoleSenderIsNoticed) {
  EXPECT_TRUE(
      is_found(Bug::shuts_down_no_window, "shutdown beside a window", "sent after the end"));
}

}  // namespace
}  // namespace shmq::test
