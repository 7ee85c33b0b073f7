// Finds the command, parses its arguments and turns what it throws into an exit status.
#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <shmq/error.hpp>

#include "tools/common/arguments.hpp"
#include "tools/common/help.hpp"
#include "tools/common/text.hpp"

namespace qtool {
namespace {

using Words = std::vector<std::string>;

// A closed standard descriptor would be given to the next file opened, which may be a segment.
// The stand-in is opened the wrong way round, so that using it still fails.
void occupy_closed_standard_descriptors() {
  for (const int descriptor : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    if (fcntl(descriptor, F_GETFD) >= 0) continue;
    open("/dev/null", descriptor == STDIN_FILENO ? O_WRONLY : O_RDONLY);
  }
}

int run_command(const CommandInfo& info, const Words& arguments) {
  const auto command = info.make();
  Syntax syntax;
  command->declare(syntax);
  if (asks_for_help(arguments)) {
    print(help_for(info, syntax));
    return kDone;
  }
  try {
    parse_arguments(syntax, arguments);
  } catch (const UsageError& error) {
    throw UsageError(std::string(error.what()) + "\nSee \"qtool " + info.name + " --help\".");
  }
  return command->run();
}

bool is_help(const std::string& word) { return word == "help" || asks_for_help({word}); }

int dispatch(Words words) {
  if (words.empty()) {
    std::fputs(overview().c_str(), stderr);
    return kWrongUsage;
  }
  if (words.front() == "--version") {
    print(std::string("qtool ") + shmq_version() + '\n');
    return kDone;
  }
  if (is_help(words.front())) {
    if (words.size() == 1 || is_help(words[1])) {
      print(overview());
      return kDone;
    }
    words = {words[1], "--help"};
  }
  Words names;
  for (const CommandInfo& info : all_commands()) {
    if (words.front() == info.name) return run_command(info, Words(words.begin() + 1, words.end()));
    names.emplace_back(info.name);
  }
  if (looks_like_option(words.front())) {
    throw UsageError("the command must come before " + quote(words.front()) +
                     ".\nSee \"qtool --help\".");
  }
  throw UsageError("unknown command " + quote(words.front()) + ". The nearest is " +
                   nearest(words.front(), names) + ".\nSee \"qtool --help\".");
}

}  // namespace
}  // namespace qtool

int main(int argc, char** argv) {
  qtool::occupy_closed_standard_descriptors();
  try {
    return qtool::dispatch({argv + std::min(argc, 1), argv + argc});
  } catch (const qtool::Failure& failure) {
    qtool::report(failure.what());
    return failure.exit_status();
  } catch (const shmq::Error& error) {
    qtool::report(error.what());
    return qtool::exit_status_of(error.status());
  } catch (const std::exception& error) {
    qtool::report(error.what());
    return qtool::kFailed;
  }
}
