#include "tools/common/command.hpp"

#include <algorithm>
#include <utility>

namespace qtool {
namespace {

std::vector<CommandInfo>& registry() {
  static std::vector<CommandInfo> commands;
  return commands;
}

Syntax::Setter store_in(std::string& value) {
  return [&value](const std::string& word) { value = word; };
}

Syntax::Setter append_to(std::vector<std::string>& values) {
  return [&values](const std::string& word) { values.push_back(word); };
}

}  // namespace

const std::vector<CommandInfo>& all_commands() { return registry(); }

void register_command(const CommandInfo& info) {
  const auto is_later = [&](const CommandInfo& other) {
    return std::string_view(other.name) > info.name;
  };
  registry().insert(std::find_if(registry().begin(), registry().end(), is_later), info);
}

void Syntax::operand(const char* name, const char* help, std::string& value, Need need) {
  operands_.push_back({name, help, store_in(value), need, false, false});
}

void Syntax::operands(const char* name, const char* help, std::vector<std::string>& values,
                      Need need) {
  operands_.push_back({name, help, append_to(values), need, true, false});
}

void Syntax::command_line(const char* name, const char* help, std::vector<std::string>& words) {
  operands_.push_back({name, help, append_to(words), Need::required, true, true});
}

void Syntax::option(const char* name, const char* value_name, const char* help, Setter set) {
  options_.push_back({name, value_name, help, std::move(set)});
}

void Syntax::flag(const char* name, const char* help, bool& value) {
  option(name, "", help, [&value](const std::string&) { value = true; });
}

void Syntax::text(const char* name, const char* value_name, const char* help, std::string& value) {
  option(name, value_name, help, [&value](const std::string& word) {
    // Most likely an unset shell variable, and the library would take it for "the default".
    if (word.empty()) throw UsageError("the value is empty. Give one, or leave the option out.");
    value = word;
  });
}

void Syntax::size(const char* name, const char* help, std::uint64_t& bytes) {
  option(name, "SIZE", help, [&bytes](const std::string& word) { bytes = parse_size(word); });
}

void Syntax::time(const char* name, const char* help, std::chrono::nanoseconds& value) {
  option(name, "TIME", help, [&value](const std::string& word) { value = parse_time(word); });
}

void Syntax::list(const char* name, const char* value_name, const char* help, const Setter& add) {
  option(name, value_name, help, [add](const std::string& word) {
    for (std::size_t start = 0; start <= word.size();) {
      const std::size_t end = std::min(word.find(',', start), word.size());
      add(word.substr(start, end - start));
      start = end + 1;
    }
  });
}

void Syntax::json(bool& value) { flag("--json", "print JSON", value); }

void Syntax::directory(std::string& directory) {
  text("--dir", "DIR", "the queue folder (default: $SHMQ_DIR, else /dev/shm)", directory);
}

void Syntax::location(shmq::Options& options) {
  directory(options.directory);
  flag("--allow-untrusted", "accept a queue that another user owns and everyone may write",
       options.allow_untrusted);
}

}  // namespace qtool
