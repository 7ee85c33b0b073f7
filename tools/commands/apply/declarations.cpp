#include "tools/commands/apply/declarations.hpp"

#include <fmt/core.h>
#include <toml++/toml.h>

#include <algorithm>
#include <array>
#include <filesystem>
#include <functional>
#include <shmq/error.hpp>

#include "tools/common/exit.hpp"
#include "tools/common/shape.hpp"
#include "tools/common/subscription.hpp"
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

// What one [queues.NAME] table says.
struct Settings {
  Options options;
  Shape shape{};
};

std::uint32_t number_of(Value value, std::uint32_t most) {
  return static_cast<std::uint32_t>(parse_number(word_of(value), 1, most));
}

struct Key {
  std::string_view name;
  void (*set)(Settings&, Value);
  bool needs_size = false;
};
constexpr auto kKeys = std::to_array<Key>({
    {"size", [](Settings& to, Value v) { to.shape.size = parse_size(word_of(v)); }},
    {"max_messages", [](Settings& to, Value v) { to.shape.max_messages = parse_count(word_of(v)); },
     true},
    {"grow", [](Settings& to, Value v) { to.shape.grow = truth_of(v); }, true},
    {"topic", [](Settings& to, Value v) { to.shape.topic = truth_of(v); }, true},
    {"history", [](Settings& to, Value v) { to.shape.history = parse_count(word_of(v)); }, true},
    {"max_subscriptions",
     [](Settings& to, Value v) { to.shape.max_subscriptions = number_of(v, kMostSubscriptions); },
     true},
    {"algorithm", [](Settings& to, Value v) { to.shape.algorithm = lower_case(word_of(v)); }},
    {"capacity", [](Settings& to, Value v) { to.shape.capacity = parse_count(word_of(v)); }},
    {"max_message", [](Settings& to, Value v) { to.shape.max_message = parse_size(word_of(v)); }},
    {"max_peers", [](Settings& to, Value v) { to.options.max_peers = number_of(v, 4096); }},
    {"mode", [](Settings& to, Value v) { to.options.mode = mode_of(v); }},
    {"owner", [](Settings& to, Value v) { to.options.owner = word_of(v); }},
    {"group", [](Settings& to, Value v) { to.options.group = word_of(v); }},
    {"numa", [](Settings& to, Value v) { to.options.numa = lower_case(word_of(v)); }},
    {"huge_pages", [](Settings& to, Value v) { to.options.huge_pages = truth_of(v); }},
    {"lock_memory", [](Settings& to, Value v) { to.options.lock_memory = truth_of(v); }},
    {"format_version",
     [](Settings& to, Value v) { to.options.format_version = number_of(v, UINT32_MAX); }},
    {"directory", [](Settings& to, Value v) { to.options.directory = folder_of(v); }},
});
constexpr const char* kSubscriptions = "subscriptions";
constexpr const char* kHowToSubscribe =
    "write subscriptions = [\"a\", \"b\"], or give each a table: [queues.NAME.subscriptions.SUB].";

const Key* find_key(std::string_view name) {
  const auto* key =
      std::find_if(kKeys.begin(), kKeys.end(), [&](const Key& each) { return each.name == name; });
  return key != kKeys.end() ? key : nullptr;
}

// `is_table`: it may instead be the end of a name, as in [queues.frames.raw].
UsageError unknown_key(const std::string& queue, std::string_view name, bool is_table) {
  std::vector<std::string> names{kSubscriptions};
  if (!is_table) {
    for (const Key& key : kKeys) names.emplace_back(key.name);
  }
  std::string remedy = suggestion(name, names);
  if (name == "temporary") {
    remedy = " A temporary queue would go as soon as apply had made it. Let a program create it.";
  } else if (remedy.empty() && is_table) {
    remedy = fmt::format(" A name with a dot needs quotes: [queues.{}].",
                         quote(queue + '.' + std::string(name)));
  } else if (remedy.empty()) {
    remedy = " \"qtool apply --help\" lists the keys.";
  }
  return UsageError("unknown key " + quote(name) + '.' + remedy);
}

void require_room_for_subscriptions(const Declaration& queue) {
  if (queue.subscriptions.empty()) return;
  if (!queue.options.topic) {
    throw UsageError("only a topic has subscriptions. Give it a size and topic = true.");
  }
  const std::uint32_t most = max_subscriptions_of(queue.options);
  if (queue.subscriptions.size() <= most) return;
  throw UsageError(fmt::format("{} are declared, but max_subscriptions is {}. Raise it.",
                               counted(queue.subscriptions.size(), "subscription"), most));
}

void add_subscription(Declaration& queue, DeclaredSubscription subscription) {
  require_subscription_name(subscription.name);
  subscription.name = plain_name(subscription.name);
  if (queue.subscriptions.size() == kMostSubscriptions) {
    throw UsageError(
        fmt::format("a topic has at most {} subscriptions. Declare fewer.", kMostSubscriptions));
  }
  if (std::ranges::count(queue.subscriptions, subscription.name, &DeclaredSubscription::name) !=
      0) {
    throw UsageError(quote(subscription.name) + " is declared twice. Keep one of the two.");
  }
  queue.subscriptions.push_back(std::move(subscription));
}

// TOML has only `true` and `false`, but letter case in values is not to matter.
void lower_booleans(std::string& text) {
  const std::string lower = lower_case(text);
  for (const std::string_view key : {"huge_pages", "lock_memory", "grow", "topic", "lossy"}) {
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
    if (find_key(name) != nullptr || name == kSubscriptions) {
      throw UsageError(quote(name) + " belongs to no queue. Put it under a [queues.NAME] line.");
    }
    if (name != "queues") {
      throw UsageError("unknown key " + quote(name) + '.' + suggestion(name, {"queues"}) +
                       " Each queue or topic is a table: [queues.NAME].");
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
    Settings settings{defaults_};
    for_each_entry(*table.as_table(), [&](const toml::key& key, Value value) {
      if (key.str() == kSubscriptions) {
        read_subscriptions(queue, value);
      } else {
        read_option(queue.name, settings, key.str(), value);
      }
    });
    if (found_.faults.size() != faults) return;
    settings.shape.require_consistent(Spelling::toml);
    queue.options = settings.shape.added_to(settings.options);
    validate(name, queue.options);
    require_room_for_subscriptions(queue);
    found_.queues.push_back(std::move(queue));
  }

  void read_option(const std::string& queue, Settings& settings, std::string_view name,
                   Value value) const {
    const Key* key = find_key(name);
    if (key == nullptr) throw unknown_key(queue, name, value.is_table());
    try {
      key->set(settings, value);
    } catch (const UsageError& error) {
      throw UsageError(std::string(name) + ": " + error.what());
    }
    if (key->needs_size) return;
    // On its own, so that the fault gets this line.
    Settings alone{defaults_};
    key->set(alone, value);
    alone.shape.require_consistent(Spelling::toml);
    validate(queue, alone.shape.added_to(alone.options));
  }

  // A table for each, under its name; or an array of names, and of tables that have a name.
  void read_subscriptions(Declaration& queue, Value value) {
    if (const toml::table* by_name = value.as_table()) {
      for_each_entry(*by_name, [&](const toml::key& name, Value table) {
        if (!table.is_table()) throw UsageError(kHowToSubscribe);
        add_subscription(queue, {std::string(name.str()), is_lossy(*table.as_table(), {"lossy"})});
      });
      return;
    }
    if (!value.is_array()) throw UsageError(kHowToSubscribe);
    for (Value item : *value.as_array()) {
      const toml::table* table = item.as_table();
      const toml::node* name = table != nullptr ? table->get("name") : &item;
      if (name == nullptr || !name->is_string()) throw UsageError(kHowToSubscribe);
      add_subscription(queue, {name->as_string()->get(),
                               table != nullptr && is_lossy(*table, {"lossy", "name"})});
    }
  }

  bool is_lossy(const toml::table& subscription, const std::vector<std::string>& keys) {
    bool lossy = false;
    for_each_entry(subscription, [&](const toml::key& key, Value value) {
      if (std::count(keys.begin(), keys.end(), key.str()) == 0) {
        throw UsageError("unknown key " + quote(key.str()) + '.' +
                         (value.is_table() ? " A name with a dot needs quotes."
                                           : " A subscription takes only lossy."));
      }
      if (key.str() == "lossy") lossy = truth_of(value);
    });
    return lossy;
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
