// Waiting for the stores of processes that make no fence of their own.
#pragma once

#include <functional>

namespace shmq::shm {

// A store leaves its CPU's buffer in far less time than this takes, or at a context switch.
void outwait_stores();

// The same, and then has the kernel make sure of it, which takes some tens of milliseconds. It
// skips that if `is_needed` has turned false, and does without where the kernel refuses.
void drain_stores(const std::function<bool()>& is_needed);

}  // namespace shmq::shm
