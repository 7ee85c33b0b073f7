#include "queues/peer/backoff.hpp"

#include <gtest/gtest.h>

namespace shmq::queues {
namespace {

constexpr std::uint64_t kCapacity = 1024;
constexpr shm::Nanos kTurn = 300;

TEST(Backoff, IsEagerInRequestAndReply) {
  Backoff backoff(kCapacity);
  EXPECT_FALSE(backoff.is_eager());
  EXPECT_EQ(backoff.stall(kReceive, 1, kTurn).stand_back, 0);
  EXPECT_TRUE(backoff.is_eager());
  EXPECT_FALSE(backoff.has_moved_one(1));
  EXPECT_TRUE(backoff.has_moved_one(2));
  EXPECT_FALSE(backoff.has_moved_one(3));
}

TEST(Backoff, DoesNotTakePromptRepliesForAStream) {
  Backoff backoff(kCapacity);
  backoff.stall(kReceive, 1, kTurn);
  for (std::uint64_t moved = 2; moved < 100; ++moved) backoff.stall_briefly(moved);
  EXPECT_EQ(backoff.stall(kReceive, 100, 100 * kTurn).stand_back, 0);
}

TEST(Backoff, StandsBackInAStream) {
  Backoff backoff(kCapacity);
  backoff.stall(kReceive, 1, kTurn);
  EXPECT_GT(backoff.stall(kReceive, 100, 100 * kTurn).stand_back, 0);
  EXPECT_FALSE(backoff.is_eager());
}

TEST(Backoff, DoesNotSpinForAnOtherEndThatHasItsCpu) {
  Backoff backoff(kCapacity);
  backoff.stall(kReceive, 1, kTurn);
  backoff.slept(shm::kMillisecond, true);
  EXPECT_FALSE(backoff.is_eager());
  EXPECT_EQ(backoff.stall(kReceive, 2, shm::kSecond).budget, 0);
  EXPECT_FALSE(backoff.is_eager());
}

}  // namespace
}  // namespace shmq::queues
