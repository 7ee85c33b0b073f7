// The sweep of every algorithm, of sized queues and of topics. sweep.hpp says how it works.
#include <algorithm>

#include "queues/recovery/recoverer.hpp"
#include "tests/kill/sweep.hpp"
#include "tests/support/algorithms.hpp"

namespace shmq::test {
namespace {

using queues::Kind;
using queues::MappedQueue;

class KillSweep : public Sweep, public testing::WithParamInterface<const shmq_algorithm_info*> {};

TEST_P(KillSweep, NothingIsLostWhereverAPeerDiesOrPauses) {
  const shmq_algorithm_info& algorithm = *GetParam();
  const Depth depth = chosen_depth();
  // The sample has every scenario and level for the first algorithm of each engine.
  const bool is_first = GetParam() == shmq_algorithm(0);
  const bool is_thorough = depth != Depth::sample || is_first || GetParam() == shmq_algorithm(1) ||
                           GetParam() == &log_algorithm();
  for (const Scenario& scenario : capacity_scenarios()) {
    if (scenario.is_generic && !is_thorough) continue;
    if (scenario.start == Scenario::Start::no_queue && !is_first) {
      // By far the longest, and nothing of the algorithm shows until the file has its name.
      if (depth != Depth::sample) sweep(algorithm, scenario, Level::wrap, Depth::states);
      continue;
    }
    sweep(algorithm, scenario, Level::wrap, depth);
    if (scenario.is_long) continue;
    if (is_thorough || scenario.receives) sweep(algorithm, scenario, Level::empty, depth);
    if (is_thorough || !scenario.receives) sweep(algorithm, scenario, Level::full, depth);
  }
}

SHMQ_FOR_EVERY_ALGORITHM(KillSweep);

class LogSweep : public Sweep, public testing::WithParamInterface<Scenario> {
 public:
  static std::string name_of(const testing::TestParamInfo<Scenario>& instance) {
    std::string name = instance.param.name;
    std::ranges::replace(name, ' ', '_');
    return name;
  }
};

TEST_P(LogSweep, NothingIsLostWhereverAPeerDiesOrPauses) {
  sweep(log_algorithm(), GetParam(), Level::wrap, chosen_depth());
}

INSTANTIATE_TEST_SUITE_P(Sized, LogSweep,
                         testing::ValuesIn(sized_scenarios().begin(), sized_scenarios().end()),
                         LogSweep::name_of);
INSTANTIATE_TEST_SUITE_P(Topic, LogSweep,
                         testing::ValuesIn(topic_scenarios().begin(), topic_scenarios().end()),
                         LogSweep::name_of);
INSTANTIATE_TEST_SUITE_P(Shortcuts, LogSweep,
                         testing::ValuesIn(shortcut_scenarios().begin(),
                                           shortcut_scenarios().end()),
                         LogSweep::name_of);

// These change the segment just after the kill. planted/ has bugs in the log's own code.
class PlantedBug : public KillSweep {
 protected:
  testing::AssertionResult finds(const char* kind, const char* scenario, const Sabotage& sabotage) {
    return Sweep::finds(kind, *GetParam(), scenario, Fate::killed, sabotage);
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
  EXPECT_TRUE(finds("leaked", "send", forget_calls));
}

TEST_P(PlantedBug, FreeingTheMessagesOfTheDeadLosesThem) {
  const auto drop = for_slots(Kind::held, [](const queues::Slots& slots, std::uint32_t slot) {
    relabel(slots, slot, Kind::loan);
  });
  EXPECT_TRUE(finds("lost", "acquire, requeue, ack", drop));
}

TEST_P(PlantedBug, PublishingTheLoansOfTheDeadInventsMessages) {
  const auto publish = for_slots(Kind::loan, [](const queues::Slots& slots, std::uint32_t slot) {
    slots[slot].describe(slots.max_message() - (static_cast<unsigned>(*slots.payload(slot)) % 5));
    relabel(slots, slot, Kind::returned);
  });
  EXPECT_TRUE(finds("invented", "reserve, commit, cancel", publish));
}

TEST_P(PlantedBug, ForgettingDeliveriesIsAnUnmarkedRepeat) {
  const auto forget = for_slots(Kind::returned, [](const queues::Slots& slots, std::uint32_t slot) {
    slots[slot].deliveries.store(0);
  });
  EXPECT_TRUE(finds("unmarked repeat", "acquire, requeue, ack", [&](MappedQueue& queue) {
    queues::Recoverer(queue).recover(0);
    forget(queue);
  }));
}

TEST_P(PlantedBug, AChangedByteIsATornMessage) {
  const auto tear = for_slots(Kind::ready, [](const queues::Slots& slots, std::uint32_t slot) {
    slots.payload(slot)[20] ^= std::byte{1};
  });
  EXPECT_TRUE(finds("torn", "send", tear));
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
  EXPECT_TRUE(finds("out of order", "send", swap));
}

TEST_P(PlantedBug, AWrongCounterIsNoticed) {
  const auto miscount = [](MappedQueue& queue) { queue.control().uncounted_sent.fetch_add(1); };
  EXPECT_TRUE(finds("miscounted", "send", miscount));
}

// One of each engine.
INSTANTIATE_TEST_SUITE_P(Engines, PlantedBug, testing::Values(shmq_algorithm(0), shmq_algorithm(1)),
                         EveryAlgorithm::name_of);

}  // namespace
}  // namespace shmq::test
