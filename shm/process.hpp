// Telling a process from the children that fork() copies it into, without a system call.
#pragma once

#if __has_include(<sys/single_threaded.h>)
#include <sys/single_threaded.h>
#endif

#include <atomic>
#include <cstdint>
#include <mutex>

namespace shmq::shm {

// Remembers the process that constructed it.
class ProcessMark {
 public:
  ProcessMark();

  // Relaxed: only fork() changes the word, before the child has other threads.
  [[nodiscard]] bool inherited() const {
    return current_->load(std::memory_order_relaxed) != generation_;
  }

 private:
  const std::atomic<std::uint64_t>* current_;
  std::uint64_t generation_;
};

// False if in doubt.
[[gnu::always_inline]] inline bool is_only_thread() {
#if __has_include(<sys/single_threaded.h>)
  return __libc_single_threaded != 0;
#else
  return false;
#endif
}

// While this is held, fork() in any other thread waits.
[[nodiscard]] std::unique_lock<std::mutex> hold_off_fork();

// For one who starts a thread: dlclose() then leaves our code mapped, also in a plug-in that has
// the static library inside it.
void keep_code_loaded();

}  // namespace shmq::shm
