#include "tests/kill/virtual_clock.hpp"

#include <poll.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <csignal>

#include "shm/coarse_clock.hpp"

namespace shm = shmq::shm;

namespace {
shm::Nanos virtual_now = 0;       // 0 while time is real
std::array<shm::Nanos, 2> words;  // the same, as the library's usual calls read it

void pass(shm::Nanos time) {
  virtual_now += time;
  words = {virtual_now / shm::kSecond, virtual_now % shm::kSecond};
}
}  // namespace

namespace shmq::test {

VirtualClock::VirtualClock() {
  pass((1000 * shm::kSecond) - virtual_now);
  shm::CoarseClock::look_only_at(words.data());
}
VirtualClock::~VirtualClock() { pass(-virtual_now); }
void VirtualClock::advance(shm::Nanos time) { pass(time); }

}  // namespace shmq::test

extern "C" int clock_gettime(clockid_t clock, timespec* time) noexcept {
  if (virtual_now == 0 || clock == CLOCK_REALTIME) {
    return static_cast<int>(syscall(SYS_clock_gettime, clock, time));
  }
  pass(shm::kMicrosecond);
  *time = shm::to_timespec(virtual_now);
  return 0;
}

extern "C" int clock_nanosleep(clockid_t clock, int flags, const timespec* time, timespec* left) {
  if (virtual_now == 0) {
    return syscall(SYS_clock_nanosleep, clock, flags, time, left) == 0 ? 0 : errno;
  }
  pass(std::max((time->tv_sec * shm::kSecond) + time->tv_nsec, shm::kMillisecond));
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
  pass(shm::kMillisecond / 2);
  return 0;
}
