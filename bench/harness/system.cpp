#include "bench/harness/system.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <cstring>
#include <filesystem>
#include <fstream>

#include "bench/harness/case.hpp"

namespace shmq::bench {

void fail_system(const char* doing) { throw Failure(qtool::system_failure(doing).what()); }

timespec to_timespec(std::chrono::nanoseconds time) {
  return {.tv_sec = time.count() / kSecond, .tv_nsec = time.count() % kSecond};
}

void nap(std::chrono::nanoseconds time) {
  const timespec length = to_timespec(time);
  nanosleep(&length, nullptr);
}

SharedMemory::SharedMemory(std::size_t bytes) : bytes_(bytes) {
  // Pages are touched at once, and the kernel kills a process for lack of them.
  const auto all = static_cast<std::size_t>(sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE));
  if (bytes > all / 4) {
    throw Unsupported(fmt::format(
        "it needs {} MiB, over a quarter of all memory; lower --capacity, --size or --operations",
        bytes >> 20));
  }
  address_ = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS | MAP_POPULATE,
                  -1, 0);
  if (address_ == MAP_FAILED) fail_system("map shared memory");
}

SharedMemory::~SharedMemory() { munmap(address_, bytes_); }

ScratchFolder::ScratchFolder(const std::string& parent) : path_(parent + "/shmq-bench-XXXXXX") {
  if (mkdtemp(path_.data()) == nullptr) fail_system("make a scratch folder");
}

ScratchFolder::~ScratchFolder() {
  std::error_code ignored;
  std::filesystem::remove_all(path_, ignored);
}

pid_t fork_dependent(int signal) {
  const pid_t parent = getpid();
  const pid_t child = fork();
  if (child < 0) fail_system("start another process (see ulimit -u)");
  if (child == 0) {
    prctl(PR_SET_PDEATHSIG, signal);
    if (getppid() != parent) _exit(1);
  }
  return child;
}

void become_daemon(std::vector<std::string> command, const std::string& log) {
  sigset_t none;
  sigemptyset(&none);
  sigprocmask(SIG_SETMASK, &none, nullptr);
  setpgid(0, 0);  // Ctrl-C is for the harness, which stops the clients first
  const int output = open(log.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
  if (output < 0) _exit(1);
  dup2(output, STDOUT_FILENO);
  dup2(output, STDERR_FILENO);
  std::vector<char*> words(command.size() + 1);
  for (std::size_t at = 0; at < command.size(); ++at) words[at] = command[at].data();
  execvp(words[0], words.data());
  _exit(1);
}

int reap(pid_t child) {
  int status = 0;
  while (waitpid(child, &status, 0) < 0 && errno == EINTR) {
  }
  return status;
}

std::string unique_name() {
  // Process ids repeat across PID namespaces, and two calls may see one time.
  static unsigned calls = 0;
  return fmt::format("bench-{}-{:x}-{}", getpid(), now(), calls++);
}

std::string read_line(const std::string& path, const std::string& prefix) {
  std::ifstream file(path);
  for (std::string line; std::getline(file, line);) {
    if (line.starts_with(prefix)) return line.substr(prefix.size());
  }
  return "";
}

}  // namespace shmq::bench
