// Time that passes only when it is read or waited for. It makes a victim take the same path in
// every run, and lets a test hold the library to its time limits on a machine of any load.
#pragma once

#include "shm/clock.hpp"

namespace shmq::test {

// While one exists it answers this program's clock_gettime, clock_nanosleep and sched_yield.
// The wall clock stays real. A child goes on with a copy.
class VirtualClock {
 public:
  VirtualClock();
  VirtualClock(const VirtualClock&) = delete;
  VirtualClock& operator=(const VirtualClock&) = delete;
  ~VirtualClock();

  static void advance(shm::Nanos time);
};

}  // namespace shmq::test
