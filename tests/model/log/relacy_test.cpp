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
  sleep,  // each send and receive waits until it is done
  sleep_without_looking_at_locks,
  sleep_with_no_wake_for_an_acquire,
};

class LogProgram final : public Program, Machine {
 public:
  LogProgram(const LogScenario& scenario, Waiting waiting)
      : scenario_(scenario), waiting_(waiting) {}

  void set_up() override { world_.start(scenario_); }
  void run(unsigned thread) override {
    for (const char letter : scenario_.script(thread)) {
      if (waiting_ == Waiting::never) {
        world_.call(thread, letter);
      } else if (letter == '.') {
        for (int i = 0; i < 200; ++i) yield();
      } else {
        see_through(thread, letter);
      }
    }
  }
  void finish() override { world_.finish(); }

 private:
  // Who is woken, and after what, is as in LogPeer.
  void see_through(unsigned thread, char letter) {
    const auto is_one_of = [letter](std::string_view letters) {
      return letters.find(letter) != std::string_view::npos;
    };
    const queues::Side side = is_one_of("rh") ? queues::kReceive : queues::kSend;
    const auto may_miss_wake = [&] {
      return waiting_ != Waiting::sleep_without_looking_at_locks &&
             world_.may_miss_wake(thread, side);
    };
    sleep_through(wake_words_[side], may_miss_wake, [&] { return world_.call(thread, letter); });

    const LogOptions& options = scenario_.options;
    WakeWord& senders = wake_words_[queues::kSend];
    if (is_one_of("sScq")) {
      wake_words_[queues::kReceive].notify(options.is_topic ? Wake::all : Wake::one);
    }
    if (is_one_of("x") ||
        (is_one_of("ra") && senders.is_armed() && world_.may_have_made_room(thread)) ||
        (is_one_of("h") && options.max_messages != 0 &&
         waiting_ != Waiting::sleep_with_no_wake_for_an_acquire)) {
      senders.notify(options.capacity == 0 ? Wake::all : Wake::one);
    }
  }

  std::uint64_t access(const Access& access) override {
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
Scenarios sleepers() {
  return {
      {"sleep at capacity", {.capacity = 1}, "", {"ss", "lxs", "rr", "ha"}},
      {"sleep at max_messages", {.max_messages = 1}, "s", {"ss", ".hh"}},
      {"sleep for a block", {}, "SS", {"SS", "har", "r"}},
      {"sleep for two subscriptions", {.is_topic = true}, "nnSSS", {"S", "0|rrrr", "1|hqrrrr"}},
  };
}

TEST(WeakLog, AQueueKeepsItsPromises) {
  EXPECT_TRUE(is_clean(check(queue_scenarios(), Waiting::never)));
}

TEST(WeakLog, ATopicKeepsItsPromises) {
  EXPECT_TRUE(is_clean(check(topic_scenarios(), Waiting::never)));
}

TEST(WeakLog, NoSleeperMissesItsWakeUp) {
  EXPECT_TRUE(is_clean(check(sleepers(), Waiting::sleep)));
}

TEST(PlantedWeakLogBug, AWeakenedMemoryOrderIsCaught) {
  using queues::acq_rel, queues::acquire, queues::relaxed, queues::release, queues::seq_cst;
  EXPECT_FALSE(is_clean(check(queue_scenarios(), Waiting::never, {release, relaxed})));
  EXPECT_FALSE(is_clean(check(queue_scenarios(), Waiting::never, {acquire, relaxed})));
  // Only the hazards need more than a lock gives.
  EXPECT_FALSE(is_clean(check(topic_scenarios(), Waiting::never, {seq_cst, acq_rel})));
}

TEST(PlantedWeakLogBug, ASleeperThatIgnoresCallsUnderWayLosesAWakeUp) {
  EXPECT_TRUE(shows("DEADLOCK", check(sleepers(), Waiting::sleep_without_looking_at_locks)));
}

TEST(PlantedWeakLogBug, AnAcquireThatWakesNoSenderLosesAWakeUp) {
  EXPECT_TRUE(shows("DEADLOCK", check(sleepers(), Waiting::sleep_with_no_wake_for_an_acquire)));
}

}  // namespace
}  // namespace shmq::model::weak
