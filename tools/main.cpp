// Finds the command, parses its arguments and turns what it throws into an exit status.
#include <fcntl.h>
#include <unistd.h>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <algorithm>
#include <shmq/error.hpp>

#include "tools/common/command.hpp"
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

bool looks_like_option(const std::string& word) { return word.size() > 1 && word.front() == '-'; }

// Sets the options and returns the other words. Operands are kept from CLI11, which would split
// a file named "[a,b]" in two.
Words parse_options(const Syntax& syntax, const Words& words) {
  CLI::App app;
  app.allow_extras();
  Words known{"--help"};
  for (const Syntax::Option& option : syntax.all_options()) {
    known.push_back(option.name);
    CLI::Option* added = option.value_name.empty()
                             ? app.add_flag(option.name)->disable_flag_override()
                             : app.add_option(option.name)->type_name(option.value_name);
    added->take_all()->each([&option](const std::string& word) {
      try {
        option.set(word);
      } catch (const UsageError& error) {
        throw UsageError(option.name + ": " + error.what());
      }
    });
  }
  try {
    app.parse(Words(words.rbegin(), words.rend()));
  } catch (const CLI::ParseError& error) {
    throw UsageError(std::string(error.what()) + '.');
  }
  Words operands = app.remaining();
  for (const std::string& word : operands) {
    if (!looks_like_option(word)) continue;
    throw UsageError("unknown option " + quote(word) + ". The nearest is " +
                     nearest(word.substr(0, word.find('=')), known) + '.');
  }
  return operands;
}

void assign_operands(const Syntax& syntax, Words plain, Words after_dashes) {
  const auto& operands = syntax.all_operands();
  if (operands.empty() || !operands.back().after_dashes) {
    plain.insert(plain.end(), after_dashes.begin(), after_dashes.end());
  }
  for (const Syntax::Operand& operand : operands) {
    Words& words = operand.after_dashes ? after_dashes : plain;
    if (words.empty() && operand.need == Need::required) {
      throw UsageError(operand.name + " is missing" +
                       (operand.after_dashes ? ". Put it after \"--\"." : "."));
    }
    const auto end = operand.repeats || words.empty() ? words.end() : words.begin() + 1;
    std::for_each(words.begin(), end, operand.set);
    words.erase(words.begin(), end);
  }
  if (!plain.empty()) throw UsageError("unexpected argument " + quote(plain.front()) + '.');
}

bool asks_for_help(const std::string& word) { return word == "--help" || word == "-h"; }

int run_command(const CommandInfo& info, const Words& arguments) {
  const auto command = info.make();
  Syntax syntax;
  command->declare(syntax);
  const auto dashes = std::find(arguments.begin(), arguments.end(), "--");
  if (std::any_of(arguments.begin(), dashes, asks_for_help)) {
    print(help_for(info, syntax));
    return kDone;
  }
  try {
    assign_operands(syntax, parse_options(syntax, Words(arguments.begin(), dashes)),
                    Words(dashes == arguments.end() ? dashes : dashes + 1, arguments.end()));
  } catch (const UsageError& error) {
    throw UsageError(std::string(error.what()) + "\nSee \"qtool " + info.name + " --help\".");
  }
  return command->run();
}

int dispatch(Words words) {
  if (words.empty()) {
    std::fputs(overview().c_str(), stderr);
    return kWrongUsage;
  }
  if (words.front() == "--version") {
    print(std::string("qtool ") + shmq_version() + '\n');
    return kDone;
  }
  if (words.front() == "help" || asks_for_help(words.front())) {
    if (words.size() == 1) {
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
