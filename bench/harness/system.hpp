// Small wrappers of Linux: clocks, waits, processes and shared memory.
#pragma once

#include <sched.h>
#include <sys/types.h>
#include <time.h>  // NOLINT(modernize-deprecated-headers): for the POSIX clocks

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "tools/common/descriptor.hpp"

namespace shmq::bench {

using qtool::Descriptor;
using qtool::require_descriptor;

inline constexpr std::int64_t kSecond = 1'000'000'000;

inline std::int64_t now(clockid_t clock = CLOCK_MONOTONIC) {
  timespec time{};
  clock_gettime(clock, &time);
  return time.tv_sec * kSecond + time.tv_nsec;
}

timespec to_timespec(std::chrono::nanoseconds time);
void nap(std::chrono::nanoseconds time);

// What a poller does after it finds nothing.
class Backoff {
 public:
  // A `crowded` process shares its CPU, perhaps with the one that it is waiting for.
  Backoff(unsigned pauses, bool crowded) : pauses_(pauses), crowded_(crowded) {}

  void operator()() const {
    if (crowded_) sched_yield();
    for (unsigned done = 0; done < pauses_; ++done) {
#ifdef __x86_64__
      __builtin_ia32_pause();
#elif defined(__aarch64__)
      asm volatile("isb");
#endif
    }
  }

 private:
  unsigned pauses_;
  bool crowded_;
};

// Zeroed memory that processes forked later see at the same address.
class SharedMemory {
 public:
  explicit SharedMemory(std::size_t bytes);
  SharedMemory(const SharedMemory&) = delete;
  SharedMemory& operator=(const SharedMemory&) = delete;
  ~SharedMemory();

  template <class T>
  [[nodiscard]] T* as() const {
    return static_cast<T*>(address_);
  }

 private:
  void* address_;
  std::size_t bytes_;
};

// A private folder, whose path is short enough for a socket, removed with its contents.
class ScratchFolder {
 public:
  explicit ScratchFolder(const std::string& parent = "/tmp");
  ScratchFolder(const ScratchFolder&) = delete;
  ScratchFolder& operator=(const ScratchFolder&) = delete;
  ~ScratchFolder();

  [[nodiscard]] std::string file(const char* name) const { return path_ + '/' + name; }

 private:
  std::string path_;
};

// Like fork(), but the child gets `signal` when its parent dies.
pid_t fork_dependent(int signal);

// In a new child: runs the command, deaf to Ctrl-C and with its output in the file `log`.
[[noreturn]] void become_daemon(std::vector<std::string> command, const std::string& log);

// Waits for a child to end. The result is the status from waitpid.
int reap(pid_t child);

// A name that no other run on this machine uses.
std::string unique_name();

// The first line of a file that starts with `prefix`, without it. Empty if there is none.
std::string read_line(const std::string& path, const std::string& prefix = "");

}  // namespace shmq::bench
