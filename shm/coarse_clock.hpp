// The coarse clock without a call, which would be a third of the cost of a send.
//
// clock_gettime() reads it from a page that the kernel maps into every process. Where in that page
// is no promise of the kernel's, so we look for the value that the call gives, and use the place
// only while the two agree.
#pragma once

#include <atomic>
#include <cstdint>

#include "shm/clock.hpp"

namespace shmq::shm {

class CoarseClock {
 public:
  // 0, unless check() has found the kernel's words. Rarely, it is a second off.
  [[nodiscard, gnu::always_inline]] Nanos read() const {
    // Plain loads, which fold into the arithmetic. The acquire has no partner: it only keeps the
    // compiler from reusing an earlier reading.
    const Nanos* words = words_.load(std::memory_order_acquire);
    return (words[0] * kSecond) + words[1];
  }

  // Now and then: entering a time namespace replaces the page.
  void check();
  // For a test that has a clock of its own: seconds, and then nanoseconds.
  static void look_only_at(const Nanos* words);

 private:
  static constexpr Nanos kNowhere[2]{};  // NOLINT(modernize-avoid-c-arrays)
  std::atomic<const Nanos*> words_{kNowhere};
};

}  // namespace shmq::shm
