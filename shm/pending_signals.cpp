#include "shm/pending_signals.hpp"

#include <unistd.h>

#include <cstdint>
#include <cstring>
#include <new>
#include <utility>

#include "shm/cancellation.hpp"
#include "shm/kernel_text.hpp"

namespace shmq::shm {
namespace {

// Bit 0 is signal 1, as in /proc.
using Signals = std::uint64_t;

Signals bits_of(const sigset_t& set) {
  Signals bits = 0;
  std::memcpy(&bits, &set, sizeof bits);
  return bits;
}

// Those for this thread, and those for the process.
Signals pending_outside(const sigset_t& mask) {
  sigset_t pending;
  return sigpending(&pending) == 0 ? bits_of(pending) & ~bits_of(mask) : 0;
}

// No system call tells the two kinds apart, or gives another thread's mask.
Signals due_to_main_thread() noexcept try {
  constexpr int kHexadecimal = 16;
  const std::string status = read_text("/proc/self/status");
  const bool has_exited = status.find("\nState:\tZ") != std::string::npos;
  if (has_exited) return 0;
  return number_in(status, "\nShdPnd:", kHexadecimal).value_or(0) &
         ~number_in(status, "\nSigBlk:", kHexadecimal).value_or(0);
} catch (const std::bad_alloc&) {
  return 0;
}

}  // namespace

bool let_main_thread_go_first(const sigset_t& own_mask) noexcept {
  Signals pending = pending_outside(own_mask);
  if (pending == 0 || gettid() == getpid()) return pending != 0;
  const NoCancel no_cancel;
  const Nanos start = now();
  for (Nanos waited = 0; pending != 0 && waited < kLongestWaitForMainThread;) {
    const bool must_wait = (pending & due_to_main_thread()) != 0;
    if (must_wait) sleep_for(kMicrosecond + (waited / 8));
    // Reading takes long enough for the main thread to take one, and for another to come.
    const Signals before = std::exchange(pending, pending_outside(own_mask));
    if (!must_wait && (pending & ~before) == 0) break;
    waited = now() - start;
  }
  return pending != 0;
}

}  // namespace shmq::shm
