// How peers sleep until a queue changes, with no system call for the others unless someone sleeps.
//
// A waiter arms the wake word, tries its operation once more, and sleeps only while the wake word
// stays as it armed it. A peer that changes the queue then looks at the wake word. Each side writes
// before it reads, with a fence between, so either the waiter sees the change or the other peer
// sees the wake word armed. Where a call's only fence is at its start, the waiter first looks for
// calls under way, and does not trust the wake word until those have ended.
//
// A ring disarms the wake word and wakes one sleeper, so a dead sleeper costs a single system call.
// The others stay asleep on a disarmed wake word. Whoever notices a ring therefore owes them a
// relay when it stops waiting, unless it has since armed the wake word again and found nothing.
#pragma once

#include <climits>
#include <cstdint>

#include "queues/format/atomics.hpp"
#include "shm/futex.hpp"

namespace shmq::queues {

enum class Wake : int { one = 1, all = INT_MAX };

template <class Atomics = HardwareAtomics, class Futex = shm::Futex>
class BasicWakeWord {
 public:
  // After changing the queue. Seq_cst: pairs with arm().
  [[gnu::always_inline]] void notify(Wake whom) {
    if (const std::uint32_t word = word_.load(seq_cst); (word & kArmed) != 0) [[unlikely]] {
      disarm(word, whom);
    }
  }

  // For a peer that has more to consider before it rings.
  [[nodiscard, gnu::always_inline]] bool is_armed() const {
    return (word_.load(seq_cst) & kArmed) != 0;
  }

  // Wakes sleepers whether or not the wake word is armed.
  void notify_anyway(Wake whom) {
    std::uint32_t word = word_.load(seq_cst);
    // On failure another ring has changed the word, which is all that we need, or a waiter has
    // armed it, and that waiter is about to look at the queue.
    word_.compare_exchange(word, (word | kArmed) + 1, seq_cst);
    wake(whom);
  }

  // Rouses those who sleep on an earlier arming, and leaves the wake word as it is.
  void wake(Wake whom) { Futex::wake(word_.address(), static_cast<int>(whom)); }

  // Counts those who may need a relay. A death can leave it too high, which only costs relays.
  void join() { listeners_.fetch_add(1, seq_cst); }
  void leave() { listeners_.fetch_sub(1, seq_cst); }

  // One peer's wait, between its join() and its leave().
  class Wait {
   public:
    explicit Wait(BasicWakeWord& wake_word) : wake_word_(wake_word) {}

    // Try the operation after this. Seq_cst: pairs with ring().
    void arm() {
      notice_change();
      armed_as_ = wake_word_.word_.fetch_or(kArmed, seq_cst) | kArmed;
    }
    [[nodiscard]] bool is_armed() const {
      return armed_as_ != 0 && wake_word_.word_.load(seq_cst) == armed_as_;
    }

    // After an arm() and a try that found nothing. False if a signal handler ran.
    template <class Sleeper = Futex>
    bool sleep(shm::Nanos timeout, Sleeper&& sleeper = {}) {
      owes_relay_ = false;
      return sleeper.wait(wake_word_.word_.address(), armed_as_, timeout);
    }

    // After leave().
    void finish() {
      notice_change();
      if (owes_relay_ && wake_word_.listeners_.load(seq_cst) != 0)
        wake_word_.notify_anyway(Wake::one);
    }

   private:
    void notice_change() { owes_relay_ = owes_relay_ || (armed_as_ != 0 && !is_armed()); }

    BasicWakeWord& wake_word_;
    std::uint32_t armed_as_ = 0;
    bool owes_relay_ = false;
  };

 private:
  // Adding one clears this bit and counts the ring in the bits above it.
  static constexpr std::uint32_t kArmed = 1;

  [[gnu::noinline]] void disarm(std::uint32_t word, Wake whom) {
    if (word_.replace(word, word + 1, seq_cst)) wake(whom);
  }

  Shared<std::uint32_t, Atomics> word_;
  Shared<std::uint32_t, Atomics> listeners_;
};

using WakeWord = BasicWakeWord<>;

}  // namespace shmq::queues
