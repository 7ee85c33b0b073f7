#include "tools/common/command.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <map>

#include "tools/commands/apply/config_file.hpp"
#include "tools/commands/apply/declarations.hpp"
#include "tools/commands/apply/differences.hpp"
#include "tools/common/survey.hpp"
#include "tools/common/text.hpp"

namespace qtool {

#ifdef QTOOL_WITHOUT_TOML
Declarations parse_declarations(const std::string&, std::string, const shmq::Options&,
                                const std::vector<std::string>&) {
  throw Failure(
      "this qtool was built without toml++, so it cannot read declarations. Use \"qtool create "
      "--if-missing\", or install toml++ and build qtool again.");
}
#endif

namespace {

enum class Result : std::uint8_t {
  created,
  missing,
  updated,
  incomplete,
  unchanged,
  differs,
  failed
};

const char* name_of(Result result) {
  constexpr std::array kNames{"created",   "missing", "updated", "incomplete",
                              "unchanged", "differs", "failed"};
  return kNames.at(static_cast<std::size_t>(result));
}

const char* wording_of(Result result) {
  if (result == Result::missing) return "would be created";
  return result == Result::incomplete ? "would be updated" : name_of(result);
}

struct Outcome {
  Result result;
  std::vector<Difference> differences{};
  std::string error{};
  std::vector<DeclaredSubscription> new_subscriptions{};
};

std::string as_text(const Declaration& queue, const Outcome& outcome) {
  std::string text = queue.name + ": " + wording_of(outcome.result);
  for (const auto& [name, lossy] : outcome.new_subscriptions) {
    text += fmt::format("\n  new subscription {}{}", name, lossy ? ", lossy" : "");
  }
  for (const Difference& each : outcome.differences) {
    text += fmt::format("\n  {} is {}, declared {}", each.key, printable(each.actual),
                        printable(each.declared));
  }
  return text + '\n';
}

Json as_json(const Declaration& queue, const Outcome& outcome) {
  Json list = Json::array();
  for (const Difference& each : outcome.differences) {
    list.push(
        Json::object({{"key", each.key}, {"actual", each.actual}, {"declared", each.declared}}));
  }
  Json added = Json::array();
  for (const DeclaredSubscription& each : outcome.new_subscriptions) added.push(each.name);
  Json json = Json::object({{"name", queue.name},
                            {"declared_at", queue.place},
                            {"result", name_of(outcome.result)},
                            {"differences", list},
                            {"new_subscriptions", added}});
  if (outcome.result == Result::failed) json.set("error", outcome.error);
  return json;
}

// The same for any two declarations of one queue.
std::string identity_of(const Declaration& queue) {
  std::string folder = queue.options.directory;
  if (const char* chosen = std::getenv("SHMQ_DIR"); folder.empty() && chosen != nullptr) {
    folder = chosen;
  }
  std::error_code ignored;
  return std::filesystem::canonical(folder.empty() ? "/dev/shm" : folder, ignored).string() + '/' +
         queue.name;
}

// A failure still tells which were added before it.
Outcome add_subscriptions(const Declaration& queue, const std::vector<DeclaredSubscription>& wanted,
                          Result if_done) {
  Outcome outcome{if_done};
  if (wanted.empty()) return outcome;
  shmq::Queue topic = open_queue(queue.name, queue.options, SHMQ_ACCESS_MAINTAIN);
  for (const DeclaredSubscription& each : wanted) {
    if (shmq_subscribe(topic.handle(), each.name.c_str(), each.lossy) != SHMQ_OK) {
      return {Result::failed, {}, shmq_last_error(), outcome.new_subscriptions};
    }
    outcome.new_subscriptions.push_back(each);
  }
  return outcome;
}

class Apply final : public Command {
  void declare(Syntax& syntax) override {
    syntax.operands("FILE", "a TOML file, a folder of *.toml, or - for standard input", paths_);
    syntax.flag("--dry-run", "say what would be done, and do nothing", dry_run_);
    syntax.list("--only", "QUEUE", "just this queue, which must be declared",
                [this](const std::string& name) { only_.push_back(plain_name(name)); });
    syntax.json(json_);
    syntax.location(defaults_);
  }

  int run() override {
    const std::vector<Declaration> queues = read_everything();
    if (queues.empty()) report("no queue is declared. Each needs a [queues.NAME] table.");
    int exit_status = kDone;
    Json outcomes = Json::array();
    for (const Declaration& queue : queues) {
      const Outcome outcome = settle(queue);
      if (json_) {
        outcomes.push(as_json(queue, outcome));
      } else {
        print(as_text(queue, outcome));
      }
      if (outcome.result == Result::failed) report(queue.place + ": " + outcome.error);
      if (outcome.result == Result::differs) {
        report(fmt::format(
            "{}: {} exists with other settings, and is left as it is. Change the declaration, or "
            "drain {} and apply again.",
            queue.place, quote(queue.name),
            outcome.differences.front().key.starts_with("subscriptions.")
                ? "the subscription, remove it (qtool unsubscribe)"
                : "the queue, remove it (qtool rm)"));
      }
      if (outcome.result >= Result::differs) exit_status = kFailed;
    }
    if (json_) print(outcomes.text());
    return exit_status;
  }

  [[nodiscard]] std::vector<Declaration> read_everything() const {
    std::vector<Declaration> queues;
    std::vector<std::string> faults;
    std::map<std::string, std::string> places;
    for (const std::string& path : config_files(paths_)) {
      Declarations file;
      try {
        file = parse_declarations(path, read_config(path), defaults_, only_);
      } catch (const UsageError& error) {
        file.faults = {error.what()};
      }
      faults.insert(faults.end(), file.faults.begin(), file.faults.end());
      for (Declaration& queue : file.queues) {
        const auto [first, is_new] = places.emplace(identity_of(queue), queue.place);
        if (!is_new) {
          faults.push_back(fmt::format("{}: {} is also declared at {}. Keep one of the two.",
                                       queue.place, quote(queue.name), first->second));
        }
        queues.push_back(std::move(queue));
      }
    }
    for (const std::string& fault : faults) report(fault);
    if (!faults.empty()) throw UsageError("nothing was created.");
    for (const std::string& name : only_) {
      if (std::any_of(queues.begin(), queues.end(), [&](auto& q) { return q.name == name; }))
        continue;
      throw Failure(fmt::format("{0} is not declared. Add a table [queues.{0}].", quote(name)));
    }
    return queues;
  }

  [[nodiscard]] Outcome settle(const Declaration& queue) const {
    try {
      if (dry_run_) {
        // Unlike opening the queue, this tells a missing folder from a missing queue.
        const std::vector<std::string> names = queue_names(queue.options.directory);
        if (std::count(names.begin(), names.end(), queue.name) == 0) {
          return {.result = Result::missing, .new_subscriptions = queue.subscriptions};
        }
      } else {
        const shmq_options options = shmq::to_c(queue.options);
        const shmq_status status = shmq_create(queue.name.c_str(), &options, nullptr);
        if (status == SHMQ_OK)
          return add_subscriptions(queue, queue.subscriptions, Result::created);
        if (status != SHMQ_EXISTS) shmq::require_ok(status);
      }
      const shmq::Queue existing = open_queue(queue.name, queue.options, SHMQ_ACCESS_READ);
      const Subscriptions subscriptions = existing.subscriptions();
      std::vector<Difference> found = differences(existing.stats(), subscriptions, queue);
      if (!found.empty()) return {Result::differs, std::move(found)};
      const auto missing = missing_subscriptions(subscriptions, queue);
      if (missing.empty()) return {Result::unchanged};
      if (dry_run_) return {.result = Result::incomplete, .new_subscriptions = missing};
      return add_subscriptions(queue, missing, Result::updated);
    } catch (const shmq::Error& error) {
      return {Result::failed, {}, error.what()};
    }
  }

  std::vector<std::string> paths_;
  std::vector<std::string> only_;
  shmq::Options defaults_;
  bool dry_run_ = false;
  bool json_ = false;
};

const Registration<Apply> kApply(
    {"apply", "Create the queues that TOML files declare", "qtool apply --dry-run /etc/shmq",
     "Each [queues.NAME] table takes size, max_messages, grow, topic, history, max_subscriptions, "
     "subscriptions, algorithm, capacity, max_message, max_peers, mode, owner, group, numa, "
     "huge_pages, lock_memory, format_version and directory. "
     "Every file is checked before anything is created. A topic that exists gets the declared "
     "subscriptions that it lacks. "
     "Nothing else is ever changed: if a queue differs, apply says how, goes on with the others, "
     "and exits with status 1."});

}  // namespace
}  // namespace qtool
