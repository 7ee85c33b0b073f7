#include "tools/common/command.hpp"

#include <fmt/core.h>

#include "bench/harness/placement.hpp"
#include "tools/commands/stress/placement.hpp"
#include "tools/commands/stress/run.hpp"
#include "tools/common/shape.hpp"
#include "tools/common/survey.hpp"
#include "tools/common/text.hpp"
#include "tools/stream/stop_signals.hpp"

namespace qtool {
namespace {

using stress::kFaultNames;

class Stress final : public Command {
  static constexpr std::uint32_t kMostWorkers = 2000;
  static constexpr std::uint32_t kUsualWorkers = 4;

  void declare(Syntax& syntax) override {
    syntax.option("--algorithm", "A", "one of \"qtool algorithms\" (default: scq)",
                  [this](const std::string& word) { shape_.algorithm = word; });
    syntax.number("--producers", "sending processes (default: 4, or 1 where that is the limit)",
                  plan_.producers, 1, kMostWorkers);
    syntax.number("--consumers", "receiving processes (likewise; 2 for each subscription)",
                  plan_.consumers, 1, kMostWorkers);
    syntax.option("--capacity", "N", "messages in the queue (default: 256)",
                  [this](const std::string& word) { shape_.capacity = parse_count(word); });
    syntax.option("--max-message", "SIZE",
                  "messages have from 16 bytes to this (default: 256; with --size, half of that "
                  "and at most 1M)",
                  [this](const std::string& word) { longest_message_ = parse_size(word); });
    syntax.option("--size", "SIZE", "test a sized queue, with messages of mixed lengths",
                  [this](const std::string& word) { shape_.size = parse_size(word); });
    syntax.option("--max-messages", "N", "with --size: the most messages that may wait",
                  [this](const std::string& word) { shape_.max_messages = parse_count(word); });
    syntax.flag("--grow", "with --size: take memory as needed, and give it back", shape_.grow);
    syntax.flag("--topic", "with --size: test a topic, with a ledger for each subscription",
                shape_.topic);
    syntax.option("--subscriptions", "N", "with --topic: the named subscriptions (default: 3)",
                  [this](const std::string& word) {
                    subscriptions_ = parse_number(word, 1, kMostSubscriptions);
                  });
    syntax.option(
        "--lossy", "N",
        "with --topic: how many of those are lossy (default: 1, or 0 if there is only one)",
        [this](const std::string& word) { lossy_ = parse_number(word, 0, kMostSubscriptions); });
    syntax.flag("--sole", "with --size: an end with one process, now the default, is sole",
                is_sole_);
    syntax.number("--format-version", "the newest format to use, as in create",
                  plan_.options.format_version, 1);
    placement_.declare(syntax, plan_);
    syntax.time("--duration", "the least time to run (default: 5s)", plan_.duration);
    syntax.number("--kills", "how many times to SIGKILL a worker and replace it", plan_.kills);
    syntax.number("--stops", "how many times to SIGSTOP a worker for a while", plan_.stops);
    syntax.number("--seed", "for the random choices (default: a new one)", plan_.seed);
    syntax.directory(plan_.options.directory);
    syntax.json(json_);
  }

  int run() override {
    complete_plan();
    catch_stop_signals();
    also_stop_on(SIGPIPE);  // or `qtool stress 2>&1 | head` would leave its queue behind
    const bool is_clean = carry_out();
    if (stop_signal() != 0) die_of(stop_signal());
    return is_clean ? kDone : kFailed;
  }

  void choose_queue() {
    constexpr std::uint64_t kUsualSlots = 256;
    constexpr std::uint64_t kUsualLongest = 256;
    constexpr std::uint64_t kUsualLongestOfSized = 1 << 20;
    shape_.require_consistent(Spelling::command_line);
    if (!shape_.size) {
      shape_.capacity = shape_.capacity.value_or(kUsualSlots);
      shape_.max_message = longest_message_.value_or(kUsualLongest);
    }
    plan_.options = shape_.added_to(plan_.options);
    const shmq_options options = shmq::to_c(plan_.options);
    shmq::require_ok(shmq_validate("stress", &options, nullptr));

    const std::uint64_t limit = shape_.size ? options.size / 2 : options.max_message;
    plan_.longest_message = longest_message_.value_or(std::min(limit, kUsualLongestOfSized));
    if (plan_.longest_message < sizeof(stress::Label)) {
      throw UsageError("--max-message leaves no room for a checksum. Give 16 or more.");
    }
    if (plan_.longest_message > limit) {
      throw UsageError("--max-message is more than half of --size. Lower it, or leave it out.");
    }
  }

  void choose_subscriptions() {
    constexpr std::uint32_t kUsualSubscriptions = 3;
    if (!shape_.topic) {
      if (!subscriptions_ && !lossy_) return;
      throw UsageError("--subscriptions and --lossy are for a topic. Add --topic and --size.");
    }
    plan_.subscriptions = static_cast<std::uint32_t>(subscriptions_.value_or(kUsualSubscriptions));
    plan_.lossy = static_cast<std::uint32_t>(lossy_.value_or(plan_.subscriptions > 1 ? 1 : 0));
    if (plan_.lossy > plan_.subscriptions) {
      throw UsageError(
          fmt::format("--lossy is more than the {}. Lower it, or raise --subscriptions.",
                      counted(plan_.subscriptions, "subscription")));
    }
    if (plan_.consumers == 0) plan_.consumers = (is_sole_ ? 1 : 2) * plan_.subscriptions;
    if (plan_.consumers < plan_.subscriptions) {
      throw UsageError(fmt::format(
          "each of the {} needs a consumer. Raise --consumers, or lower --subscriptions.",
          counted(plan_.subscriptions, "subscription")));
    }
    // Two places for private ones, so that those of the dead have to be used again.
    plan_.options.max_subscriptions = std::min(plan_.subscriptions + 2, kMostSubscriptions);
  }

  void complete_plan() {
    choose_queue();
    choose_subscriptions();
    plan_.algorithm = &algorithm_named(plan_.options.algorithm);
    const std::string_view topology = plan_.algorithm->topology;
    choose_count(plan_.producers, topology != "spsc", "producer");
    choose_count(plan_.consumers, topology == "mpmc", "consumer");
    if (is_sole_) choose_sole_ends();
    placement_.add_to(plan_);
    // So few spare records that those of the dead have to be used again.
    plan_.options.max_peers = plan_.producers + plan_.consumers + (shape_.topic ? 4 : 2);
  }

  void choose_sole_ends() {
    if (!shape_.size) throw UsageError("--sole needs --size: only a sized queue has sole ends.");
    plan_.has_sole_sender = plan_.producers == 1;
    plan_.has_sole_receivers = plan_.consumers == plan_.subscriptions;
    if (plan_.has_sole_sender || plan_.has_sole_receivers) return;
    throw UsageError("--sole needs an end with one process. Leave out --producers or --consumers.");
  }

  void choose_count(std::uint32_t& count, bool allows_many, std::string_view side) const {
    if (count == 0) count = allows_many && !is_sole_ ? kUsualWorkers : 1;
    if (count == 1 || allows_many) return;
    throw UsageError(fmt::format("{} allows one {}. Leave out --{}s, or use scq or vyukov.",
                                 plan_.algorithm->name, side, side));
  }

  [[nodiscard]] bool carry_out() const {
    stress::Run run(plan_);
    report(fmt::format("stressing {} with {} and {}, seed {}", plan_.algorithm->name,
                       counted(plan_.producers, "producer"), counted(plan_.consumers, "consumer"),
                       plan_.seed));
    for (std::chrono::nanoseconds next_report{0}; run.play_round();) {
      const stress::Score& score = run.score();
      if (score.time < next_report) continue;
      // Ever more rarely, so that a long run stays readable.
      next_report = score.time + std::max<std::chrono::nanoseconds>(score.time / 10,
                                                                    std::chrono::milliseconds(900));
      report(fmt::format("{}: {}, {}, {}", format_time(score.time),
                         counted(score.messages, "message"), counted(score.kills, "kill"),
                         counted(score.stops, "stop")));
    }
    show(run);
    return run.ledger().all_faults() == 0;
  }

  void show(const stress::Run& run) const {
    const stress::Score& score = run.score();
    const bool is_clean = run.ledger().all_faults() == 0;
    Json json = Json::object({{"ok", is_clean},
                              {"algorithm", plan_.algorithm->name},
                              {"size", plan_.options.size},
                              {"subscriptions", shape_.topic ? plan_.subscriptions : 0},
                              {"producers", plan_.producers},
                              {"consumers", plan_.consumers},
                              {"sole_sender", plan_.has_sole_sender},
                              {"sole_receivers", plan_.has_sole_receivers},
                              {"numa", plan_.options.numa.empty() ? "none" : plan_.options.numa},
                              {"producer_cpus", shmq::bench::list_of(plan_.producer_cpus)},
                              {"consumer_cpus", shmq::bench::list_of(plan_.consumer_cpus)},
                              {"seed", plan_.seed},
                              {"seconds", std::chrono::duration<double>(score.time).count()}});
    Table table({"", ">"});
    const auto add = [&](const char* key, std::uint64_t count) {
      json.set(key, count);
      table.add({key, std::to_string(count)});
    };
    add("messages", score.messages);
    add("redelivered", score.redelivered);
    if (shape_.topic) add("missed", score.missed);
    add("kills", score.kills);
    add("kills_in_visits", score.kills_in_visits);
    add("stops", score.stops);
    add("recoveries", score.recoveries);
    for (std::size_t kind = 0; kind < kFaultNames.size(); ++kind) {
      add(kFaultNames[kind], run.ledger().faults(kind));
    }
    print(json_ ? json.text() : table.text() + (is_clean ? "OK: no fault was found.\n" : ""));
    if (!is_clean) {
      report(
          "FAILED: the queue broke a promise. Unless another program used the queue or killed a "
          "worker, that is a bug: please report this output and the command.");
    }
  }

  stress::Plan plan_{.options = {}, .seed = std::random_device()()};
  Shape shape_;
  std::optional<std::uint64_t> longest_message_;
  std::optional<std::uint64_t> subscriptions_;
  std::optional<std::uint64_t> lossy_;
  stress::PlacementOptions placement_;
  bool is_sole_ = false;
  bool json_ = false;
};

const Registration<Stress> kStress(
    {"stress", "Load-test a queue of its own, with a ledger and, on request, kills",
     "qtool stress --algorithm vyukov --kills 500 --stops 100\nqtool stress --size 1M --topic "
     "--kills 500",
     "Producers and consumers pass checksummed messages, and enter each in a ledger outside the "
     "queue. About once a second the queue is drained and audited. Kills and stops are spread over "
     "--duration, and the run goes on until all are made. Exit status 1 means that a message was "
     "lost, torn, invented, repeated without a mark, out of order or charged a delivery that it "
     "never had, that room, a peer record or a subscription leaked, that the counters or a lossy "
     "subscription's losses do not add up, or that a worker "
     "crashed or hung. The seed fixes the "
     "random choices, but not how the processes interleave."});

}  // namespace
}  // namespace qtool
