#include "tools/commands/apply/declarations.hpp"

#include <fmt/core.h>
#include <toml++/toml.h>

#include <algorithm>
#include <array>
#include <filesystem>
#include <functional>
#include <shmq/error.hpp>

#include "tools/common/exit.hpp"
#include "tools/common/suggestion.hpp"
#include "tools/common/text.hpp"
#include "tools/common/units.hpp"

namespace qtool {
namespace {

using shmq::Options;
using Value = const toml::node&;

// A string or a whole number, as it would stand on a command line.
std::string word_of(Value value) {
  if (const auto* number = value.as_integer()) return std::to_string(number->get());
  if (!value.is_string()) throw UsageError("give a whole number, or text in quotes.");
  const std::string& text = value.as_string()->get();
  if (text.empty() || text.find('\0') != text.npos) {
    throw UsageError(quote(text) + " is empty or has a NUL in it. Give a value, or leave it out.");
  }
  return text;
}

bool truth_of(Value value) {
  if (const auto* truth = value.as_boolean()) return truth->get();
  const std::string word = value.is_string() ? lower_case(value.as_string()->get()) : "";
  if (word != "true" && word != "false") throw UsageError("give true or false.");
  return word == "true";
}

std::uint32_t mode_of(Value value) {
  const auto* number = value.as_integer();
  if (number == nullptr) return parse_mode(word_of(value));
  if (number->flags() == toml::value_flags::format_as_octal) {
    return parse_mode(fmt::format("{:o}", number->get()));
  }
  // 660 can only be meant as octal, but 432 is how a program would write 0o660.
  if (number->get() > 0777) return parse_mode(word_of(value));
  throw UsageError(word_of(value) + " could be decimal or octal. Write it as in \"0660\".");
}

std::string folder_of(Value value) {
  std::string folder = word_of(value);
  if (!folder.starts_with('/')) throw UsageError(quote(folder) + " is relative. Begin it with /.");
  if (std::error_code ignored; !std::filesystem::is_directory(folder, ignored)) {
    throw UsageError("there is no folder " + quote(folder) + ". Make it first.");
  }
  return folder;
}

struct Key {
  std::string_view name;
  void (*set)(Options&, Value);
};
constexpr std::array<Key, 11> kKeys{{
    {"algorithm", [](Options& to, Value v) { to.algorithm = lower_case(word_of(v)); }},
    {"capacity", [](Options& to, Value v) { to.capacity = parse_count(word_of(v)); }},
    {"max_message", [](Options& to, Value v) { to.max_message = parse_size(word_of(v)); }},
    {"max_peers",
     [](Options& to, Value v) {
       to.max_peers = static_cast<std::uint32_t>(parse_number(word_of(v), 1, 4096));
     }},
    {"mode", [](Options& to, Value v) { to.mode = mode_of(v); }},
    {"owner", [](Options& to, Value v) { to.owner = word_of(v); }},
    {"group", [](Options& to, Value v) { to.group = word_of(v); }},
    {"numa", [](Options& to, Value v) { to.numa = lower_case(word_of(v)); }},
    {"huge_pages", [](Options& to, Value v) { to.huge_pages = truth_of(v); }},
    {"lock_memory", [](Options& to, Value v) { to.lock_memory = truth_of(v); }},
    {"directory", [](Options& to, Value v) { to.directory = folder_of(v); }},
}};

const Key* find_key(std::string_view name) {
  const auto* key =
      std::find_if(kKeys.begin(), kKeys.end(), [&](const Key& each) { return each.name == name; });
  return key != kKeys.end() ? key : nullptr;
}

std::string nearest_key(std::string_view name) {
  std::vector<std::string> names;
  names.reserve(kKeys.size());
  for (const Key& key : kKeys) names.emplace_back(key.name);
  return suggestion(name, names);
}

// TOML has only `true` and `false`, but letter case in values is not to matter.
void lower_booleans(std::string& text) {
  const std::string lower = lower_case(text);
  for (const std::string_view key : {"huge_pages", "lock_memory"}) {
    for (std::size_t at = text.find(key); at != text.npos; at = text.find(key, at + 1)) {
      const std::size_t equals = text.find_first_not_of(" \t", at + key.size());
      if (equals == text.npos || text[equals] != '=') continue;
      const std::size_t value = text.find_first_not_of(" \t", equals + 1);
      for (const std::string_view word : {"true", "false"}) {
        if (value != text.npos && lower.compare(value, word.size(), word) == 0) {
          text.replace(value, word.size(), word);
        }
      }
    }
  }
}

void validate(const std::string& name, const Options& options) {
  if (name.find('\0') != name.npos) throw UsageError("the name has a NUL in it. Take that out.");
  const shmq_options c_options = shmq::to_c(options);
  if (shmq_validate(name.c_str(), &c_options, nullptr) != SHMQ_OK) {
    throw UsageError(shmq_last_error());
  }
}

// toml++ sorts a table by key, but people read by line.
std::vector<std::pair<const toml::key*, const toml::node*>> by_line(const toml::table& table) {
  std::vector<std::pair<const toml::key*, const toml::node*>> entries;
  for (const auto& [key, value] : table) entries.emplace_back(&key, &value);
  std::sort(entries.begin(), entries.end(), [](const auto& a, const auto& b) {
    return a.first->source().begin < b.first->source().begin;
  });
  return entries;
}

class Reader {
 public:
  Reader(const std::string& path, const Options& defaults, const std::vector<std::string>& only)
      : path_(path), defaults_(defaults), only_(only) {}

  Declarations read(const std::string& text) && {
    try {
      for_each_entry(toml::parse(text),
                     [&](const toml::key& key, Value value) { read_top(key.str(), value); });
    } catch (const toml::parse_error& error) {
      found_.faults.push_back(
          fmt::format("{}: this is not valid TOML ({}). Sizes, modes and names go in quotes, as in "
                      "mode = \"0660\".",
                      place_of(error.source()), printable(error.description())));
    }
    return std::move(found_);
  }

 private:
  [[nodiscard]] std::string place_of(const toml::source_region& source) const {
    return fmt::format("{}:{}", printable(path_), source.begin.line);
  }

  // A fault in one entry is noted, and does not hide those in the others.
  void for_each_entry(const toml::table& table,
                      const std::function<void(const toml::key&, Value)>& visit) {
    for (const auto& [key, value] : by_line(table)) {
      try {
        visit(*key, *value);
      } catch (const UsageError& error) {
        found_.faults.push_back(place_of(key->source()) + ": " + error.what());
      }
    }
  }

  void read_top(std::string_view name, Value value) {
    if (find_key(name) != nullptr) {
      throw UsageError(quote(name) + " belongs to no queue. Put it under a [queues.NAME] line.");
    }
    if (name != "queues") {
      throw UsageError("unknown key " + quote(name) + ". The nearest is queues: [queues.NAME].");
    }
    if (!value.is_table()) throw UsageError("\"queues\" is not a table. Write [queues.NAME].");
    for_each_entry(*value.as_table(),
                   [&](const toml::key& key, Value table) { read_queue(key, table); });
  }

  void read_queue(const toml::key& heading, Value table) {
    const std::string name(heading.str());
    Declaration queue{plain_name(name), defaults_, place_of(heading.source())};
    if (!only_.empty() && std::count(only_.begin(), only_.end(), queue.name) == 0) return;
    if (!table.is_table()) throw UsageError(quote(name) + " is not a table. Write [queues.NAME].");
    validate(name, defaults_);
    const std::size_t faults = found_.faults.size();
    for_each_entry(*table.as_table(), [&](const toml::key& key, Value value) {
      read_option(queue, key.str(), value);
    });
    if (found_.faults.size() != faults) return;
    validate(name, queue.options);
    found_.queues.push_back(std::move(queue));
  }

  void read_option(Declaration& queue, std::string_view name, Value value) const {
    const Key* key = find_key(name);
    if (key == nullptr && value.is_table()) {
      throw UsageError(fmt::format("unknown key {}. A name with a dot needs quotes: [queues.{}].",
                                   quote(name), quote(queue.name + '.' + std::string(name))));
    }
    if (key == nullptr) {
      throw UsageError("unknown key " + quote(name) + '.' + nearest_key(name));
    }
    try {
      key->set(queue.options, value);
    } catch (const UsageError& error) {
      throw UsageError(std::string(name) + ": " + error.what());
    }
    // On its own, so that the fault gets this line.
    Options alone = defaults_;
    key->set(alone, value);
    validate(queue.name, alone);
  }

  const std::string& path_;
  const Options& defaults_;
  const std::vector<std::string>& only_;
  Declarations found_;
};

}  // namespace

Declarations parse_declarations(const std::string& path, std::string text, const Options& defaults,
                                const std::vector<std::string>& only) {
  lower_booleans(text);
  return Reader(path, defaults, only).read(text);
}

}  // namespace qtool
