#include "tests/support/program.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <ostream>
#include <system_error>

namespace shmq::test {
namespace {

int memory_file(std::string_view content, int flags) {
  const int file = memfd_create("test", MFD_CLOEXEC);
  if (file < 0 ||
      pwrite(file, content.data(), content.size(), 0) != static_cast<ssize_t>(content.size()) ||
      fcntl(file, F_SETFL, flags) != 0) {
    throw std::system_error(errno, std::generic_category(), "memory file");
  }
  return file;
}

std::string content_of(int file) {
  struct stat status{};
  fstat(file, &status);
  std::string content(static_cast<std::size_t>(status.st_size), '\0');
  const ssize_t size = pread(file, content.data(), content.size(), 0);
  if (size < 0) throw std::system_error(errno, std::generic_category(), "memory file");
  content.resize(static_cast<std::size_t>(size));
  return content;
}

int execute(Words words, std::string_view input, int out, int err) {
  setpgid(0, 0);
  dup2(memory_file(input, 0), STDIN_FILENO);
  dup2(out, STDOUT_FILENO);
  dup2(err, STDERR_FILENO);
  // A shell that started the tests in the background has made them ignore SIGINT.
  for (const int number : {SIGINT, SIGPIPE}) std::signal(number, SIG_DFL);
  const char* path = std::getenv("PATH");
  setenv("PATH", (SHMQ_PROGRAM_FOLDER ":" + std::string(path != nullptr ? path : "/bin")).c_str(),
         1);
  unsetenv("NOTIFY_SOCKET");
  std::vector<char*> argv;
  for (std::string& word : words) argv.push_back(word.data());
  argv.push_back(nullptr);
  execvp(argv.front(), argv.data());
  std::perror(argv.front());
  return 127;
}

}  // namespace

std::ostream& operator<<(std::ostream& stream, const Outcome& outcome) {
  constexpr std::size_t kShown = 4000;
  return stream << "status " << outcome.status << "\nstdout: " << outcome.out.substr(0, kShown)
                << "\nstderr: " << outcome.err.substr(0, kShown);
}

Program::Program(const Words& words, std::string_view input)
    : out_(memory_file({}, O_APPEND)),
      err_(memory_file({}, O_APPEND)),
      child_([&] { return execute(words, input, out_, err_); }) {}

Program::~Program() {
  // Only while the leader is unreaped is the group's id certain to be ours.
  if (child_.pid() != 0) kill(-child_.pid(), SIGKILL);
  close(out_);
  close(err_);
}

void Program::signal(int number) const {
  if (child_.pid() != 0) kill(child_.pid(), number);
}

std::string Program::out() const { return content_of(out_); }
std::string Program::err() const { return content_of(err_); }

Outcome Program::finish(std::chrono::milliseconds deadline) {
  const int status = child_.wait(deadline);
  return {status, out(), err()};
}

Outcome qtool(Words arguments, std::string_view input) {
  arguments.insert(arguments.begin(), SHMQ_PROGRAM_FOLDER "/qtool");
  return Program(arguments, input).finish();
}

Outcome bash(const std::string& script, std::string_view input) {
  return Program({"bash", "-c", script}, input).finish();
}

bool contains(std::string_view text, std::string_view part) {
  return text.find(part) != std::string_view::npos;
}

}  // namespace shmq::test
