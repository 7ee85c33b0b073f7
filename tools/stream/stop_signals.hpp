// Lets a command settle its accounts before SIGINT, SIGTERM or SIGHUP ends it.
#pragma once

#include <csignal>

namespace qtool {

// From now on those signals, unless they are ignored, are only noted. Once one has come, blocking
// calls keep failing with EINTR, so it cannot slip in unseen between a test and a sleep.
void catch_stop_signals();
// Makes another signal one of them.
void also_stop_on(int number);
// The first that came, or 0.
int stop_signal();
// Ends the process as if the signal had never been caught, which is what a shell looks for.
[[noreturn]] void die_of(int number);

inline bool is_ignored(int number) {
  struct sigaction action{};
  return sigaction(number, nullptr, &action) == 0 && action.sa_handler == SIG_IGN;
}

}  // namespace qtool
