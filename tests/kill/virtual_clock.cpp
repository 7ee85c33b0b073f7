#include "tests/kill/virtual_clock.hpp"

#include <poll.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <csignal>

namespace shm = shmq::shm;

namespace {
shm::Nanos virtual_now = 0;  // 0 while time is real
}

namespace shmq::test {

VirtualClock::VirtualClock() { virtual_now = 1000 * shm::kSecond; }
VirtualClock::~VirtualClock() { virtual_now = 0; }
void VirtualClock::advance(shm::Nanos time) { virtual_now += time; }

}  // namespace shmq::test

extern "C" int clock_gettime(clockid_t clock, timespec* time) noexcept {
  if (virtual_now == 0 || clock == CLOCK_REALTIME) {
    return static_cast<int>(syscall(SYS_clock_gettime, clock, time));
  }
  virtual_now += shm::kMicrosecond;
  *time = shm::to_timespec(virtual_now);
  return 0;
}

extern "C" int clock_nanosleep(clockid_t clock, int flags, const timespec* time, timespec* left) {
  if (virtual_now == 0) {
    return syscall(SYS_clock_nanosleep, clock, flags, time, left) == 0 ? 0 : errno;
  }
  virtual_now += std::max((time->tv_sec * shm::kSecond) + time->tv_nsec, shm::kMillisecond);
  return 0;
}

extern "C" int ppoll(pollfd* files, nfds_t count, const timespec* time, const sigset_t* mask) {
  if (virtual_now != 0 && count == 0 && time != nullptr) {
    return clock_nanosleep(CLOCK_MONOTONIC, 0, time, nullptr);
  }
  timespec left = time != nullptr ? *time : timespec{};
  return static_cast<int>(
      syscall(SYS_ppoll, files, count, time != nullptr ? &left : nullptr, mask, _NSIG / 8));
}

extern "C" int sched_yield() noexcept {
  if (virtual_now == 0) return static_cast<int>(syscall(SYS_sched_yield));
  virtual_now += shm::kMillisecond / 2;
  return 0;
}
