#include "queues/algorithms/treiber_stack.hpp"

#include <gtest/gtest.h>

#include "tests/queues/algorithms/rig.hpp"

namespace shmq::test {
namespace {

using queues::Elimination;
using Stack = queues::TreiberStack<Hooked>;

// A push loads the top and stores its link; a pop loads both. The swap comes next.
constexpr int kBeforeSwap = 2;
// Then a push that lost looks at a cell and makes its offer.
constexpr int kOnOffer = 5;

TEST(TreiberStack, IsLastInFirstOutAcrossTheWrapOfItsTag) {
  Rig<Stack> rig({5, 1}, {3, 0}, ~std::uint64_t{0} - 1);
  for (const std::uint32_t index : {4U, 1U, 2U}) EXPECT_EQ(rig.push(index), Step::done);
  EXPECT_EQ(rig.push(5), Step::damaged);
  EXPECT_EQ(rig.walk(), (Indices{2, 1, 4, 3, 0}));
  EXPECT_EQ(rig.drain(), (Indices{2, 1, 4, 3, 0}));
}

TEST(TreiberStack, NoticesThatTheSameTopHasComeBack) {
  Rig<Stack> rig({3, 2}, {0, 1, 2});
  const auto remove_the_second = [&] {
    rig.pop(), rig.pop();
    rig.push(0);
  };
  EXPECT_TRUE(stop_after(kBeforeSwap, [&] { EXPECT_EQ(rig.pop(1), 0U); }, remove_the_second));
  EXPECT_EQ(rig.drain(), Indices{2});
}

// A push of 3 and a pop each lose a race for the top of {0, 1, 2}. Gives what is left.
Indices after_two_lost_races(Elimination elimination, bool pop_comes) {
  Rig<Stack> rig({4, 3}, {0, 1, 2});
  const auto lose_a_pop = [&] {
    stop_after(kBeforeSwap, [&] { rig.pop(1); }, [&] { rig.pop(2); });
  };
  ShortBudget budget;
  Stack pusher(rig.bytes.span().data(), rig.shape, 0, elimination);
  stepping([&] { EXPECT_EQ(pusher.push(3, budget), Step::done); },
           [&](int made) {
             if (made == kBeforeSwap) rig.pop(2);
             if (made == kOnOffer && pop_comes) lose_a_pop();
           });
  return rig.drain();
}

TEST(TreiberStack, APushAndAPopThatBothLoseCancelOut) {
  EXPECT_EQ(after_two_lost_races(Elimination::on, true), Indices{2});
}

TEST(TreiberStack, AnOfferThatNobodyTakesGoesOnTheStack) {
  EXPECT_EQ(after_two_lost_races(Elimination::on, false), (Indices{3, 1, 2}));
}

TEST(TreiberStack, MakesNoOfferWithEliminationOff) {
  EXPECT_EQ(after_two_lost_races(Elimination::off, true), Indices{3});
}

}  // namespace
}  // namespace shmq::test
