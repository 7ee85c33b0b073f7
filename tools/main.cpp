// Finds the command, parses its arguments and turns what it throws into an exit status.
#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <exception>
#include <new>
#include <shmq/error.hpp>

#include "tools/common/arguments.hpp"
#include "tools/common/help.hpp"
#include "tools/common/suggestion.hpp"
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
  Words names{"--help", "--version"};
  for (const CommandInfo& info : all_commands()) {
    if (words.front() == info.name) return run_command(info, Words(words.begin() + 1, words.end()));
    names.emplace_back(info.name);
  }
  if (looks_like_option(words.front())) {
    throw UsageError("the command must come before " + quote(words.front()) + '.' +
                     suggestion(words.front(), {"--help", "--version"}) +
                     "\nSee \"qtool --help\".");
  }
  throw UsageError("unknown command " + quote(words.front()) + '.' +
                   suggestion(words.front(), names) + "\nSee \"qtool --help\".");
}

int run_and_report(int argc, char** argv) {
  try {
    return dispatch({argv + std::min(argc, 1), argv + argc});
  } catch (const Failure& failure) {
    report(failure.what());
    return failure.exit_status();
  } catch (const shmq::Error& error) {
    report(error.what());
    return exit_status_of(error.status());
  } catch (const std::bad_alloc&) {
    throw;
  } catch (const std::exception& error) {
    report(error.what());
    return kFailed;
  }
}

// Allocates nothing.
int report_no_memory() {
  std::fprintf(stderr, "qtool: %s\n", kOutOfMemory);
  return kFailed;
}

// Memory can also run out where nothing may be thrown: in a destructor, or in another library.
void report_no_memory_on_terminate() {
  static const std::terminate_handler usual = std::set_terminate([] {
    try {
      if (std::current_exception()) throw;
    } catch (const std::bad_alloc&) {
      _exit(report_no_memory());
    } catch (...) {
      usual();
    }
    // With no exception at all, there may have been no room to make one.
    if (errno == ENOMEM) _exit(report_no_memory());
    usual();
  });
}

}  // namespace
}  // namespace qtool

int main(int argc, char** argv) {
  qtool::occupy_closed_standard_descriptors();
  qtool::report_no_memory_on_terminate();
  try {
    return qtool::run_and_report(argc, argv);
  } catch (const std::bad_alloc&) {
    return qtool::report_no_memory();
  }
}
