#include "tools/stream/stop_signals.hpp"

#include <unistd.h>

#include <ctime>

#include "tools/common/descriptor.hpp"

namespace qtool {
namespace {

volatile std::sig_atomic_t first_signal = 0;
timer_t reminder;

void note(int number) {
  if (first_signal != 0) return;
  first_signal = number;
  constexpr timespec kPeriod{.tv_sec = 0, .tv_nsec = 50'000'000};
  constexpr itimerspec kRepeating{.it_interval = kPeriod, .it_value = kPeriod};
  timer_settime(reminder, 0, &kRepeating, nullptr);
}

void note_on(int number) {
  struct sigaction action{};
  action.sa_handler = note;
  sigfillset(&action.sa_mask);
  sigaction(number, &action, nullptr);
}

}  // namespace

void catch_stop_signals() {
  sigevent event{};
  event.sigev_notify = SIGEV_SIGNAL;
  event.sigev_signo = SIGRTMIN;
  if (timer_create(CLOCK_MONOTONIC, &event, &reminder) != 0) throw system_failure("make a timer");
  note_on(SIGRTMIN);
  for (const int number : {SIGINT, SIGTERM, SIGHUP}) also_stop_on(number);
}

void also_stop_on(int number) {
  if (!is_ignored(number)) note_on(number);
}

int stop_signal() { return first_signal; }

void die_of(int number) {
  std::signal(number, SIG_DFL);
  std::raise(number);
  _exit(128 + number);  // a container's first process survives that
}

}  // namespace qtool
