#include "tools/common/command.hpp"

#include <fmt/core.h>

#include "tools/commands/stress/run.hpp"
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
    shmq::Options& options = plan_.options;
    syntax.text("--algorithm", "A", "one of \"qtool algorithms\" (default: scq)",
                options.algorithm);
    syntax.number("--producers", "sending processes (default: 4, or 1 where that is the limit)",
                  plan_.producers, 1, kMostWorkers);
    syntax.number("--consumers", "receiving processes (likewise)", plan_.consumers, 1,
                  kMostWorkers);
    syntax.option("--capacity", "N", "messages in the queue (default: 256)",
                  [&options](const std::string& word) { options.capacity = parse_count(word); });
    syntax.size("--max-message", "messages have from 16 bytes to this (default: 256)",
                options.max_message);
    syntax.time("--duration", "the least time to run (default: 5s)", plan_.duration);
    syntax.number("--kills", "how many times to SIGKILL a worker and replace it", plan_.kills);
    syntax.number("--stops", "how many times to SIGSTOP a worker for a while", plan_.stops);
    syntax.number("--seed", "for the random choices (default: a new one)", plan_.seed);
    syntax.directory(options.directory);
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

  void complete_plan() {
    const shmq_options options = shmq::to_c(plan_.options);
    shmq::require_ok(shmq_validate("stress", &options, nullptr));
    if (options.max_message < sizeof(stress::Label)) {
      throw UsageError("--max-message leaves no room for a checksum. Give 16 or more.");
    }
    plan_.algorithm = &algorithm_named(plan_.options.algorithm);
    const std::string_view topology = plan_.algorithm->topology;
    choose_count(plan_.producers, topology != "spsc", "producer");
    choose_count(plan_.consumers, topology == "mpmc", "consumer");
    // So few spare records that those of the dead have to be used again.
    plan_.options.max_peers = plan_.producers + plan_.consumers + 2;
  }

  void choose_count(std::uint32_t& count, bool allows_many, std::string_view side) const {
    if (count == 0) count = allows_many ? kUsualWorkers : 1;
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
                              {"producers", plan_.producers},
                              {"consumers", plan_.consumers},
                              {"seed", plan_.seed},
                              {"seconds", std::chrono::duration<double>(score.time).count()}});
    Table table({"", ">"});
    const auto add = [&](const char* key, std::uint64_t count) {
      json.set(key, count);
      table.add({key, std::to_string(count)});
    };
    add("messages", score.messages);
    add("redelivered", score.redelivered);
    add("kills", score.kills);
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

  stress::Plan plan_{.seed = std::random_device()()};
  bool json_ = false;
};

const Registration<Stress> kStress(
    {"stress", "Load-test a queue of its own, with a ledger and, on request, kills",
     "qtool stress --algorithm vyukov --kills 500 --stops 100",
     "Producers and consumers pass checksummed messages, and enter each in a ledger outside the "
     "queue. About once a second the queue is drained and audited. Kills and stops are spread over "
     "--duration, and the run goes on until all are made. Exit status 1 means that a message was "
     "lost, torn, invented, repeated without a mark or out of order, that a slot or a peer record "
     "leaked, that the counters disagree, or that a worker crashed or hung. The seed fixes the "
     "random choices, but not how the processes interleave."});

}  // namespace
}  // namespace qtool
