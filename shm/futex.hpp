// Sleeping on a word that other processes map.
#pragma once

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <cstdint>

#include "shm/clock.hpp"

namespace shmq::shm {

struct Futex {
  // Sleeps while the word is `expected`. False if a signal handler ran: a wait with a timeout is
  // not restarted, even under SA_RESTART.
  static bool wait(const std::uint32_t* word, std::uint32_t expected, Nanos timeout) {
    const timespec time = to_timespec(timeout);
    return syscall(SYS_futex, word, FUTEX_WAIT, expected, &time, nullptr, 0) == 0 || errno != EINTR;
  }

  static void wake(const std::uint32_t* word, int sleepers) {
    syscall(SYS_futex, word, FUTEX_WAKE, sleepers, nullptr, nullptr, 0);
  }
};

}  // namespace shmq::shm
