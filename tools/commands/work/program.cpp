#include "tools/commands/work/program.hpp"

#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>

#include "tools/common/exit.hpp"
#include "tools/common/text.hpp"

namespace qtool {
namespace {

bool is_executable(const std::string& path) {
  struct stat status{};
  return stat(path.c_str(), &status) == 0 && S_ISREG(status.st_mode) &&
         eaccess(path.c_str(), X_OK) == 0;
}

void require_fit_argument(std::string_view message) {
  // MAX_ARG_STRLEN in execve(2). Testing first spares a copy of what may be gigabytes.
  const auto longest = static_cast<std::size_t>((32 * sysconf(_SC_PAGESIZE)) - 1);
  if (message.size() > longest) {
    throw UnfitMessage{fmt::format(
        "an argument is too long above {} bytes (standard input has no limit)", longest)};
  }
  if (message.find('\0') != std::string_view::npos) {
    throw UnfitMessage{"an argument cannot hold a NUL byte (standard input can)"};
  }
}

void replace_all(std::string& word, std::string_view placeholder, std::string_view message) {
  for (std::size_t at = word.find(placeholder); at != std::string::npos;
       at = word.find(placeholder, at + message.size())) {
    word.replace(at, placeholder.size(), message);
  }
}

}  // namespace

std::vector<std::string> Program::arguments_for(std::string_view message) const {
  std::vector<std::string> words = arguments;
  if (takes_argument()) require_fit_argument(message);
  if (passing == Passing::last_argument) words.emplace_back(message);
  if (passing == Passing::in_placeholder) {
    // Not in the name: a message never chooses the program.
    for (std::size_t i = 1; i < words.size(); ++i) replace_all(words[i], placeholder, message);
  }
  return words;
}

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

}  // namespace qtool
