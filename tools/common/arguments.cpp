#include "tools/common/arguments.hpp"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <algorithm>

#include "tools/common/suggestion.hpp"
#include "tools/common/text.hpp"

namespace qtool {
namespace {

using Words = std::vector<std::string>;

// A stray word may be a URL with a password in it.
std::string quote_without_secret(std::string word) {
  const std::size_t at = word.rfind('@');
  if (const std::size_t scheme = word.find("://"); at != std::string::npos && scheme < at) {
    word.replace(scheme + 3, at - (scheme + 3), "...");
  }
  return quote(word);
}

// CLI11 would take the next word as the value of "--dir=$UNSET", and words the others obscurely.
void check_values(const Syntax::Option& option, const Words& words) {
  const bool is_flag = option.value_name.empty();
  const std::string joined = option.name + '=';
  for (const std::string& word : words) {
    if (is_flag && word.starts_with(joined)) {
      throw UsageError(option.name + " takes no value. Give it alone, or leave it out.");
    }
    if (word == joined || (!is_flag && word == option.name && &word == &words.back())) {
      throw UsageError(option.name + " has no value. Give one, or leave the option out.");
    }
  }
}

// Sets the options and returns the other words. Operands are kept from CLI11, which would split
// a file named "[a,b]" in two.
Words parse_options(const Syntax& syntax, const Words& words) {
  CLI::App app;
  app.allow_extras();
  Words known{"--help"};
  for (const Syntax::Option& option : syntax.all_options()) {
    check_values(option, words);
    known.push_back(option.name);
    CLI::Option* added = option.value_name.empty()
                             ? app.add_flag(option.name)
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
    throw UsageError("unknown option " + quote_without_secret(word) + '.' +
                     suggestion(word.substr(0, word.find('=')), known));
  }
  return operands;
}

UsageError missing(const Syntax::Operand& operand) {
  return UsageError(operand.name + " is missing" +
                    (operand.after_dashes ? ". Put it after \"--\"." : "."));
}

void assign_operands(const Syntax& syntax, Words plain, Words after_dashes) {
  const auto& operands = syntax.all_operands();
  if (operands.empty() || !operands.back().after_dashes) {
    plain.insert(plain.end(), after_dashes.begin(), after_dashes.end());
  }
  for (const Syntax::Operand& operand : operands) {
    Words& words = operand.after_dashes ? after_dashes : plain;
    if (words.empty() && operand.need == Need::required) throw missing(operand);
    const auto end = operand.repeats || words.empty() ? words.end() : words.begin() + 1;
    std::for_each(words.begin(), end, operand.set);
    words.erase(words.begin(), end);
  }
  if (!plain.empty())
    throw UsageError("unexpected argument " + quote_without_secret(plain.front()) + '.');
}

}  // namespace

bool asks_for_help(const Words& arguments) {
  return std::any_of(arguments.begin(), std::find(arguments.begin(), arguments.end(), "--"),
                     [](const std::string& word) { return word == "--help" || word == "-h"; });
}

void parse_arguments(const Syntax& syntax, const Words& arguments) {
  const auto dashes = std::find(arguments.begin(), arguments.end(), "--");
  // First, or a command's own options would be taken for ours.
  for (const Syntax::Operand& operand : syntax.all_operands()) {
    if (operand.after_dashes && dashes == arguments.end()) throw missing(operand);
  }
  assign_operands(syntax, parse_options(syntax, Words(arguments.begin(), dashes)),
                  Words(dashes == arguments.end() ? dashes : dashes + 1, arguments.end()));
}

}  // namespace qtool
