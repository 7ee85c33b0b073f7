// A main thread that is slow to take its signal, as on a busy machine. Use it inside in_child().
#pragma once

#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <functional>
#include <thread>

#include "tests/support/child.hpp"

namespace shmq::test {

// Runs `body` in another thread. Until that returns, the kernel chooses this one for signals to the
// process, but runs no handler in it: it waits for a child, as in vfork().
inline void beside_a_slow_main_thread(const std::function<void()>& body) {
  const SharedWithChildren<std::atomic<pid_t>> child;
  const std::jthread other([&] {
    ASSERT_TRUE(eventually([&] { return *child != 0; }));
    body();
    kill(*child, SIGKILL);
  });
  if (syscall(SYS_clone, CLONE_VFORK | SIGCHLD, 0L, 0L, 0L, 0L) == 0) {
    *child = getpid();
    sleep(static_cast<unsigned>(std::chrono::seconds(kDeadline).count()));
    _exit(1);
  }
  if (*child != 0) waitpid(*child, nullptr, 0);
}

}  // namespace shmq::test
