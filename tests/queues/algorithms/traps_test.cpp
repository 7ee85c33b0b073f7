// Mistakes that the sources invite. Each is planted in a copy of the shipped header (see
// CMakeLists.txt) and shown to do harm in a run that the shipped header passes.
#include <gtest/gtest.h>

#include <algorithm>
#include <planted/as_published.hpp>
#include <planted/forgets_tag.hpp>
#include <planted/leaves_tail.hpp>
#include <planted/never_helps.hpp>
#include <planted/no_peer_spares.hpp>
#include <planted/no_spares.hpp>
#include <planted/trusts_null.hpp>
#include <planted/trusts_prev.hpp>
#include <planted/trusts_walk.hpp>
#include <planted/trusts_zero.hpp>

#include "queues/algorithms/baskets.hpp"
#include "queues/algorithms/ms.hpp"
#include "queues/algorithms/optimistic.hpp"
#include "queues/algorithms/rcqs.hpp"
#include "tests/queues/algorithms/rig.hpp"
#include "tests/queues/algorithms/stopped_peer.hpp"

namespace shmq::test {
namespace {

using namespace queues;

// OrderedQueues makes the same runs with the shipped headers.
template <class Queue>
bool goes_wrong() {
  return faults_with_a_stopped_peer<Queue>().contains(Fault::wrong_result);
}

// Whether a push that returned can go missing. While it is stopped, the node that it took for the
// last one is recycled, and another push dies holding that node.
template <class Queue>
bool links_to_a_recycled_node() {
  struct Death {};
  for (int stop = 0; stop < 12; ++stop) {
    for (int death = 0; death < 12; ++death) {
      Rig<Queue> rig({4, 3});
      Indices popped;
      const auto recycle = [&] {
        rig.push(1);
        popped = rig.drain();
        try {
          stop_after(death, [&] { rig.push(2, 2); }, [] { throw Death{}; });
        } catch (const Death&) {  // NOLINT(bugprone-empty-catch): the push just never goes on
        }
      };
      stop_after(stop, [&] { rig.push(3, 1); }, recycle);
      if (std::ranges::count(popped, 3U) + std::ranges::count(rig.drain(), 3U) != 1) return true;
    }
  }
  return false;
}

TEST(MsTraps, ALinkMustKeepItsTagAcrossReuse) {
  EXPECT_TRUE(links_to_a_recycled_node<forgets_tag::Ms<Hooked>>());
  EXPECT_FALSE(links_to_a_recycled_node<Ms<Hooked>>());
}

TEST(MsTraps, HeadMustBeReadAgainBeforeReportingEmpty) {
  EXPECT_TRUE(goes_wrong<trusts_null::Ms<Hooked>>());
}

TEST(MsTraps, WithoutHelpForTailItIsNotLockFree) {
  EXPECT_EQ(faults_with_a_stopped_peer<never_helps::Ms<Hooked>>(), Faults{Fault::held_up});
}

TEST(DglmTraps, TailMustBeRepairedBeforeTheDummyIsFreed) {
  EXPECT_TRUE(goes_wrong<leaves_tail::Dglm<Hooked>>());
}

TEST(BasketsTraps, DeletedNodesWouldEatIntoCapacity) {
  const auto refill = []<class Queue>(Rig<Queue>&& rig) { return rig.push(rig.pop().value()); };
  EXPECT_EQ(refill(Rig<no_spares::Baskets<Hooked>>({4, 1}, first_indices(4))), Step::damaged);
  EXPECT_EQ(refill(Rig<Baskets<Hooked>>({4, 1}, first_indices(4))), Step::done);
}

TEST(BasketsTraps, SoWouldTheNodesThatAStoppedPeerIsFreeing) {
  EXPECT_TRUE(goes_wrong<no_peer_spares::Baskets<Hooked>>());
}

TEST(BasketsTraps, AWalkCanEnterRecycledNodes) {
  EXPECT_TRUE(goes_wrong<trusts_walk::Baskets<Hooked>>());
}

// Whether the very first item is lost if its push is stopped somewhere while another peer pops.
template <class Queue>
bool loses_the_first_push(std::uint64_t first_ticket) {
  bool lost = false;
  for (int steps = 0;; ++steps) {
    Rig<Queue> rig({2, 2}, {}, first_ticket);
    Indices popped;
    if (!stop_after(steps, [&] { rig.push(1, 1); }, [&] { popped = rig.drain(); })) return lost;
    for (const std::uint32_t index : rig.drain()) popped.push_back(index);
    lost = lost || popped != Indices{1};
  }
}

TEST(OptimisticTraps, AZeroedTagMatchesTheFirstTagOfHead) {
  EXPECT_TRUE(loses_the_first_push<trusts_zero::Optimistic<Hooked>>(0));
  EXPECT_FALSE(loses_the_first_push<trusts_zero::Optimistic<Hooked>>(1));
  EXPECT_FALSE(loses_the_first_push<Optimistic<Hooked>>(0));
}

TEST(OptimisticTraps, ALateStoreToPrevHitsARecycledNode) {
  EXPECT_TRUE(goes_wrong<trusts_prev::Optimistic<Hooked>>());
}

// What one consumer gets of the items 0 and 1 while another is stopped with the first ticket.
template <class Queue>
Indices popped_past_a_stopped_pop(int steps_to_ticket) {
  Rig<Queue> rig({2, 2}, {0, 1});
  Indices popped;
  stop_after(steps_to_ticket, [&] { rig.pop(1); }, [&] { popped = rig.drain(); });
  return popped;
}

TEST(RcqsTraps, AsPublishedItReordersEvenOneProducer) {
  EXPECT_EQ(popped_past_a_stopped_pop<as_published::Rcqs<Hooked>>(1), (Indices{1, 0}));
  EXPECT_EQ(popped_past_a_stopped_pop<Rcqs<Hooked>>(3), Indices{1});
}

TEST(RcqsTraps, WithASecondProducerOursReordersToo) {
  Rig<Rcqs<Hooked>> rig({4, 4});
  std::optional<std::uint32_t> overtaker;
  const auto lap_the_stopped_push = [&] {
    for (const std::uint32_t index : {1U, 2U, 3U}) rig.push(index);
    stop_after(
        3, [&] { overtaker = rig.pop(2); },
        [&] {
          EXPECT_EQ(rig.pop(), 1U);
          EXPECT_EQ(rig.push(1), Step::done);
        });
  };
  stop_after(1, [&] { rig.push(0, 1); }, lap_the_stopped_push);
  EXPECT_EQ(overtaker, 1U);
  EXPECT_EQ(rig.pop(), 2U) << "pushed before the item that overtook it";
}

TEST(RcqsTraps, AsPublishedAPopOnAnEmptyQueueStrandsTheNextItem) {
  const auto after_a_timeout = []<class Queue>(Rig<Queue>&& rig) {
    rig.pop();
    rig.push(1);
    return rig.pop();
  };
  EXPECT_EQ(after_a_timeout(Rig<as_published::Rcqs<Hooked>>({2, 1})), std::nullopt);
  EXPECT_EQ(after_a_timeout(Rig<Rcqs<Hooked>>({2, 1})), 1U);
}

TEST(RcqsTraps, APopThatGivesUpItsTicketAsksForARebuildWhichFindsEveryItem) {
  Rig<Rcqs<Hooked>> rig({2, 2});
  const auto wait_for_the_stopped_push = [&] {
    rig.push(1);
    std::uint32_t index = 0;
    EXPECT_EQ(rig.pop_into(index), Step::blocked);
    EXPECT_TRUE(rig.budget.rebuild_wanted);
  };
  EXPECT_TRUE(stop_after(1, [&] { rig.push(0, 1); }, wait_for_the_stopped_push));
  EXPECT_EQ(rig.walk(), (Indices{1, 0}));
}

}  // namespace
}  // namespace shmq::test
