// The log under the C++ memory model.
#include <gtest/gtest.h>

#include "tests/model/effort.hpp"
#include "tests/model/log/scenarios.hpp"
#include "tests/model/weak_reports.hpp"
#include "tests/model/weak_sleepers.hpp"

namespace shmq::model::weak {
namespace {

using queues::Wake;

enum class Waiting : std::uint8_t {
  never,
  sleep,  // each send and receive waits until it is done, and `e` until the stream has ended
  // The same, in one schedule that chance would never find. A sender has had its nap. A receiver
  // acks, and stops in may_have_made_room() until that sender has tried again.
  sleep_and_try_during_an_ack,
};

// After any real sleep, Relacy gives a thread the new value of each word that it has read before.
struct NoSleep {
  static bool wait(const std::uint32_t* /*word*/, std::uint32_t /*expected*/,
                   std::int64_t /*timeout*/) {
    return true;
  }
};

class LogProgram final : public Program, Machine {
 public:
  LogProgram(const LogScenario& scenario, Waiting waiting)
      : scenario_(scenario), waiting_(waiting) {}

  void set_up() override {
    stage_ = Stage::start;
    has_fenced_ = false;
    world_.start(scenario_);
  }
  void run(unsigned thread) override {
    for (const char letter : scenario_.script(thread)) {
      if (waiting_ == Waiting::never) {
        world_.call(thread, letter);
      } else if (letter == '.') {
        for (int i = 0; i < 200; ++i) yield();
      } else if (letter == ',') {
        await(Stage::napped);
      } else {
        see_through(thread, letter);
      }
    }
  }
  void finish() override { world_.finish(); }

 private:
  using Step = queues::Step;
  enum class Stage : std::uint8_t { start, napped, acked, tried };

  void await(Stage stage) const {
    while (stage_ < stage) yield();
  }

  void see_through(unsigned thread, char letter) {
    const bool receives = std::string_view("rhpPe").find(letter) != std::string_view::npos;
    const queues::Side side = receives ? queues::kReceive : queues::kSend;
    const auto attempt = [&] {
      const Step step = world_.call(thread, letter);
      if (stage_ == Stage::acked) stage_ = Stage::tried;
      return step;
    };
    const auto take_first_nap = [&](WakeWord::Wait& wait) {
      if (BUG(naps_too_briefly)) return void(wait.sleep(1, NoSleep()));
      wait.sleep(1);
      if (wait.is_armed()) drain_stores();
      if (waiting_ != Waiting::sleep_and_try_during_an_ack || stage_ != Stage::start) return;
      stage_ = Stage::napped;
      await(Stage::acked);
    };
    sleep_through(
        wake_words_[side],
        [&] { return !BUG(ignores_calls_under_way) && world_.may_miss_wake(thread, side); },
        attempt, [&] { return world_.has_unfenced_calls(side); }, take_first_nap);
    if (letter != 'z') return;
    for (WakeWord& each : wake_words_) each.notify_anyway(Wake::all);
  }

  bool has_sleeping_sender() override {
    return waiting_ != Waiting::never && wake_words_[queues::kSend].is_armed();
  }
  void wake_senders() override { wake(queues::kSend, scenario_.options.capacity == 0); }
  void wake_receivers() override { wake(queues::kReceive, scenario_.options.is_topic); }
  void wake(queues::Side side, bool wakes_all) {
    if (waiting_ != Waiting::never) wake_words_[side].notify(wakes_all ? Wake::all : Wake::one);
  }
  void drain() override {
    if (!BUG(drains_nothing)) drain_stores();
  }

  // An ack's fence is a seq_cst addition. Processors then show its earlier stores to every later
  // seq_cst load, which C++ does not promise. Only wake-ups depend on that.
  void order_as_processors_do(const Access& access) {
    if (waiting_ == Waiting::never || access.order != queues::seq_cst) return;
    if (access.kind == Access::Kind::add) {
      has_fenced_ = true;
      fetch_add(&has_fenced_, 1, queues::seq_cst);
    } else if (access.kind == Access::Kind::load && has_fenced_) {
      load(&has_fenced_, queues::seq_cst);
    }
  }

  std::uint64_t access(const Access& access) override {
    order_as_processors_do(access);
    if (stage_ == Stage::napped && access.word == &world_.log().notices.awaited_sequence) {
      stage_ = Stage::acked;
      await(Stage::tried);
    }
    const std::size_t shift = 64 - (8 * access.bytes);
    const Bits value = access.value << shift;
    Bits found = access.expected << shift;
    switch (access.kind) {
      case Access::Kind::load:
        return load(access.word, access.order) >> shift;
      case Access::Kind::store:
        store(access.word, value, access.order);
        return 0;
      case Access::Kind::swap:
        compare_exchange(access.word, found, value, access.order);
        return found >> shift;
      case Access::Kind::add:
        return fetch_add(access.word, value, access.order) >> shift;
      case Access::Kind::set_bits:
        return fetch_or(access.word, value, access.order) >> shift;
      case Access::Kind::keep_bits:
        break;
    }
    return fetch_and(access.word, value, access.order) >> shift;
  }
  // Payloads are aligned to 16, so two never share a variable.
  void touch_payload(std::uint64_t position, std::size_t bytes, bool is_write) override {
    for (auto part = static_cast<std::uint32_t>(position / 16); part * 16 < position + bytes;
         ++part) {
      is_write ? write_payload(part, 0) : void(read_payload(part));
    }
  }
  bool wait() override {
    yield();
    return true;
  }
  void fail(const char* claim) override { require(false, claim); }
  [[nodiscard]] bool is_sequentially_consistent() const override { return false; }

  const LogScenario& scenario_;
  Waiting waiting_;
  Stage stage_ = Stage::start;
  bool has_fenced_ = false;
  World world_{*this};
  std::array<WakeWord, 2> wake_words_{};
};

// The first failure, if any.
std::string check(const Scenarios& scenarios, Waiting waiting, Weakening weakening = {}) {
  for (const LogScenario& scenario : scenarios) {
    LogProgram program(scenario, waiting);
    const std::string report = simulate(program, 1000 * effort(), weakening);
    if (!report.empty()) return scenario.describe() + '\n' + report;
  }
  return {};
}

// Senders run out of room, and receivers of messages. A dot lets the others fall asleep.
Scenarios sleepers(bool has_shortcuts) {
  Scenarios all{
      {"sleep at capacity", {.capacity = 1}, "", {"ss", "lxs", "rr", "ha"}},
      {"sleep at max_messages", {.max_messages = 1}, "s", {"ss", ".hh"}},
      {"sleep for a block", {}, "SS", {"SS", "har", "r"}},
      {"sleep for two subscriptions", {.is_topic = true}, "nnSSS", {"S", "0|rrrr", "1|hqrrrr"}},
  };
  for (LogScenario& each : all) each.options.has_shortcuts = has_shortcuts;
  return all;
}

// Each has a call with no fence, whose store is all that a sleeper waits for.
const LogScenario kWindow{"sleep beside a window", {}, "", {"osr|s", "r"}};
const LogScenario kAck{"sleep for an ack", {.capacity = 1}, "s", {"s", "h|a"}};
const LogScenario kLastAck{"sleep for the last ack", {}, "sz", {"h|a", "e"}};
const LogScenario kLateAck{"try during an ack", {}, "SS", {"S", ",ha"}};

Scenarios sleepers_beside_shortcuts() {
  constexpr LogOptions kFour{.per_block = 4};
  return {
      kWindow,
      kAck,
      kLastAck,
      {"sleep as a window opens", kFour, "", {"o|ss-s", "rrr"}},
      {"sleep for the spare", kFour, "", {"oslc|lc", "hhh"}},
      {"sleep for a run", kFour, "ssssS", {"S", "O|rrrr"}},
      {"sleep for what a poll gives back", kFour, "ssssr", {"P", "rr"}},
      {"sleep through a shutdown", {}, "s", {"h|a", "e", "z"}},
  };
}

TEST(WeakLog, AQueueKeepsItsPromises) {
  EXPECT_TRUE(is_clean(check(queue_scenarios(), Waiting::never)));
}

TEST(WeakLog, ATopicKeepsItsPromises) {
  EXPECT_TRUE(is_clean(check(topic_scenarios(), Waiting::never)));
}

TEST(WeakLog, NoSleeperMissesItsWakeUp) {
  EXPECT_TRUE(is_clean(check(sleepers(true), Waiting::sleep)));
}

TEST(WeakLog, NoSleeperMissesItsWakeUpInFormat2) {
  EXPECT_TRUE(is_clean(check(sleepers(false), Waiting::sleep)));
}

TEST(WeakLog, NoSleeperMissesACallThatHasNoFence) {
  EXPECT_TRUE(is_clean(check(sleepers_beside_shortcuts(), Waiting::sleep)));
  EXPECT_TRUE(is_clean(check({kLateAck}, Waiting::sleep_and_try_during_an_ack)));
}

TEST(WeakLog, AWindowKeepsThePromises) {
  EXPECT_TRUE(is_clean(check(window_scenarios(), Waiting::never)));
}

TEST(WeakLog, ARunKeepsThePromises) {
  EXPECT_TRUE(is_clean(check(run_scenarios(), Waiting::never)));
}

std::string check_with(const char* bug, const Scenarios& scenarios,
                       Waiting waiting = Waiting::sleep) {
  planted_bug = bug;
  const std::string report = check(scenarios, waiting);
  planted_bug = {};
  return report;
}

TEST(PlantedWeakLogBug, AWeakenedMemoryOrderIsCaught) {
  using queues::acq_rel, queues::acquire, queues::relaxed, queues::release, queues::seq_cst;
  EXPECT_FALSE(is_clean(check(queue_scenarios(), Waiting::never, {release, relaxed})));
  EXPECT_FALSE(is_clean(check(queue_scenarios(), Waiting::never, {acquire, relaxed})));
  // Only the hazards need more than a lock gives.
  EXPECT_FALSE(is_clean(check(topic_scenarios(), Waiting::never, {seq_cst, acq_rel})));
}

TEST(PlantedWeakLogBug, ASleeperThatIgnoresCallsUnderWayLosesAWakeUp) {
  EXPECT_TRUE(shows("DEADLOCK", check_with("ignores_calls_under_way", sleepers(false))));
}

TEST(PlantedWeakLogBug, AnAcquireThatWakesNoSenderLosesAWakeUp) {
  EXPECT_TRUE(shows("DEADLOCK", check_with("acquire_wakes_nobody", sleepers(true))));
}

TEST(PlantedWeakLogBug, ASleeperThatTakesNoNapLosesAWakeUp) {
  EXPECT_TRUE(shows("DEADLOCK", check_with("no_nap_for_a_window", {kWindow})));
  EXPECT_TRUE(shows("DEADLOCK", check_with("no_nap_for_room", {kAck})));
  EXPECT_TRUE(shows("DEADLOCK", check_with("no_nap_for_the_end", {kLastAck})));
}

TEST(PlantedWeakLogBug, ANapThatOutlastsNoStoreLosesAWakeUp) {
  EXPECT_TRUE(shows("DEADLOCK", check_with("naps_too_briefly", {kWindow, kAck, kLastAck})));
}

TEST(PlantedWeakLogBug, AnAckWithNoFenceBeforeItsLookAtTheChainLosesAWakeUp) {
  EXPECT_TRUE(shows("DEADLOCK", check_with("has_no_fence_for_room", {kLateAck},
                                           Waiting::sleep_and_try_during_an_ack)));
}

TEST(PlantedWeakLogBug, AShutdownThatDrainsNothingEndsTheStreamTooSoon) {
  const LogScenario scenario{"end beside a window", {.per_block = 4}, "", {"osr|s", "ze"}};
  EXPECT_TRUE(is_clean(check({scenario}, Waiting::never)));
  EXPECT_FALSE(is_clean(check_with("drains_nothing", {scenario}, Waiting::never)));
}

}  // namespace
}  // namespace shmq::model::weak
