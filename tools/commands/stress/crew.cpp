#include "tools/commands/stress/crew.hpp"

#include <sys/prctl.h>
#include <sys/wait.h>

#include <csignal>
#include <ctime>
#include <thread>

#include "tools/common/descriptor.hpp"
#include "tools/common/text.hpp"

namespace qtool::stress {

using namespace std::chrono_literals;

void meet_doom(Ledger::Seat& seat, Random& random) {
  if (!seat.is_doomed) return;
  sigevent event{};
  event.sigev_notify = SIGEV_SIGNAL;
  event.sigev_signo = SIGKILL;
  itimerspec fuse{};
  fuse.it_value.tv_nsec = 5'000 + static_cast<long>(random() % 25'000);
  timer_t timer{};
  const bool has_timer = timer_create(CLOCK_MONOTONIC, &event, &timer) == 0;
  if (!has_timer || timer_settime(timer, 0, &fuse, nullptr) != 0) std::raise(SIGKILL);
  seat.is_doomed = false;
}

Crew::Crew(Ledger& ledger, Random& random, Work work)
    : ledger_(ledger), random_(random), work_(std::move(work)), members_(ledger.seats().size()) {
  // If our parent left this ignored, the workers' exit statuses would be thrown away.
  std::signal(SIGCHLD, SIG_DFL);
}

Crew::~Crew() {
  for (Member& member : members_) {
    if (member.pid != 0) collect(member, true);
  }
}

void Crew::tend() {
  const Clock::time_point now = Clock::now();
  for (std::uint32_t seat = 0; seat < members_.size(); ++seat) {
    Member& member = members_[seat];
    if (now < member.due) continue;
    if (member.pid == 0) start(seat);
    if (std::exchange(member.is_stopped, false)) kill(member.pid, SIGCONT);
  }
}

void Crew::start(std::uint32_t seat) {
  ++ledger_.seats()[seat].life;
  ledger_.seats()[seat].is_attached = false;
  ledger_.seats()[seat].is_doomed = false;
  const std::uint64_t seed = random_();
  const pid_t parent = getpid();
  const pid_t pid = fork();
  if (pid < 0) throw system_failure("start a worker");
  members_[seat].pid = pid;
  if (pid != 0) return;
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  try {
    if (getppid() == parent) work_(seat, seed);
  } catch (const std::exception& error) {
    report(error.what());
    _exit(kFailed);
  }
  _exit(kDone);
}

Crew::Member* Crew::pick() {
  const std::size_t seat = random_() % members_.size();
  return members_[seat].pid != 0 && ledger_.seats()[seat].is_attached ? &members_[seat] : nullptr;
}

Ledger::Seat& Crew::seat_of(const Member& member) {
  return ledger_.seats()[static_cast<std::size_t>(&member - members_.data())];
}

Clock::time_point Crew::soon(std::chrono::microseconds at_most) {
  return Clock::now() + (at_most * static_cast<int>(random_() % 1024) / 1024);
}

bool Crew::kill_one() {
  Member* victim = pick();
  if (victim == nullptr) return false;
  // One that is stopped or waiting, and one in four anyway, is killed from outside.
  if (!victim->is_stopped && random_() % 4 != 0) {
    seat_of(*victim).is_doomed = true;
    const Clock::time_point limit = Clock::now() + 20ms;
    siginfo_t end{};
    while (end.si_pid == 0 && Clock::now() < limit) {
      std::this_thread::sleep_for(100us);
      waitid(P_PID, static_cast<id_t>(victim->pid), &end, WEXITED | WNOHANG | WNOWAIT);
    }
  }
  collect(*victim, true);
  // A newcomer repairs the queue as it attaches. If it is late, a survivor's patrol does.
  victim->due = soon(random_() % 16 == 0 ? 100ms : 0ms);
  return true;
}

bool Crew::stop_one() {
  Member* victim = pick();
  if (victim == nullptr || victim->is_stopped) return false;
  kill(victim->pid, SIGSTOP);
  victim->is_stopped = true;
  // Now and then, for longer than any wait in the library's recovery.
  victim->due = soon(random_() % 32 == 0 ? 500ms : 10ms);
  return true;
}

void Crew::dismiss() {
  ledger_.end_round();
  for (const Member& member : members_) {
    if (member.is_stopped) kill(member.pid, SIGCONT);
  }
  // In steps, so that a pause of the whole run (Ctrl-Z) does not use the time up.
  std::chrono::milliseconds waited{0};
  for (Member& member : members_) {
    for (; member.pid != 0 && !collect(member, false); waited += 1ms) {
      std::this_thread::sleep_for(1ms);
      if (waited < kHangTime) continue;
      ledger_.add(Fault::hung);
      collect(member, true);
    }
    member = {};
  }
}

bool Crew::collect(Member& member, bool must_kill) {
  if (must_kill) kill(member.pid, SIGKILL);
  int status = 0;
  pid_t ended = 0;
  do {
    ended = waitpid(member.pid, &status, must_kill ? 0 : WNOHANG);
  } while (ended < 0 && errno == EINTR);
  if (ended == 0) return false;
  const bool died_as_asked = must_kill && WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL;
  if (status != 0 && !died_as_asked) ledger_.add(Fault::crashed);
  ledger_.vacate(seat_of(member));
  member = {};
  return true;
}

}  // namespace qtool::stress
