#include "tools/commands/work/processes/session.hpp"

#include <fmt/core.h>
#include <sched.h>
#include <sys/wait.h>

#include <algorithm>
#include <csignal>
#include <thread>

#include "tools/commands/work/program.hpp"
#include "tools/common/text.hpp"

namespace qtool {
namespace {

using namespace std::chrono_literals;

// A process that outlasts this is stuck in the kernel, and runs no more code of its own.
constexpr auto kLongestDeath = 3s;

std::vector<std::string> environment_for(std::optional<std::uint32_t> deliveries) {
  std::vector<std::string> entries;
  if (deliveries) entries.push_back(fmt::format("SHMQ_DELIVERIES={}", *deliveries));
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string_view text = *entry;
    if (text.starts_with("SHMQ_DELIVERIES=") || text.starts_with("NOTIFY_SOCKET=")) continue;
    entries.emplace_back(text);
  }
  return entries;
}

std::vector<char*> pointers_to(const std::vector<std::string>& words) {
  std::vector<char*> pointers;
  pointers.reserve(words.size() + 1);
  for (const std::string& word : words) pointers.push_back(const_cast<char*>(word.c_str()));
  pointers.push_back(nullptr);
  return pointers;
}

bool kill_own_group_on_hangup(const Descriptor& end) {
  return fcntl(end.get(), F_SETOWN, -getpid()) == 0 && fcntl(end.get(), F_SETSIG, SIGKILL) == 0 &&
         fcntl(end.get(), F_SETFL, O_ASYNC) == 0;
}

}  // namespace

Session::Session(Supervisor& supervisor, Console& console, const Launch& launch)
    : supervisor_(supervisor),
      console_(console),
      guard_entry_(supervisor.guard().free_entry()),
      had_log_(!console.is_log_lost()) {
  const int error = start(launch);
  if (error == 0) {
    supervisor_.follow(id_);
    return;
  }
  waitpid(id_, nullptr, 0);
  guard_entry_ = 0;
  if (error == E2BIG) throw UnfitMessage{"its arguments are too long for this system"};
  throw Failure(fmt::format("cannot run {}: {}.\nIf it is a script, check its \"#!\" line.",
                            quote(launch.path), std::strerror(error)));
}

// As posix_spawn() does, which cannot set up the lifeline: the child borrows our memory until its
// execve, and we wait for that. It makes only system calls, and work has no signal handlers.
int Session::start(const Launch& launch) {
  const std::vector<std::string> environment = environment_for(launch.deliveries);
  const std::vector<char*> argv = pointers_to(launch.arguments);
  const std::vector<char*> envp = pointers_to(environment);
  sigset_t no_signals;
  sigemptyset(&no_signals);
  int error = 0;
  auto become_command = [&] {
    guard_entry_ = getpid();
    // If work is already dead, execve closes the lifeline.
    if (setsid() > 0 && kill_own_group_on_hangup(lifeline_.reader) &&
        kill_own_group_on_hangup(lifeline_.writer) && dup2(launch.input, STDIN_FILENO) >= 0 &&
        dup2(launch.output, STDOUT_FILENO) >= 0 &&
        sigprocmask(SIG_SETMASK, &no_signals, nullptr) == 0) {
      setrlimit(RLIMIT_NOFILE, &supervisor_.file_limit());
      execve(launch.path.c_str(), argv.data(), envp.data());
    }
    error = errno;
    return 127;
  };
  const auto call = [](void* body) { return (*static_cast<decltype(become_command)*>(body))(); };
  alignas(16) std::array<char, 64 << 10> stack;
  id_ = clone(call, stack.data() + stack.size(), CLONE_VM | CLONE_VFORK | SIGCHLD, &become_command);
  if (id_ < 0) throw system_failure("start a process");
  return error;
}

Session::~Session() {
  while (!kill_all()) {
    std::this_thread::sleep_for(1ms);
    supervisor_.reap();
  }
  guard_entry_ = 0;
  supervisor_.forget(id_);
}

std::string Session::describe_end() const {
  const int status = supervisor_.status_of(id_).value();
  if (WIFSIGNALED(status)) {
    return fmt::format("was ended by signal {} ({})", WTERMSIG(status),
                       strsignal(WTERMSIG(status)));
  }
  return fmt::format("exited with status {}", WEXITSTATUS(status));
}

bool Session::was_ended_by(int signal) const {
  const std::optional<int> status = supervisor_.status_of(id_);
  return status && WIFSIGNALED(*status) && WTERMSIG(*status) == signal;
}

// The kernel keeps a session's id from reuse while it has members. So once the command is reaped,
// a process with its pid is a stranger, and shows that there are none.
bool Session::is_certainly_empty() const {
  return has_command_ended() && (!supervisor_.may_have_orphans() || getsid(id_) >= 0);
}

std::vector<ProcessInfo> Session::processes() const {
  return is_certainly_empty() ? std::vector<ProcessInfo>() : processes_in_session(id_);
}

bool Session::is_command_reading_input() const {
  const std::vector<ProcessInfo> all = processes();
  return std::any_of(all.begin(), all.end(), [this](const ProcessInfo& process) {
    return process.pid == id_ && is_blocked_reading_input(process);
  });
}

bool Session::kill_all() {
  is_over_ = is_over_ || is_certainly_empty();
  if (is_over_) return true;
  // These two need no /proc.
  kill(-id_, SIGKILL);
  const bool is_command_dying = !has_command_ended() && kill(id_, SIGKILL) == 0;
  const Survivors survivors = kill_session(id_);

  const Clock::time_point now = Clock::now();
  if (!first_kill_) first_kill_ = now;
  const Clock::duration spent = now - *first_kill_;
  if ((is_command_dying || !survivors.dying.empty()) && spent < kLongestDeath) {
    next_kill_ = now + std::clamp<Clock::duration>(spent, 1ms, 100ms);
    return false;
  }
  for (const ProcessInfo& process : survivors.dying) {
    console_.say(describe(process) + " of a job was killed, but is stuck. Going on without it.");
  }
  for (const ProcessInfo& process : survivors.immune) {
    console_.say("cannot kill " + describe(process) +
                 " of a job: it is not permitted. It runs on: end it as its owner or as root.");
  }
  is_over_ = true;
  return true;
}

}  // namespace qtool
