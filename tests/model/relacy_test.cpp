// scq, vyukov, spsc, the wake word and the gate under the C++ memory model.
#include <gtest/gtest.h>

#include <planted/never_relays.hpp>
#include <string_view>

#include "queues/algorithms/spsc.hpp"
#include "queues/algorithms/vyukov.hpp"
#include "tests/model/effort.hpp"
#include "tests/model/weak_channels.hpp"
#include "tests/model/weak_reports.hpp"
#include "tests/model/weak_section.hpp"
#include "tests/model/weak_sleepers.hpp"

namespace shmq::model::weak {
namespace {

using VyukovChannel = RingChannel<queues::Vyukov>;
using SpscChannel = RingChannel<queues::Spsc>;

// A script has a letter for each call, and each call waits until it is done:
//   s send    S send two     x take a loan and cancel it
//   r receive R receive two  t sleep once as a receiver, and leave without trying again
struct Workload {
  std::uint32_t capacity;
  std::array<std::string_view, kThreads> scripts;
};

constexpr std::array<Workload, 3> kManyPeers{{
    {1, {"ss", "xs", "rr", "r"}},
    {2, {"sSx", "Sxs", "rR", "Rr"}},
    {4, {"SSs", "xxS", "RRr", "rr"}},
}};
constexpr std::array<Workload, 2> kTwoPeers{{
    {1, {"sxss", "rrr"}},
    {2, {"sSxxSs", "rRRr"}},
}};
constexpr std::array<Workload, 4> kSleepers{{
    {4, {"sS", "r", "r", "r"}},
    {2, {"ss", "t", "r", "r"}},
    {2, {"Ss", "s", "s", "RRr"}},
    {1, {"xs", "s", "r", "r"}},
}};

enum class Waiting : std::uint8_t { spin, sleep, sleep_without_looking_for_calls };

template <class Channel, class AnyWakeWord>
class Traffic final : public Program {
 public:
  Traffic(const Workload& workload, Waiting waiting, Protocol protocol)
      : workload_(workload), waiting_(waiting), sections_(protocol) {}

  void set_up() override {
    channel_.format(workload_.capacity);
    sent_ = {};
    newest_ = {};
    arrived_ = 0;
  }

  void run(unsigned thread) override {
    for (const char letter : workload_.scripts[thread]) {
      const std::size_t count = letter >= 'a' ? 1 : kLongestBatch;
      if (letter == 's' || letter == 'S') send(thread, count);
      if (letter == 'r' || letter == 'R') receive(thread, count);
      if (letter == 'x') cancel(thread);
      if (letter == 't') lose_interest();
    }
  }

 private:
  static constexpr std::uint32_t kMostEach = 8;

  void send(unsigned thread, std::size_t count) {
    while (count > 0) {
      const std::uint32_t first = (thread * kMostEach) + sent_[thread] + 1;
      std::array<std::uint32_t, kLongestBatch> values{first, first + 1};
      const std::size_t moved =
          see_through(thread, room_, [&] { return channel_.send(thread, {values.data(), count}); });
      notify(messages_);
      sent_[thread] += static_cast<std::uint32_t>(moved);
      count -= moved;
    }
  }

  void receive(unsigned thread, std::size_t count) {
    while (count > 0) {
      std::array<std::uint32_t, kLongestBatch> values{};
      const std::size_t moved = see_through(
          thread, messages_, [&] { return channel_.receive(thread, {values.data(), count}); });
      notify(room_);
      for (const std::uint32_t value : std::span(values).first(moved)) {
        std::uint32_t& newest = newest_[thread][value / kMostEach];
        require(value > newest, "each sender's messages arrive in order");
        require((arrived_ >> value & 1) == 0, "each message arrives once");
        newest = value;
        arrived_ |= 1U << value;
      }
      count -= moved;
    }
  }

  void cancel(unsigned thread) {
    see_through(thread, room_, [&] { return std::size_t{channel_.borrow_and_cancel(thread)}; });
    notify(room_);
    if (Channel::kInPlace) notify(messages_);
  }

  // It may have had the only wake-up.
  void lose_interest() {
    messages_.join();
    typename AnyWakeWord::Wait wait(messages_);
    wait.arm();
    wait.sleep(1);
    messages_.leave();
    wait.finish();
  }

  void notify(AnyWakeWord& wake_word) {
    if (waiting_ == Waiting::spin) return;
    sections_.old_fence();
    wake_word.notify(queues::Wake::one);
  }

  // `attempt` gives how many messages it has moved. To spin is to test the algorithm's own orders,
  // with no Section to help them.
  std::size_t see_through(unsigned thread, AnyWakeWord& wake_word, auto attempt) {
    std::size_t moved = 0;
    if (waiting_ == Waiting::spin) {
      while ((moved = attempt()) == 0) yield();
      return moved;
    }
    // As SlotPeer's: an index queue's own operations are fences.
    const auto may_miss_wake = [this] {
      sections_.old_fence();
      return Channel::kInPlace && sections_.is_of_today() && waiting_ == Waiting::sleep &&
             sections_.is_anyone_in_a_call();
    };
    sleep_through(wake_word, may_miss_wake, [&] {
      moved = sections_.in_call(thread, attempt);
      return moved != 0 ? queues::Step::done : queues::Step::none;
    });
    return moved;
  }

  Channel channel_;
  Workload workload_;
  Waiting waiting_;
  Sections sections_;
  AnyWakeWord messages_{};
  AnyWakeWord room_{};
  std::array<std::uint32_t, kThreads> sent_{};
  std::array<std::array<std::uint32_t, kThreads>, kThreads> newest_{};
  std::uint32_t arrived_ = 0;
};

// The first failure, if any.
template <class Channel, class AnyWakeWord = WakeWord>
std::string check(std::span<const Workload> workloads, Waiting waiting, Weakening weakening = {},
                  Protocol protocol = Protocol::today) {
  for (const Workload& workload : workloads) {
    Traffic<Channel, AnyWakeWord> traffic(workload, waiting, protocol);
    std::string report = simulate(traffic, 20'000 * effort(), weakening);
    if (!report.empty()) return report;
  }
  return {};
}

// Thread 0 is a keeper, who writes what the others use in their calls. Today two of those share a
// handle, and so a payload.
class Keeping final : public Program {
 public:
  explicit Keeping(Protocol protocol) : sections_(protocol) {}

  void set_up() override {}
  void run(unsigned thread) override {
    if (thread == 0) return keep();
    const unsigned peer = sections_.is_of_today() ? std::min(thread, 2U) : thread;
    for (int call = 0; call < 2; ++call) {
      sections_.in_call(peer, [&] {
        if (gate_.load(queues::seq_cst) == 0) write_payload(peer, thread);
      });
    }
  }

 private:
  void keep() {
    gate_.fetch_add(1, queues::seq_cst);
    sections_.old_fence();
    while (sections_.is_anyone_in_a_call()) yield();
    for (unsigned peer = 0; peer < kThreads; ++peer) write_payload(peer, 0);
    gate_.fetch_sub(1, queues::seq_cst);
  }

  Sections sections_;
  queues::Shared<std::uint64_t, Atomics> gate_{};
};

std::string check_gate(Protocol protocol) {
  Keeping keeping(protocol);
  return simulate(keeping, 20'000 * effort());
}

TEST(WeakMemory, ScqCarriesEachPayloadOnceAndInOrder) {
  EXPECT_TRUE(is_clean(check<ScqChannel>(kManyPeers, Waiting::spin)));
}

TEST(WeakMemory, VyukovCarriesEachPayloadOnceAndInOrder) {
  EXPECT_TRUE(is_clean(check<VyukovChannel>(kManyPeers, Waiting::spin)));
}

TEST(WeakMemory, SpscCarriesEachPayloadOnceAndInOrder) {
  EXPECT_TRUE(is_clean(check<SpscChannel>(kTwoPeers, Waiting::spin)));
}

TEST(WeakMemory, NoSleeperOnScqMissesItsWakeUp) {
  EXPECT_TRUE(is_clean(check<ScqChannel>(kSleepers, Waiting::sleep)));
}

TEST(WeakMemory, NoSleeperOnVyukovMissesItsWakeUp) {
  EXPECT_TRUE(is_clean(check<VyukovChannel>(kSleepers, Waiting::sleep)));
}

TEST(WeakMemory, NoSleeperOnSpscMissesItsWakeUp) {
  EXPECT_TRUE(is_clean(check<SpscChannel>(kTwoPeers, Waiting::sleep)));
}

TEST(WeakMemory, AKeeperHasTheQueueToItselfWithNoMembarrier) {
  EXPECT_TRUE(is_clean(check_gate(Protocol::today)));
}

TEST(PlantedBug, AWeakenedMemoryOrderIsADataRace) {
  using queues::acquire, queues::relaxed, queues::release, queues::seq_cst;
  EXPECT_TRUE(shows("DATA RACE", check<ScqChannel>(kTwoPeers, Waiting::spin, {seq_cst, relaxed})));
  EXPECT_TRUE(
      shows("DATA RACE", check<VyukovChannel>(kTwoPeers, Waiting::spin, {release, relaxed})));
  EXPECT_TRUE(shows("DATA RACE", check<SpscChannel>(kTwoPeers, Waiting::spin, {acquire, relaxed})));
}

TEST(PlantedBug, AcquireAndReleaseInPlaceOfSeqCstLoseAWakeUp) {
  const Weakening weakening{queues::seq_cst, queues::acq_rel};
  EXPECT_TRUE(shows("DEADLOCK", check<ScqChannel>(kSleepers, Waiting::sleep, weakening)));
}

TEST(PlantedBug, ASleeperThatIgnoresCallsUnderWayLosesAWakeUp) {
  EXPECT_TRUE(
      shows("DEADLOCK", check<SpscChannel>(kTwoPeers, Waiting::sleep_without_looking_for_calls)));
}

TEST(PlantedBug, TheFirstReleaseIsSoundOnlyWhileMembarrierWorks) {
  const auto check_sleepers = [](Protocol protocol) {
    return check<SpscChannel>(kTwoPeers, Waiting::sleep, {}, protocol);
  };
  EXPECT_TRUE(is_clean(check_sleepers(Protocol::membarrier)));
  EXPECT_TRUE(is_clean(check_gate(Protocol::membarrier)));
  EXPECT_TRUE(shows("DEADLOCK", check_sleepers(Protocol::membarrier_that_does_nothing)));
  EXPECT_TRUE(shows("DATA RACE", check_gate(Protocol::membarrier_that_does_nothing)));
}

TEST(PlantedBug, AMissingRelayLosesAWakeUp) {
  using Planted = queues::never_relays::BasicWakeWord<Atomics, Futex>;
  EXPECT_TRUE(shows("DEADLOCK", check<VyukovChannel, Planted>(kSleepers, Waiting::sleep)));
}

}  // namespace
}  // namespace shmq::model::weak
