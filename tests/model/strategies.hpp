// Ways to choose which thread takes the next step.
#pragma once

#include <array>
#include <bit>
#include <cstdint>
#include <vector>

namespace shmq::model {

inline constexpr unsigned kMostThreads = 4;
inline constexpr unsigned kNoThread = kMostThreads;

using ThreadSet = unsigned;
constexpr ThreadSet only(unsigned thread) { return 1U << thread; }

inline unsigned count_of(ThreadSet set) { return static_cast<unsigned>(std::popcount(set)); }
inline unsigned nth_of(ThreadSet set, unsigned nth) {
  for (; nth > 0; --nth) set &= set - 1;
  return static_cast<unsigned>(std::countr_zero(set));
}

// A linear congruential generator: a seed gives the same schedule with any standard library.
class Dice {
 public:
  explicit Dice(std::uint64_t seed) : state_(seed * 0x9e3779b97f4a7c15) {}
  unsigned below(std::size_t limit) {
    state_ = (state_ * 6364136223846793005) + 1442695040888963407;
    return static_cast<unsigned>((state_ >> 32) * limit >> 32);
  }

 private:
  std::uint64_t state_;
};

class Strategy {
 public:
  virtual ~Strategy() = default;
  // One of `runnable`. `running` is among them, or is kNoThread if it has ended or must wait.
  virtual unsigned pick(unsigned running, ThreadSet runnable) = 0;
  // Whether the running thread stops here for as long as any other can go on. Once at most.
  virtual bool freezes() { return false; }
};

struct Bounds {
  unsigned preemptions;  // switches away from a thread that could have gone on
  bool may_freeze = false;
};

// Every schedule within the bounds, depth first, as in CHESS (Musuvathi and Qadeer, 2007).
class Exhaustive final : public Strategy {
 public:
  explicit Exhaustive(Bounds bounds) : bounds_(bounds), left_(bounds) {}

  // After an execution. False if it was the last.
  bool advance() {
    while (!path_.empty() && ++path_.back().taken == path_.back().options) path_.pop_back();
    depth_ = 0;
    left_ = bounds_;
    return !path_.empty();
  }

  unsigned pick(unsigned running, ThreadSet runnable) override {
    if (running == kNoThread) return nth_of(runnable, choose(count_of(runnable)));
    const unsigned option = left_.preemptions == 0 ? 0 : choose(count_of(runnable));
    if (option == 0) return running;
    --left_.preemptions;
    return nth_of(runnable & ~only(running), option - 1);
  }

  bool freezes() override {
    if (!left_.may_freeze || choose(2) == 0) return false;
    left_.may_freeze = false;
    return true;
  }

 private:
  struct Fork {
    unsigned taken;
    unsigned options;
  };

  unsigned choose(unsigned options) {
    if (options == 1) return 0;
    if (depth_ == path_.size()) path_.push_back({0, options});
    return path_[depth_++].taken;
  }

  Bounds bounds_;
  Bounds left_;
  std::vector<Fork> path_;
  std::size_t depth_ = 0;
};

// Switches at a rate of its own. Some preempted threads stay out for many calls of the others,
// which is what it takes to meet a recycled node or a later cycle.
class Random final : public Strategy {
 public:
  explicit Random(Dice& dice)
      : dice_(dice), turn_length_(2U << dice.below(5)), steps_to_freeze_(dice.below(300)) {}

  unsigned pick(unsigned running, ThreadSet runnable) override {
    ++now_;
    if (running != kNoThread) {
      if (dice_.below(turn_length_) != 0) return running;
      if (dice_.below(4) == 0) out_until_[running] = now_ + dice_.below(200);
    }
    ThreadSet in = runnable;
    for (unsigned thread = 0; thread < kMostThreads; ++thread) {
      if (out_until_[thread] > now_) in &= ~only(thread);
    }
    if (in != 0) return nth_of(in, dice_.below(count_of(in)));
    const unsigned recalled = nth_of(runnable, dice_.below(count_of(runnable)));
    out_until_[recalled] = 0;
    return recalled;
  }

  bool freezes() override { return steps_to_freeze_-- == 0; }

 private:
  Dice& dice_;
  unsigned turn_length_;
  std::int64_t steps_to_freeze_;
  unsigned now_ = 0;
  std::array<unsigned, kMostThreads> out_until_{};
};

// Gives one thread a single step for every few calls of the others, so that it loses every race.
class Starving final : public Strategy {
 public:
  Starving(Dice& dice, unsigned victim)
      : dice_(dice), victim_(victim), others_(dice), pause_(8U << dice.below(4)) {}

  unsigned pick(unsigned running, ThreadSet runnable) override {
    const ThreadSet others = runnable & ~only(victim_);
    if (others == 0 || (others != runnable && ++steps_ % pause_ == 0 && dice_.below(4) != 0)) {
      return victim_;
    }
    return others_.pick(running == victim_ ? kNoThread : running, others);
  }

 private:
  Dice& dice_;
  unsigned victim_;
  Random others_;
  unsigned pause_;
  unsigned steps_ = 0;
};

}  // namespace shmq::model
