#include "shm/sleeper.hpp"

#include <linux/futex.h>
#include <poll.h>
#include <sys/syscall.h>

#include <algorithm>
#include <array>
#include <cerrno>

#include "shm/cancellation.hpp"
#include "shm/pending_signals.hpp"
#include "shm/signal_frame.hpp"

namespace shmq::shm {
namespace {

constexpr long kKernelMaskBytes = _NSIG / 8;

// sigfillset() leaves out the C library's own signals. A fault that is blocked kills the process.
sigset_t asynchronous_signals() {
  sigset_t signals;
  sigfillset(&signals);
  for (const int fault : {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGSYS}) {
    sigdelset(&signals, fault);
  }
  return signals;
}

long word_of(const void* pointer) { return reinterpret_cast<long>(pointer); }

}  // namespace

bool Sleeper::wait(const std::uint32_t* word, std::uint32_t expected, Nanos timeout) {
  if (is_interrupted_) return false;
  stack_t signal_stack;
  if (sigaltstack(nullptr, &signal_stack) != 0) signal_stack.ss_flags = SS_DISABLE;

  // A futex wait with a timeout is not restarted after a handler, even under SA_RESTART.
  const timespec time = to_timespec(std::max<Nanos>(timeout, 0));
  const sigset_t blocked = asynchronous_signals();
  std::array<SystemCall, 3> calls{
      {{SYS_rt_sigprocmask, {SIG_SETMASK, word_of(&own_mask_), 0, kKernelMaskBytes}},
       {SYS_futex, {word_of(word), FUTEX_WAIT, static_cast<long>(expected), word_of(&time)}},
       {SYS_rt_sigprocmask,
        {SIG_BLOCK, word_of(&blocked), word_of(&own_mask_), kKernelMaskBytes}}}};
  const std::span<SystemCall> needed =
      keeps_mask_ ? std::span(calls).subspan(1, 1) : std::span(calls).subspan(is_blocking_ ? 0 : 1);
  if (is_blocking_ && let_main_thread_go_first(own_mask_) && !pause_with_own_mask(0)) return false;
  const bool has_seen_frame = is_handler_run_during(needed, signal_stack);
  is_blocking_ = !keeps_mask_ && calls[2].result == 0;
  is_interrupted_ = has_seen_frame || calls[1].result == -EINTR;
  return !is_interrupted_;
}

bool Sleeper::sleep_for(Nanos duration) {
  if (is_interrupted_) return false;
  if (!is_blocking_ && !keeps_mask_) {
    const sigset_t blocked = asynchronous_signals();
    is_blocking_ = pthread_sigmask(SIG_BLOCK, &blocked, &own_mask_) == 0;
  }
  if (is_blocking_) let_main_thread_go_first(own_mask_);
  return pause_with_own_mask(std::max<Nanos>(duration, 0));
}

void Sleeper::unblock() {
  let_main_thread_go_first(own_mask_);
  pthread_sigmask(SIG_SETMASK, &own_mask_, nullptr);
}

// The kernel swaps the masks atomically, and restarts the call after a signal with no handler.
bool Sleeper::pause_with_own_mask(Nanos duration) {
  const NoCancel no_cancel;
  const timespec time = to_timespec(duration);
  is_interrupted_ =
      ppoll(nullptr, 0, &time, is_blocking_ ? &own_mask_ : nullptr) != 0 && errno == EINTR;
  return !is_interrupted_;
}

}  // namespace shmq::shm
