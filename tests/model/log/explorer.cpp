#include "tests/model/log/explorer.hpp"

#include <cstdio>
#include <cstring>
#include <utility>

#include "tests/model/effort.hpp"
#include "tests/model/scheduler.hpp"

namespace shmq::model {
namespace {

constexpr std::uint64_t kNever = UINT64_MAX;

// What becomes of thread 0, and after how many of its writes.
struct Fate {
  std::uint64_t write = kNever;
  bool only_stops = false;
  std::uint64_t keepers_write = kNever;  // the first keeper dies too
};

// The words that one thread changes and another uses. A switch of threads before any other access
// is the same as one after it.
class Contention {
 public:
  void clear() { *this = {}; }
  void begin_execution() { uses_ = {}; }
  void note(const void* word, unsigned thread, bool has_changed) {
    std::uint8_t& uses = uses_[place_of(word)];
    uses |= static_cast<std::uint8_t>(only(thread) | (has_changed ? kChanged : 0));
    if (uses > kChanged && count_of(uses - kChanged) > 1) found_[place_of(word)] = true;
  }
  // Starts to use what has been found. False if that is nothing new.
  bool learn() { return std::exchange(known_, found_) != found_; }
  [[nodiscard]] bool has(const void* word) const { return known_[place_of(word)]; }

 private:
  static constexpr std::size_t kPlaces = 4096;
  static constexpr unsigned kChanged = only(kMostThreads);
  static std::size_t place_of(const void* word) {
    return reinterpret_cast<std::uintptr_t>(word) / 2 % kPlaces;
  }

  std::array<std::uint8_t, kPlaces> uses_{};
  std::array<bool, kPlaces> found_{};
  std::array<bool, kPlaces> known_{};
};

class Explorer final : Machine {
 public:
  // False once there is a failure.
  bool run(const LogScenario& scenario, Strategy& strategy, Fate fate = {}) {
    fate_ = fate;
    writes_left_ = fate.write;
    has_met_fate = false;
    contention_.begin_execution();
    world_.start(scenario);
    const auto body = [&](unsigned thread) {
      for (const char letter : scenario.script(thread)) {
        world_.call(thread, letter);
        end_call();
      }
    };
    const auto threads = static_cast<unsigned>(scenario.scripts.size());
    if (!execute(threads, body, strategy).has_ended) fail("nobody waits for ever");
    if (has_met_fate && fate.only_stops) world_.kill(0);
    if (claim_ == nullptr) world_.finish();
    ++executions;
    if (claim_ == nullptr) return true;
    failure =
        std::string("untrue: ") + claim_ + '\n' + scenario.describe() + '\n' +
        (has_met_fate ? "thread 0 ends before write " + std::to_string(fate.write) + '\n' : "") +
        describe_schedule();
    return false;
  }

  // A search that finds more contended words starts again. Those with fewer preemptions find most.
  bool run_all(const LogScenario& scenario, unsigned preemptions, Fate fate = {}) {
    if (std::exchange(scenario_, &scenario) != &scenario) contention_.clear();
    bool has_ever_met_fate = false;
    for (unsigned bound = 0; bound <= preemptions; bound += contention_.learn() ? 0 : 1) {
      Exhaustive strategy({bound});
      do {
        if (!run(scenario, strategy, fate)) return false;
        has_ever_met_fate = has_ever_met_fate || has_met_fate;
      } while (strategy.advance());
    }
    has_met_fate = has_ever_met_fate;
    return true;
  }

  std::string failure;
  std::uint64_t executions = 0;
  bool has_met_fate = false;

 private:
  // The keeper runs on the dead thread's fibre, beside the others.
  void meet_fate() {
    if (running_thread() != 0 || writes_left_-- != 0) return;
    writes_left_ = std::exchange(has_met_fate, true) ? kNever : fate_.keepers_write;
    if (!fate_.only_stops) {
      world_.kill(0);
      note_change();
      world_.repair(0, World::Turn::patrol);
    }
    end_thread();
  }

  std::uint64_t access(const Access& access) override {
    if (running_thread() != kNoThread) {
      // An end before a read is the same as one before the next write.
      if (access.kind != Access::Kind::load) meet_fate();
      if (scenario_ == nullptr || contention_.has(access.word)) step();
    }
    if (access.bytes == 1) return apply<std::uint8_t>(access);
    if (access.bytes == 2) return apply<std::uint16_t>(access);
    return access.bytes == 4 ? apply<std::uint32_t>(access) : apply<std::uint64_t>(access);
  }

  template <class T>
  T apply(const Access& access) {
    using enum Access::Kind;
    T old;
    std::memcpy(&old, access.word, sizeof(old));
    std::uint64_t value = access.value;
    if (access.kind == load || (access.kind == swap && old != access.expected)) value = old;
    if (access.kind == add) value += old;
    if (access.kind == set_bits) value |= old;
    if (access.kind == keep_bits) value &= old;
    const auto now = static_cast<T>(value);
    std::memcpy(const_cast<void*>(access.word), &now, sizeof(now));
    if (running_thread() == kNoThread) return old;
    if (now != old) note_change();
    contention_.note(access.word, running_thread(), now != old);
    return old;
  }

  void touch_payload(std::uint64_t /*position*/, std::size_t /*bytes*/,
                     bool /*is_write*/) override {
    step();
  }
  bool wait() override { return await_change(); }
  void fail(const char* claim) override { claim_ = claim_ != nullptr ? claim_ : claim; }
  [[nodiscard]] bool is_sequentially_consistent() const override { return true; }

  World world_{*this};
  Contention contention_;
  const LogScenario* scenario_ = nullptr;  // of an exhaustive search
  const char* claim_ = nullptr;
  Fate fate_;
  std::uint64_t writes_left_ = kNever;
};

std::string report(const Explorer& explorer) {
  std::printf("%s schedules\n", std::to_string(explorer.executions).c_str());
  return explorer.failure;
}

}  // namespace

std::string explore_exhaustively(const Scenarios& scenarios) {
  Explorer explorer;
  for (const LogScenario& each : scenarios) {
    const unsigned usual = each.scripts.size() == 2 ? 2 : 1;
    if (!explorer.run_all(each, effort() < 10 ? usual : usual + 1)) break;
  }
  return report(explorer);
}

std::string sweep(const Scenarios& scenarios, bool only_stops) {
  Explorer explorer;
  for (const LogScenario& each : scenarios) {
    explorer.has_met_fate = !each.shares_handle;
    for (Fate fate{0, only_stops}; explorer.has_met_fate; ++fate.write) {
      if (!explorer.run_all(each, each.scripts.size() == 2 ? 1 : 0, fate)) return report(explorer);
    }
  }
  return report(explorer);
}

std::string explore_randomly(std::uint64_t seeds) {
  Explorer explorer;
  for (std::uint64_t seed = 0; seed < seeds; ++seed) {
    Dice dice(seed);
    const LogScenario scenario = random_log_scenario(dice);
    Fate fate;
    if (!scenario.shares_handle && dice.below(2) == 0)
      fate = {dice.below(250), false, dice.below(150)};
    Random strategy(dice);
    if (!explorer.run(scenario, strategy, fate)) break;
  }
  return report(explorer);
}

}  // namespace shmq::model
