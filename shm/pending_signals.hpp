// Unblocking signals without taking the main thread's.
//
// For a signal to the process, Linux wakes the main thread if that does not block it, and programs
// count on that to end a pause() or a read(). But the signal stays on offer until that thread runs.
// Any other that unblocks it meanwhile gets it, and the main thread then sleeps on.
#pragma once

#include <csignal>

#include "shm/clock.hpp"

namespace shmq::shm {

// The main thread may be stuck, in a slow device or at a low priority.
inline constexpr Nanos kLongestWaitForMainThread = 50 * kMillisecond;

// Call it just before going back to `own_mask`: a signal that comes in between can still be taken.
// True if one is left that this thread will get. Without /proc, it does not wait.
bool let_main_thread_go_first(const sigset_t& own_mask) noexcept;

}  // namespace shmq::shm
