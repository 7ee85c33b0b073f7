// Monotonic time in nanoseconds. Readings stay private: each time namespace has its own offset.
#pragma once

#include <cstdint>
#include <ctime>
#include <limits>

namespace shmq::shm {

using Nanos = std::int64_t;

inline constexpr Nanos kMicrosecond = 1'000;
inline constexpr Nanos kMillisecond = 1'000'000;
inline constexpr Nanos kSecond = 1'000'000'000;
inline constexpr Nanos kNever = std::numeric_limits<Nanos>::max();

inline Nanos read_clock(clockid_t clock) {
  timespec time;
  clock_gettime(clock, &time);
  return (time.tv_sec * kSecond) + time.tv_nsec;
}

inline Nanos now() { return read_clock(CLOCK_MONOTONIC); }

// Behind by up to a scheduler tick, but cheap enough to read in every call.
inline Nanos coarse_now() { return read_clock(CLOCK_MONOTONIC_COARSE); }

// A negative timeout never ends.
inline Nanos deadline_after(Nanos start, Nanos timeout) {
  return timeout < 0 || timeout > kNever - start ? kNever : start + timeout;
}

inline timespec to_timespec(Nanos time) {
  return {.tv_sec = time / kSecond, .tv_nsec = time % kSecond};
}

// False if a signal handler cut it short.
inline bool sleep_for(Nanos duration) {
  const timespec time = to_timespec(duration);
  return clock_nanosleep(CLOCK_MONOTONIC, 0, &time, nullptr) == 0;
}

// One step of a spin.
inline void relax() {
#if defined(__x86_64__) || defined(__i386__)
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  asm volatile("isb" ::: "memory");  // `yield` takes no time on most cores
#endif
}

}  // namespace shmq::shm
