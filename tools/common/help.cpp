#include "tools/common/help.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace qtool {
namespace {

constexpr std::size_t kWidth = 80;

// Fills lines that start at column `indent`, where the cursor already is.
std::string wrapped(std::string_view text, std::size_t indent) {
  const std::size_t room = kWidth - indent;
  std::string lines;
  while (true) {
    std::size_t end = std::min(text.find('\n'), text.size());
    if (end > room) end = std::min({text.rfind(' ', room), text.find(' ', room), end});
    lines += std::string(text.substr(0, end)) + '\n';
    if (end == text.size()) return lines;
    text.remove_prefix(end + 1);
    if (!text.starts_with('\n')) lines.append(indent, ' ');
  }
}

std::string entry(const std::string& term, std::string_view help, std::size_t column = 26) {
  std::string line = "  " + term;
  line += line.size() + 2 > column ? '\n' + std::string(column, ' ')
                                   : std::string(column - line.size(), ' ');
  return line + wrapped(help, column);
}

std::string indented(std::string_view text) {
  std::string lines = "  ";
  for (const char letter : text) lines += letter == '\n' ? "\n  " : std::string(1, letter);
  return lines + '\n';
}

}  // namespace

std::string overview() {
  std::string text =
      "Usage: qtool COMMAND [ARGUMENT...]\n\n"
      "Create, use and watch shmq's crash-safe message queues.\n\nCommands:\n";
  for (const CommandInfo& info : all_commands()) text += entry(info.name, info.summary, 14);
  return text + "\nOptions:\n" + entry("--help", "show this help; also after a command", 14) +
         entry("--version", "show the version", 14) + "\nExample:\n" +
         indented("qtool create jobs\necho hello | qtool send jobs\nqtool recv jobs --count 1") +
         "\nExit status: 0 done, 1 failed, 2 wrong usage, 3 timed out.\n";
}

std::string help_for(const CommandInfo& info, const Syntax& syntax) {
  std::string usage = fmt::format("Usage: qtool {} [OPTION...]", info.name);
  std::string operands;
  for (const Syntax::Operand& operand : syntax.all_operands()) {
    const std::string term = operand.name + (operand.repeats ? "..." : "");
    usage += operand.after_dashes ? " -- " : " ";
    usage += operand.need == Need::optional ? '[' + term + ']' : term;
    operands += entry(term, operand.help);
  }
  std::string text = fmt::format("{}\n\n{}.\n", usage, info.summary);
  if (*info.details != '\0') text += '\n' + wrapped(info.details, 0);
  if (!operands.empty()) text += "\nArguments:\n" + operands;
  text += "\nOptions:\n";
  for (const Syntax::Option& option : syntax.all_options()) {
    text += entry(option.value_name.empty() ? option.name : option.name + ' ' + option.value_name,
                  option.help);
  }
  return text + entry("--help", "show this help") + "\nExample:\n" + indented(info.example);
}

}  // namespace qtool
