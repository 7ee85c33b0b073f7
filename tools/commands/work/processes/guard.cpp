#include "tools/commands/work/processes/guard.hpp"

#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include <algorithm>
#include <chrono>
#include <csignal>
#include <memory>
#include <thread>

#include "tools/commands/work/processes/pipe.hpp"

namespace qtool {
namespace {

using namespace std::chrono_literals;

void kill_all(std::span<Guard::Entry> sessions) {
  // A process that outlasts this has SIGKILL pending, and runs no more code of its own.
  constexpr int kMostRounds = 100;
  for (int round = 0; round < kMostRounds; ++round) {
    for (Guard::Entry& session : sessions) {
      if (session != 0 && kill_session(session).dying.empty()) session = 0;
    }
    if (std::all_of(sessions.begin(), sessions.end(), [](pid_t id) { return id == 0; })) return;
    std::this_thread::sleep_for(1ms);
  }
}

[[noreturn]] void stand_guard(Pipe& lifeline, std::span<Guard::Entry> sessions) noexcept {
  // What ends work, by its name or its process group, must spare the guard.
  sigset_t all;
  sigfillset(&all);
  sigprocmask(SIG_SETMASK, &all, nullptr);
  setsid();
  prctl(PR_SET_NAME, "shmq-job-guard");
  lifeline.writer = {};
  for (const int standard : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) close(standard);
  char byte = 0;
  if (read(lifeline.reader.get(), &byte, 1) == 0) kill_all(sessions);
  _exit(0);
}

}  // namespace

Survivors kill_session(pid_t session) {
  Survivors survivors;
  for (ProcessInfo& process : processes_in_session(session)) {
    // A signal to a group also reaches a child that is being forked.
    if (const pid_t group = getpgid(process.pid); group > 1 && getsid(process.pid) == session) {
      kill(-group, SIGKILL);
    }
    const bool is_immune = kill(process.pid, SIGKILL) != 0 && errno == EPERM;
    (is_immune ? survivors.immune : survivors.dying).push_back(std::move(process));
  }
  return survivors;
}

Guard::Guard(std::size_t most_sessions) {
  void* const memory = mmap(nullptr, most_sessions * sizeof(Entry), PROT_READ | PROT_WRITE,
                            MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) throw system_failure("make the table of jobs");
  entries_ = {static_cast<Entry*>(memory), most_sessions};
  std::uninitialized_value_construct(entries_.begin(), entries_.end());
  // With the first process of a PID namespace, the kernel kills all the others.
  if (getpid() == 1) return;
  Pipe lifeline;
  pid_ = fork();
  if (pid_ < 0) throw system_failure("start a process");
  if (pid_ == 0) stand_guard(lifeline, entries_);
  lifeline_ = std::move(lifeline.writer);
}

Guard::~Guard() {
  if (pid_ > 0) {
    kill(pid_, SIGKILL);
    waitpid(pid_, nullptr, 0);
  }
  munmap(entries_.data(), entries_.size_bytes());
}

Guard::Entry& Guard::free_entry() {
  const auto entry = std::find(entries_.begin(), entries_.end(), 0);
  if (entry == entries_.end()) throw std::logic_error("there are more sessions than jobs.");
  return *entry;
}

}  // namespace qtool
