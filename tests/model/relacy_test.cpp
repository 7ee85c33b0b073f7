// scq, vyukov, spsc and the wake word under the C++ memory model.
#include <gtest/gtest.h>

#include <planted/never_relays.hpp>
#include <string_view>

#include "queues/algorithms/spsc.hpp"
#include "queues/algorithms/vyukov.hpp"
#include "queues/format/wake_word.hpp"
#include "tests/model/effort.hpp"
#include "tests/model/weak_channels.hpp"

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

enum class Waiting : std::uint8_t { spin, sleep, sleep_without_heavy_fence };

template <class Channel, class WakeWord>
class Traffic final : public Program {
 public:
  Traffic(const Workload& workload, Waiting waiting) : workload_(workload), waiting_(waiting) {}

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
          see_through(room_, [&] { return channel_.send(thread, {values.data(), count}); });
      ring(messages_);
      sent_[thread] += static_cast<std::uint32_t>(moved);
      count -= moved;
    }
  }

  void receive(unsigned thread, std::size_t count) {
    while (count > 0) {
      std::array<std::uint32_t, kLongestBatch> values{};
      const std::size_t moved =
          see_through(messages_, [&] { return channel_.receive(thread, {values.data(), count}); });
      ring(room_);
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
    see_through(room_, [&] { return std::size_t{channel_.borrow_and_cancel(thread)}; });
    ring(room_);
    if (Channel::kInPlace) ring(messages_);
  }

  // It may have had the only wake-up.
  void lose_interest() {
    messages_.join();
    typename WakeWord::Wait wait(messages_);
    wait.arm();
    wait.sleep(1);
    messages_.leave();
    wait.finish();
  }

  // Relacy has no membarrier(), so a fence stands for each half of the asymmetric one. An index
  // queue is given neither.
  void notify(WakeWord& wake_word) {
    if (waiting_ == Waiting::spin) return;
    if (Channel::kInPlace && waiting_ == Waiting::sleep) fence();
    wake_word.notify(queues::Wake::one);
  }

  // What WaitLoop::doze() and ~WaitLoop() do with the wake word, without the timeout that would
  // hide a lost wake-up.
  std::size_t see_through(WakeWord& wake_word, auto attempt) {
    std::size_t moved = attempt();
    for (; moved == 0 && waiting_ == Waiting::spin; moved = attempt()) yield();
    if (moved != 0) return moved;
    wake_word.join();
    typename WakeWord::Wait wait(wake_word);
    for (; moved == 0; moved = attempt()) {
      if (wait.is_armed()) {
        wait.sleep(-1);
      } else {
        wait.arm();
        if (Channel::kInPlace && waiting_ == Waiting::sleep) fence();
      }
    }
    wake_word.leave();
    wait.finish();
    return moved;
  }

  Channel channel_;
  Workload workload_;
  Waiting waiting_;
  WakeWord messages_{};
  WakeWord room_{};
  std::array<std::uint32_t, kThreads> sent_{};
  std::array<std::array<std::uint32_t, kThreads>, kThreads> newest_{};
  std::uint32_t arrived_ = 0;
};

// The first failure, if any.
template <class Channel, class WakeWord = queues::BasicWakeWord<Atomics, Futex>>
std::string check(std::span<const Workload> workloads, Waiting waiting, Weakening weakening = {}) {
  for (const Workload& workload : workloads) {
    Traffic<Channel, WakeWord> traffic(workload, waiting);
    std::string report = simulate(traffic, 30'000 * effort(), weakening);
    if (!report.empty()) return report;
  }
  return {};
}

testing::AssertionResult is_clean(const std::string& report) {
  return report.empty() ? testing::AssertionSuccess() : testing::AssertionFailure() << report;
}

testing::AssertionResult shows(const char* failure, const std::string& report) {
  if (report.find(failure) != std::string::npos) return testing::AssertionSuccess();
  return testing::AssertionFailure() << "no " << failure << " in: " << report;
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

TEST(PlantedBug, AMissingHeavyFenceLosesAWakeUp) {
  EXPECT_TRUE(shows("DEADLOCK", check<SpscChannel>(kTwoPeers, Waiting::sleep_without_heavy_fence)));
}

TEST(PlantedBug, AMissingRelayLosesAWakeUp) {
  using WakeWord = queues::never_relays::BasicWakeWord<Atomics, Futex>;
  EXPECT_TRUE(shows("DEADLOCK", check<VyukovChannel, WakeWord>(kSleepers, Waiting::sleep)));
}

}  // namespace
}  // namespace shmq::model::weak
