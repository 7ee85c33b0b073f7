// What every index queue owes the engine.
#include "queues/algorithms/index_queue.hpp"

#include <gtest/gtest.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstring>
#include <random>
#include <thread>

#include "queues/algorithms/baskets.hpp"
#include "queues/algorithms/dglm.hpp"
#include "queues/algorithms/locked_array.hpp"
#include "queues/algorithms/locked_list.hpp"
#include "queues/algorithms/lockstep.hpp"
#include "queues/algorithms/ms.hpp"
#include "queues/algorithms/ncq.hpp"
#include "queues/algorithms/optimistic.hpp"
#include "queues/algorithms/packed.hpp"
#include "queues/algorithms/rcqs.hpp"
#include "queues/algorithms/scq.hpp"
#include "queues/algorithms/wait_free.hpp"
#include "tests/queues/algorithms/rig.hpp"
#include "tests/queues/algorithms/stopped_peer.hpp"
#include "tests/support/child.hpp"

namespace shmq::test {
namespace {

using namespace queues;

// Cut to any width, this is just before that width's wrap.
constexpr std::uint64_t kBeforeEveryWrap = ~std::uint64_t{0} - 4;

template <class Queue, template <class> class... Any>
constexpr bool kIsOneOf = (std::is_same_v<Queue, Any<Hooked>> || ...);
template <class Queue>
constexpr bool kKeepsOrder = !kIsOneOf<Queue, Rcqs>;
template <class Queue>
constexpr bool kBlocks = kIsOneOf<Queue, OneLock, TwoLock, Lockstep, Packed, LockedList>;

template <template <class> class... More>
using OrderedAnd =
    testing::Types<Scq<Hooked>, Ncq<Hooked>, OneLock<Hooked>, TwoLock<Hooked>, Lockstep<Hooked>,
                   Packed<Hooked>, LockedList<Hooked>, Ms<Hooked>, Dglm<Hooked>, Baskets<Hooked>,
                   Optimistic<Hooked>, WaitFree<Hooked>, More<Hooked>...>;

template <class Queue>
class IndexQueues : public testing::Test {
  static_assert(IndexQueue<Queue, ShortBudget>);
};
TYPED_TEST_SUITE(IndexQueues, OrderedAnd<Rcqs>, );

TYPED_TEST(IndexQueues, MatchAPlainQueueAcrossEveryWrap) {
  unsigned seed = 0;
  for (const std::uint64_t first_ticket :
       {std::uint64_t{0}, kBeforeEveryWrap >> 33, kBeforeEveryWrap >> 1, kBeforeEveryWrap}) {
    for (const IndexShape shape : {IndexShape{1, 1}, {1, 4096}, {2, 3}, {16, 1}, {64, 128}}) {
      RandomCalls<TypeParam> calls(shape, ++seed, first_ticket);
      EXPECT_EQ(calls.rig.walk(), calls.at_start);
      calls.add(500);
      const Indices walked = calls.rig.walk();
      EXPECT_TRUE(is_fifo(calls.at_start, calls.history)) << "seed " << seed;
      EXPECT_EQ(std::ranges::count(calls.history, Step::blocked, &Call::step), 0);
      EXPECT_EQ(calls.rig.drain(), walked) << "seed " << seed;
      EXPECT_EQ(walked.size() + calls.outside.size(), shape.capacity) << "seed " << seed;
    }
  }
}

TYPED_TEST(IndexQueues, StaySmallAtTheLimits) {
  for (const IndexShape shape : {IndexShape{1, 1}, {1, 4096}, {1 << 24, 1}, {1 << 24, 4096}}) {
    EXPECT_LE(TypeParam::bytes(shape), 2048 + 50UL * shape.capacity + 128UL * shape.max_peers);
  }
}

// Noise seldom gets past the first check, so most rounds spoil a working queue a little: a flipped
// bit, or one word copied over another, which makes circles and plausible tags.
void spoil(std::span<std::byte> bytes, std::mt19937& random) {
  if (random() % 8 == 0) {
    for (std::byte& byte : bytes) byte = static_cast<std::byte>(random());
    return;
  }
  const auto any_word = [&] { return &bytes[random() % (bytes.size() / 8) * 8]; };
  for (auto left = 1 + random() % 40; left > 0; --left) {
    if (random() % 2 == 0) {
      std::memmove(any_word(), any_word(), 8);
    } else {
      any_word()[random() % 2 * (random() % 8)] ^= static_cast<std::byte>(1U << random() % 8);
    }
  }
}

TYPED_TEST(IndexQueues, SurviveAnyBytesAndAreWholeAfterAReset) {
  for (unsigned seed = 0; seed < 400; ++seed) {
    const IndexShape shape{1U << seed % 5, 3};
    RandomCalls<TypeParam> calls(shape, seed, 0);
    Rig<TypeParam>& rig = calls.rig;
    calls.add(10);
    spoil(rig.bytes.span(), calls.random);
    for (std::uint32_t round = 0; round < 10; ++round) {
      ASSERT_LE(rig.walk().size(), 2 * shape.capacity + 16) << "seed " << seed;
      rig.pop(round % 3);
      ASSERT_NE(rig.push(round % shape.capacity, round % 3), Step::none) << "seed " << seed;
    }
    rig.view().reset(first_indices(shape.capacity), seed);
    ASSERT_EQ(rig.push(rig.pop().value()), Step::done) << "seed " << seed;
    Indices expected = first_indices(shape.capacity);
    std::ranges::rotate(expected, expected.begin() + 1);
    ASSERT_EQ(rig.drain(), expected) << "seed " << seed;
  }
}

// The walk runs where the peer stopped, as if it had died there.
TYPED_TEST(IndexQueues, ShowRecoveryEveryFinishedPushWhereverAPeerDies) {
  for (const bool dies_in_push : {true, false}) {
    const auto die_after = [&](int steps) {
      Rig<TypeParam> rig({4, 2}, {3, 2, 1, 0});
      for (int lap = 0; lap < 4; ++lap) rig.push(rig.pop().value());
      rig.pop(), rig.pop();
      const auto last_call = [&] { dies_in_push ? void(rig.push(3, 1)) : void(rig.pop(1)); };
      return stop_after(steps, last_call, [&] {
        const bool pushed = rig.push(2) == Step::done;
        Indices found = rig.walk();
        const std::uint32_t in_doubt = dies_in_push ? 3 : 1;
        EXPECT_LE(std::erase(found, in_doubt), 1U);
        Indices expected = dies_in_push ? Indices{1, 0} : Indices{0};
        if (pushed) expected.push_back(2);
        EXPECT_EQ(found, expected) << "after " << steps << " accesses";
      });
    };
    int steps = 0;
    while (die_after(steps)) ++steps;
    EXPECT_GE(steps, 3);
  }
}

template <class Queue>
class OrderedQueues : public testing::Test {};
TYPED_TEST_SUITE(OrderedQueues, OrderedAnd<>, );

TYPED_TEST(OrderedQueues, StayLinearizableAndBlockOnlyAsDocumentedWhileAPeerIsStopped) {
  const Faults documented = kBlocks<TypeParam> ? Faults{Fault::held_up} : Faults{};
  EXPECT_EQ(faults_with_a_stopped_peer<TypeParam>(0), documented);
  EXPECT_EQ(faults_with_a_stopped_peer<TypeParam>(kBeforeEveryWrap), documented);
}

struct LongBudget {
  static bool is_glance() { return false; }
  std::chrono::steady_clock::time_point deadline = std::chrono::steady_clock::now() + kDeadline;

  [[nodiscard]] bool retry() const { return std::chrono::steady_clock::now() < deadline; }
  [[nodiscard]] bool wait() const { return std::this_thread::yield(), retry(); }
  static void ask_for_rebuild() { ADD_FAILURE() << "a ticket was abandoned"; }
};

// Two queues around plain slots, as in the engine. Every thread both sends and receives, so that
// none depends on being scheduled beside another.
TYPED_TEST(IndexQueues, CarryEveryMessageOnceBetweenThreads) {
  constexpr std::uint32_t kThreads = 4;
  constexpr std::uint32_t kEach = 5000;
  constexpr IndexShape kShape{8, kThreads};
  const Rig<TypeParam> vacant(kShape, first_indices(kShape.capacity), kBeforeEveryWrap);
  const Rig<TypeParam> waiting(kShape, {}, kBeforeEveryWrap);
  Indices slots(kShape.capacity);
  std::vector<Indices> received(kThreads);
  std::atomic<std::uint32_t> total = 0;

  const auto work = [&](std::uint32_t peer) {
    LongBudget budget;
    std::uint32_t sent = 0;
    std::uint32_t slot = 0;
    while (total < kThreads * kEach && budget.retry()) {
      if (sent < kEach && vacant.view(peer).pop(slot, budget) == Step::done) {
        slots[slot] = peer * kEach + sent++;
        ASSERT_EQ(waiting.view(peer).push(slot, budget), Step::done);
      }
      if (waiting.view(peer).pop(slot, budget) == Step::done) {
        received[peer].push_back(slots[slot]);
        ++total;
        ASSERT_EQ(vacant.view(peer).push(slot, budget), Step::done);
      } else {
        std::this_thread::yield();
      }
    }
  };
  {
    std::vector<std::jthread> threads(kThreads);
    for (std::uint32_t peer = 0; peer < kThreads; ++peer) threads[peer] = std::jthread(work, peer);
  }

  Indices all;
  for (const Indices& messages : received) {
    Indices latest(kThreads);
    for (const std::uint32_t message : messages) {
      const std::uint32_t before = std::exchange(latest.at(message / kEach), message);
      ASSERT_TRUE(before <= message || !kKeepsOrder<TypeParam>) << message << " after " << before;
      all.push_back(message);
    }
  }
  std::ranges::sort(all);
  EXPECT_EQ(all, first_indices(kThreads * kEach));
  EXPECT_EQ(vacant.walk().size(), kShape.capacity);
}

// The most accesses of a push and a pop when a rival pushes and pops before each of them.
template <class Queue>
int steps_against_a_rival(IndexShape shape, int give_up) {
  Rig<Queue> rig(shape, {0, 1, 2});
  const std::uint32_t last_peer = shape.max_peers - 1;
  const auto rival = [&](int made) {
    const std::uint32_t peer = static_cast<std::uint32_t>(made) % last_peer;
    if (made < give_up) rig.push(rig.pop(peer).value(), peer);
  };
  return std::max(stepping([&] { rig.push(3, last_peer); }, rival),
                  stepping([&] { rig.pop(last_peer); }, rival));
}

TEST(WaitFree, KeepsItsStepBoundAgainstARivalThatStarvesALockFreeQueue) {
  for (const IndexShape shape : {IndexShape{4, 2}, {4, 5}}) {
    const auto bound = static_cast<int>(WaitFree<Hooked>::step_bound(shape));
    EXPECT_LE(steps_against_a_rival<WaitFree<Hooked>>(shape, 2 * bound), bound);
    EXPECT_GT(steps_against_a_rival<Ms<Hooked>>(shape, 2 * bound), bound);
  }
}

TEST(LinkFormat, LeavesEveryOtherBitToTheTag) {
  for (const auto& [capacity, tag_bits] : {std::pair{1U << 10, 53}, {1U << 24, 39}}) {
    const LinkFormat links(capacity + 1);
    const Link last = links.make(capacity + 1, ~std::uint64_t{0});
    EXPECT_EQ(links.tag(last), (std::uint64_t{1} << tag_bits) - 1);
    const Link wrapped = links.after(last, capacity);
    EXPECT_EQ(wrapped, links.make(capacity, 0));
    EXPECT_EQ(links.distance(last, wrapped), 1U);
  }
}

}  // namespace
}  // namespace shmq::test
