// The kill sweep. Each scenario is single-stepped once, to list its points. Then, for each point, a
// new victim on a new queue is run to that instruction and killed or paused there.
//
// Two kills with no write to the segment and no system call between them leave the same state.
// $SHMQ_KILL_SWEEP says how deep to go:
//   full    a kill at every point
//   states  one at every point that follows such a change, in each of the three fates
//   unset   a sample of those that is quick enough for CI
#include <sched.h>

#include <cstdio>
#include <cstdlib>
#include <set>

#include "queues/recovery/recoverer.hpp"
#include "tests/kill/trial.hpp"
#include "tests/support/algorithms.hpp"

namespace shmq::test {
namespace {

using queues::Gate;
using queues::Kind;
using queues::MappedQueue;

enum class Depth : std::uint8_t { sample, states, full };

Depth depth() {
  const char* word = std::getenv("SHMQ_KILL_SWEEP");
  if (word == nullptr) return Depth::sample;
  if (std::string_view(word) == "states") return Depth::states;
  if (std::string_view(word) == "full") return Depth::full;
  throw std::invalid_argument("SHMQ_KILL_SWEEP is not valid. Set it to full or states.");
}

struct Tally {
  std::size_t points = 0;
  std::size_t killed_at = 0;
  std::size_t kills = 0;
  std::size_t pauses = 0;
  std::size_t faults = 0;

  // At exit, when every algorithm has had its turn.
  ~Tally() {
    if (points == 0) return;
    std::printf("kill points: %zu of %zu; kills: %zu; pauses: %zu; faults: %zu\n", killed_at,
                points, kills, pauses, faults);
  }
} tally;

// Where a death leaves most to repair: in the midst of a rebuild, or else late in the act.
Position worst_moment(const std::vector<Point>& points) {
  for (const Gate::Word flags : {Gate::kPlanned, Gate::kRebuilding, Gate::Word{0}}) {
    std::vector<Position> moments;
    for (const Point& point : points) {
      if (point.follows_change && (point.gate & flags) == flags) moments.push_back(point.position);
    }
    if (!moments.empty()) return moments[moments.size() * 3 / 4];
  }
  throw std::runtime_error("the act has no points");
}

class KillSweep : public EveryAlgorithm {
 protected:
  void SetUp() override {
    if (!Tracee::is_permitted()) GTEST_SKIP() << "this system refuses ptrace";
    // Tracer and victim take turns, which is much quicker on one CPU.
    sched_getaffinity(0, sizeof(allowed_), &allowed_);
    cpu_set_t one{};
    CPU_SET(static_cast<unsigned>(sched_getcpu()), &one);
    sched_setaffinity(0, sizeof(one), &one);
  }
  void TearDown() override { sched_setaffinity(0, sizeof(allowed_), &allowed_); }

  Setting setting_for(const Scenario& scenario, Level level) {
    if (scenario.after == nullptr) return {*GetParam(), folder, scenario, level};
    const Setting earlier = setting_for(scenario_named(scenario.after), level);
    Setting setting{*GetParam(), folder, scenario, level, earlier.forerunners};
    setting.forerunners.emplace_back(&earlier.scenario, worst_moment(Trial(earlier).trace()));
    return setting;
  }

  static std::vector<Fate> fates_at(const Point& point, std::size_t nth, Depth depth) {
    std::vector<Fate> fates;
    if (point.follows_change && depth != Depth::sample) {
      return {Fate::killed, Fate::killed_in_traffic, Fate::paused};
    }
    if (point.follows_change || depth == Depth::full) {
      fates.push_back(nth % 2 == 0 ? Fate::killed : Fate::killed_in_traffic);
    }
    // A pause after a read is not the same as one before it.
    if (depth == Depth::sample ? point.follows_change && nth % 5 == 0 : nth % 61 == 0) {
      fates.push_back(Fate::paused);
    }
    return fates;
  }

  void sweep(const Scenario& scenario, Level level, Depth depth) {
    const Setting setting = setting_for(scenario, level);
    const std::vector<Point> points = Trial(setting).trace();
    ASSERT_GT(points.size(), 50U) << scenario.name;
    tally.points += points.size();
    for (std::size_t nth = 0; nth < points.size(); ++nth) {
      const std::vector<Fate> fates = fates_at(points[nth], nth, depth);
      tally.killed_at += fates.empty() || fates[0] == Fate::paused ? 0 : 1;
      for (const Fate fate : fates) {
        ++(fate == Fate::paused ? tally.pauses : tally.kills);
        const std::string fault = Trial(setting).interrupt(points[nth].position, fate);
        tally.faults += fault.empty() ? 0 : 1;
        ASSERT_EQ(fault, "") << scenario.name << ", level " << static_cast<int>(level) << ", fate "
                             << static_cast<int>(fate) << ", point " << nth << " of "
                             << points.size();
      }
    }
  }

 private:
  cpu_set_t allowed_{};
};

TEST_P(KillSweep, NothingIsLostWhereverAPeerDiesOrPauses) {
  // The sample has every scenario and level for the first algorithm of each engine.
  const bool is_first = GetParam() == shmq_algorithm(0);
  const bool is_thorough = depth() != Depth::sample || is_first || GetParam() == shmq_algorithm(1);
  for (const Scenario& scenario : all_scenarios()) {
    if (scenario.is_generic && !is_thorough) continue;
    if (scenario.start == Scenario::Start::no_queue && !is_first) {
      // By far the longest, and nothing of the algorithm shows until the file has its name.
      if (depth() != Depth::sample) sweep(scenario, Level::wrap, Depth::states);
      continue;
    }
    sweep(scenario, Level::wrap, depth());
    if (scenario.is_long) continue;
    if (is_thorough || scenario.receives) sweep(scenario, Level::empty, depth());
    if (is_thorough || !scenario.receives) sweep(scenario, Level::full, depth());
  }
}

SHMQ_FOR_EVERY_ALGORITHM(KillSweep);

class PlantedBug : public KillSweep {
 protected:
  // The kinds of fault that a sweep of the scenario finds.
  std::set<std::string> faults_of(const char* scenario, const Sabotage& sabotage) {
    const Setting setting = setting_for(scenario_named(scenario), Level::full);
    const std::vector<Point> points = Trial(setting).trace();
    std::set<std::string> kinds;
    for (const Point& point : points) {
      if (!point.follows_change) continue;
      const std::string fault = Trial(setting).interrupt(point.position, Fate::killed, sabotage);
      kinds.insert(fault.substr(0, fault.find(':')));
    }
    return kinds;
  }

  static Sabotage for_slots(Kind kind, void (*change)(const queues::Slots&, std::uint32_t)) {
    return [=](MappedQueue& queue) {
      const queues::Slots slots = queue.slots();
      for (std::uint32_t slot = 0; slot < slots.count(); ++slot) {
        if (slots[slot].state(queues::relaxed).kind() == kind) change(slots, slot);
      }
    };
  }

  static void relabel(const queues::Slots& slots, std::uint32_t slot, Kind kind) {
    slots[slot].set(slots[slot].state(queues::relaxed).as(kind), queues::relaxed);
  }
};

TEST_P(PlantedBug, ADeathInsideACallThatGoesUnnoticedLeaks) {
  const auto forget_calls = [](MappedQueue& queue) {
    for (queues::PeerRecord& peer : queue.peers()) peer.section.store(0);
  };
  EXPECT_TRUE(faults_of("send", forget_calls).contains("leaked"));
}

TEST_P(PlantedBug, FreeingTheMessagesOfTheDeadLosesThem) {
  const auto drop = for_slots(Kind::held, [](const queues::Slots& slots, std::uint32_t slot) {
    relabel(slots, slot, Kind::loan);
  });
  EXPECT_TRUE(faults_of("acquire, requeue, ack", drop).contains("lost"));
}

TEST_P(PlantedBug, PublishingTheLoansOfTheDeadInventsMessages) {
  const auto publish = for_slots(Kind::loan, [](const queues::Slots& slots, std::uint32_t slot) {
    slots[slot].describe(slots.max_message() - (static_cast<unsigned>(*slots.payload(slot)) % 5));
    relabel(slots, slot, Kind::returned);
  });
  EXPECT_TRUE(faults_of("reserve, commit, cancel", publish).contains("invented"));
}

TEST_P(PlantedBug, ForgettingDeliveriesIsAnUnmarkedRepeat) {
  const auto forget = for_slots(Kind::returned, [](const queues::Slots& slots, std::uint32_t slot) {
    slots[slot].deliveries.store(0);
  });
  EXPECT_TRUE(faults_of("acquire, requeue, ack", [&](MappedQueue& queue) {
                queues::Recoverer(queue).recover(0);
                forget(queue);
              }).contains("unmarked repeat"));
}

TEST_P(PlantedBug, AChangedByteIsATornMessage) {
  const auto tear = for_slots(Kind::ready, [](const queues::Slots& slots, std::uint32_t slot) {
    slots.payload(slot)[20] ^= std::byte{1};
  });
  EXPECT_TRUE(faults_of("send", tear).contains("torn"));
}

TEST_P(PlantedBug, SwappedMessagesAreOutOfOrder) {
  const auto swap = [](MappedQueue& queue) {
    const queues::Slots slots = queue.slots();
    const std::vector<std::uint32_t> waiting = queue.make_engine()->waiting();
    std::byte* first = slots.payload(waiting[0]);
    std::swap_ranges(first, first + slots.max_message(), slots.payload(waiting[1]));
    const std::uint32_t size = slots[waiting[0]].size.load();
    slots[waiting[0]].size.store(slots[waiting[1]].size.load());
    slots[waiting[1]].size.store(size);
  };
  EXPECT_TRUE(faults_of("send", swap).contains("out of order"));
}

TEST_P(PlantedBug, AWrongCounterIsNoticed) {
  const auto miscount = [](MappedQueue& queue) { queue.control().uncounted_sent.fetch_add(1); };
  EXPECT_TRUE(faults_of("send", miscount).contains("miscounted"));
}

// One of each engine.
INSTANTIATE_TEST_SUITE_P(Engines, PlantedBug, testing::Values(shmq_algorithm(0), shmq_algorithm(1)),
                         EveryAlgorithm::name_of);

}  // namespace
}  // namespace shmq::test
