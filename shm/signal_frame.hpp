// Seeing that a signal handler has run, when no system call says so.
//
// futex() takes no signal mask, as ppoll() does. If a signal comes while the thread is waking for
// another reason, the handler runs and the call gives no EINTR; timers that expire together make
// that common. But to run a handler the kernel saves the thread's registers just below its stack
// pointer, or at the top of its signal stack. Nothing else uses either place, so we fill both with
// a pattern, and look at them afterwards.
#pragma once

#include <array>
#include <csignal>
#include <span>

namespace shmq::shm {

struct SystemCall {
  long number;
  std::array<long, 4> arguments;
  long result = 0;  // as from the kernel: minus errno if it failed
};

// Makes the calls, at least one, in order. `signal_stack` is from sigaltstack(). It sees no handler
// under Valgrind, and none on the ordinary stack of processors other than x86-64 and AArch64.
bool is_handler_run_during(std::span<SystemCall> calls, const stack_t& signal_stack);

}  // namespace shmq::shm
