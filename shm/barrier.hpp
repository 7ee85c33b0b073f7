// An asymmetric fence. The frequent side of a store-then-load race only restrains its compiler,
// and the rare side has the kernel run a full fence on every CPU that might be the other.
#pragma once

#include <linux/membarrier.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <atomic>

namespace shmq::shm {

// Makes this process a target of fence_everyone(). False if the kernel or a sandbox refuses.
[[nodiscard]] inline bool accept_remote_fences() {
  return syscall(SYS_membarrier, MEMBARRIER_CMD_REGISTER_GLOBAL_EXPEDITED, 0, 0) == 0;
}

[[nodiscard]] inline bool fence_everyone() {
  return syscall(SYS_membarrier, MEMBARRIER_CMD_GLOBAL_EXPEDITED, 0, 0) == 0;
}

[[gnu::always_inline]] inline void fence_compiler() {
  std::atomic_signal_fence(std::memory_order_seq_cst);
}

inline void fence_this_cpu() {
#ifdef __SANITIZE_THREAD__
  // GCC's ThreadSanitizer refuses a fence, but takes this, which is one too.
  std::atomic<int> word{0};
  word.fetch_add(1);
#else
  std::atomic_thread_fence(std::memory_order_seq_cst);
#endif
}

}  // namespace shmq::shm
