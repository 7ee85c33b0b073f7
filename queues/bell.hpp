// How peers sleep until a queue changes, with no system call for the others unless someone sleeps.
//
// A waiter arms the bell, tries its operation once more, and sleeps only while the bell stays as it
// armed it. A peer that changes the queue then looks at the bell. Each side writes before it reads,
// with a fence between, so either the waiter sees the change or the other peer sees the bell armed.
//
// A ring disarms the bell and wakes one sleeper, so a dead sleeper costs a single system call. The
// others stay asleep on a disarmed bell. Whoever notices a ring therefore owes them a relay when it
// stops waiting, unless it has since armed the bell again and found nothing.
#pragma once

#include <climits>
#include <cstdint>

#include "queues/atomics.hpp"
#include "shm/futex.hpp"

namespace shmq::queues {

enum class Wake : int { one = 1, all = INT_MAX };

template <class Atomics = HardwareAtomics, class Futex = shm::Futex>
class BasicBell {
 public:
  // After changing the queue. Seq_cst: pairs with arm().
  [[gnu::always_inline]] void ring(Wake whom) {
    if (const std::uint32_t word = word_.load(seq_cst); (word & kArmed) != 0) [[unlikely]] {
      disarm(word, whom);
    }
  }

  // Wakes sleepers whether or not the bell is armed.
  void ring_anyway(Wake whom) {
    std::uint32_t word = word_.load(seq_cst);
    // On failure another ring has changed the word, which is all that we need, or a waiter has
    // armed it, and that waiter is about to look at the queue.
    word_.compare_exchange(word, (word | kArmed) + 1, seq_cst);
    wake(whom);
  }

  // Rouses those who sleep on an earlier arming, and leaves the bell as it is.
  void wake(Wake whom) { Futex::wake(word_.address(), static_cast<int>(whom)); }

  // Counts those who may need a relay. A death can leave it too high, which only costs relays.
  void join() { listeners_.fetch_add(1, seq_cst); }
  void leave() { listeners_.fetch_sub(1, seq_cst); }

  // One peer's wait, between its join() and its leave().
  class Wait {
   public:
    explicit Wait(BasicBell& bell) : bell_(bell) {}

    // Try the operation after this. Seq_cst: pairs with ring().
    void arm() {
      notice_ring();
      armed_as_ = bell_.word_.fetch_or(kArmed, seq_cst) | kArmed;
    }
    [[nodiscard]] bool is_armed() const {
      return armed_as_ != 0 && bell_.word_.load(seq_cst) == armed_as_;
    }

    // After an arm() and a try that found nothing. False if a signal handler ran.
    bool sleep(shm::Nanos timeout) {
      owes_relay_ = false;
      return Futex::wait(bell_.word_.address(), armed_as_, timeout);
    }

    // After leave().
    void finish() {
      notice_ring();
      if (owes_relay_ && bell_.listeners_.load(seq_cst) != 0) bell_.ring_anyway(Wake::one);
    }

   private:
    void notice_ring() { owes_relay_ = owes_relay_ || (armed_as_ != 0 && !is_armed()); }

    BasicBell& bell_;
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

using Bell = BasicBell<>;

}  // namespace shmq::queues
