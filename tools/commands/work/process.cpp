#include "tools/commands/work/process.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstdlib>

#include "tools/common/text.hpp"

namespace qtool {
namespace {

bool is_executable(const std::string& path) {
  struct stat status{};
  return stat(path.c_str(), &status) == 0 && S_ISREG(status.st_mode) &&
         eaccess(path.c_str(), X_OK) == 0;
}

// A file, not a pipe: the command may seek in it or leave it unread, and nobody has to feed it.
Descriptor file_holding(std::string_view bytes) {
  constexpr std::string_view kAction = "copy a message for the command";
  Descriptor file = require_descriptor(memfd_create("message", MFD_CLOEXEC), kAction);
  for (std::size_t done = 0; done < bytes.size();) {
    const ssize_t size =
        pwrite(file.get(), bytes.data() + done, bytes.size() - done, static_cast<off_t>(done));
    if (size < 0) throw system_failure(kAction);
    done += static_cast<std::size_t>(size);
  }
  return file;
}

std::vector<std::string> environment_for(std::uint32_t deliveries) {
  std::vector<std::string> entries{fmt::format("SHMQ_DELIVERIES={}", deliveries)};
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

std::string describe_end(int status) {
  if (WIFSIGNALED(status)) {
    return fmt::format("was ended by signal {} ({})", WTERMSIG(status),
                       strsignal(WTERMSIG(status)));
  }
  return WEXITSTATUS(status) == 0 ? "" : fmt::format("exited with status {}", WEXITSTATUS(status));
}

}  // namespace

std::string find_executable(const std::string& name) {
  if (name.find('/') != std::string::npos) {
    if (is_executable(name)) return name;
    throw Failure("cannot run " + quote(name) +
                  ": it is not an executable file.\nCheck its path and its permissions.");
  }
  const char* variable = std::getenv("PATH");
  const std::string folders = variable != nullptr ? variable : "/usr/local/bin:/usr/bin:/bin";
  for (std::size_t start = 0; start <= folders.size();) {
    const std::size_t end = std::min(folders.find(':', start), folders.size());
    std::string path = (end == start ? "." : folders.substr(start, end - start)) + '/' + name;
    if (is_executable(path)) return path;
    start = end + 1;
  }
  throw Failure("cannot run " + quote(name) +
                ": it is not in $PATH.\nGive its path, or for shell syntax write: -- sh -c '...'");
}

Process::Pipe::Pipe() {
  std::array<int, 2> ends{-1, -1};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) throw system_failure("make a pipe for the command");
  reader = Descriptor(ends[0]);
  writer = Descriptor(ends[1]);
}

Process::Process(const Program& program, std::string_view input, std::uint32_t deliveries)
    : max_output_(program.max_output.value_or(0)) {
  const Descriptor input_file = file_holding(input);
  std::optional<Pipe> output;
  if (program.max_output) fcntl(output.emplace().reader.get(), F_SETFL, O_NONBLOCK);
  Pipe start_error;
  const std::vector<std::string> environment = environment_for(deliveries);
  const std::vector<char*> argv = pointers_to(program.arguments);
  const std::vector<char*> envp = pointers_to(environment);
  sigset_t no_signals;
  sigemptyset(&no_signals);

  pid_ = fork();
  if (pid_ < 0) throw system_failure("start a process");
  if (pid_ == 0) {
    // The parent has threads, so only system calls from here on. If it is already dead, execve
    // closes the lifeline. The death signal is for a command that leaves its group.
    if (setpgid(0, 0) == 0 && prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 &&
        kill_own_group_on_hangup(lifeline_.reader) && kill_own_group_on_hangup(lifeline_.writer) &&
        dup2(input_file.get(), STDIN_FILENO) >= 0 &&
        (!output || dup2(output->writer.get(), STDOUT_FILENO) >= 0) &&
        sigprocmask(SIG_SETMASK, &no_signals, nullptr) == 0) {
      execve(program.path.c_str(), argv.data(), envp.data());
    }
    const int error = errno;
    _exit(write(start_error.writer.get(), &error, sizeof error) < 0 ? 126 : 127);
  }

  start_error.writer = {};
  int error = 0;
  if (read(start_error.reader.get(), &error, sizeof error) > 0) {
    end_group();
    throw Failure(fmt::format("cannot run {}: {}.\nIf it is a script, check its \"#!\" line.",
                              quote(program.path), std::strerror(error)));
  }
  if (output) output_pipe_ = std::move(output->reader);
}

Process::~Process() {
  if (pid_ > 0) end_group();
}

// Until the leader is reaped, the group's id cannot be anyone else's.
int Process::end_group() {
  kill(-pid_, SIGKILL);
  kill(pid_, SIGKILL);
  int status = 0;
  waitpid(std::exchange(pid_, 0), &status, 0);
  return status;
}

bool Process::advance() {
  siginfo_t change{};
  waitid(P_PID, static_cast<id_t>(pid_), &change, WEXITED | WSTOPPED | WNOHANG | WNOWAIT);
  const bool stopped = change.si_code == CLD_STOPPED;
  const bool ended = change.si_pid != 0 && !stopped;
  // Its group is never in the foreground, so it would stay stopped for ever.
  const bool wants_terminal =
      stopped && (change.si_status == SIGTTIN || change.si_status == SIGTTOU);
  // After the test above, so that an ended command's output is complete.
  collect_output();
  const bool overflowed = output_.size() > max_output_;
  if (!ended && !overflowed && !wants_terminal) return false;
  failure_ = describe_end(end_group());
  if (wants_terminal) failure_ = "tried to use the terminal, which a job cannot,";
  if (overflowed) {
    failure_ = fmt::format("wrote more than the output queue's max_message, {}",
                           counted(max_output_, "byte"));
  }
  return true;
}

void Process::collect_output() {
  std::array<char, 64 << 10> chunk;
  while (output_pipe_.get() >= 0 && output_.size() <= max_output_) {
    const ssize_t size = read(output_pipe_.get(), chunk.data(), chunk.size());
    if (size < 0 && errno == EAGAIN) return;
    if (size < 0) throw system_failure("read the command's output");
    if (size == 0) output_pipe_ = {};
    output_.append(chunk.data(), static_cast<std::size_t>(size));
  }
}

}  // namespace qtool
