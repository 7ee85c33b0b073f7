// shmq-compare: `qtool bench` with the rivals added, and the project's targets.
#include <fmt/core.h>

#include <algorithm>
#include <cstdio>
#include <fstream>

#include "bench/contenders/contenders.hpp"
#include "bench/contenders/rivals/rivals.hpp"
#include "bench/harness/list.hpp"
#include "bench/harness/placement.hpp"
#include "bench/programs/command.hpp"
#include "bench/programs/targets.hpp"
#include "tools/common/arguments.hpp"
#include "tools/common/help.hpp"
#include "tools/common/text.hpp"

namespace shmq::bench {
namespace {

using namespace std::chrono_literals;
using qtool::UsageError;

// Many short rounds, so that few are lost when the cores move. The time limit ends them.
constexpr std::chrono::nanoseconds kRound = 40ms;
constexpr unsigned kMostRounds = 1000;

// So that a report says what it lacks.
[[maybe_unused]] Contender absent(const char* name, const char* packages) {
  const auto refuse = [packages](const Case&) -> Sample {
    throw Unsupported(fmt::format("it is not built in; install {} and run cmake again", packages));
  };
  return {.name = name,
          .run = refuse,
          .batches = true,
          .lends = true,
          .any_length = true,
          .broadcasts = true};
}

std::vector<Contender> all_contenders() {
  std::vector<Contender> all = built_in_contenders();
  const auto add = [&](const std::vector<Contender>& more) {
    all.insert(all.end(), more.begin(), more.end());
  };
  add({log_limit_contender()});
#ifdef SHMQ_HAVE_AERON
  add(aeron_contenders());
#else
  add({absent("aeron", "Aeron's C client and driver"),
       absent("aeron-shared", "Aeron's C client and driver")});
#endif
#ifdef SHMQ_HAVE_DPDK
  add(dpdk_contenders());
#else
  add({absent("dpdk", "libdpdk-dev"), absent("dpdk-spsc", "libdpdk-dev")});
#endif
#ifdef SHMQ_HAVE_ATOMIC_QUEUE
  add(atomic_queue_contenders());
#else
  add({absent("atomic-queue", "libatomic-queue-dev"),
       absent("atomic-queue-spsc", "libatomic-queue-dev")});
#endif
#ifdef SHMQ_HAVE_ICEORYX
  add({iceoryx_contender()});
#else
  add({absent("iceoryx", "iceoryx and libiceoryx-binding-c-dev")});
#endif
#ifdef SHMQ_HAVE_ICEORYX2
  add(iceoryx2_contenders());
#else
  add({absent("iceoryx2", "iceoryx2's C API"),
       absent("iceoryx2-own", "iceoryx2's C API and benchmark-publish-subscribe")});
#endif
#ifdef SHMQ_HAVE_ZEROMQ
  add({zeromq_contender()});
#else
  add({absent("zeromq", "libzmq3-dev")});
#endif
  return all;
}

std::string experiment_named(const std::string& name) {
  std::string known;
  for (const Experiment& experiment : all_experiments()) {
    if (qtool::lower_case(name) == experiment.name) return experiment.name;
    add_to_list(known, experiment.name);
  }
  throw UsageError(
      fmt::format("there is no row {}.\nChoose among: {}.", qtool::quote(name), known));
}

void write_file(const std::string& path, const std::string& text,
                std::ios::openmode mode = std::ios::trunc) {
  if (path.empty()) return;
  std::ofstream file(path, mode);
  if (!(file << text << std::flush)) fail_system(("write " + qtool::quote(path)).c_str());
}

std::string markdown_of(const Grid& overview, const std::vector<Result>& results) {
  std::string text = describe_machine() + "\n\n" + to_markdown(overview);
  const std::vector<Result> parts = split_by_cores(results);
  for (const Group& group : groups_of(parts)) {
    text += "\n### " + group.title + "\n\n" + to_markdown(grid_of(group));
  }
  return text;
}

class Compare final : public BenchCommand {
 public:
  Compare() : BenchCommand(all_contenders()) {}

  void declare(qtool::Syntax& syntax) override {
    syntax.flag("--targets", "measure and judge the project's targets", targets_);
    syntax.list("--rows", "R,...", "only these of them",
                [this](const std::string& name) { chosen_.push_back(experiment_named(name)); });
    syntax.option("--time", "TIME", "how long to measure each of them",
                  [this](const std::string& word) {
                    time_ = qtool::parse_time(word);
                    if (time_ <= 0s || time_ > 24h)
                      throw UsageError(qtool::quote(word) + " is not from 1 ns to 24 h.");
                  });
    syntax.text("--markdown", "FILE", "also write the targets' tables to a file", markdown_);
    syntax.text("--svg", "FILE", "also write the targets' chart to a file", svg_);
    BenchCommand::declare(syntax);
  }

  int run() override {
    if (!targets_ && chosen_.empty()) {
      if (markdown_.empty() && svg_.empty() && time_ == 0s) return BenchCommand::run();
      throw UsageError("--markdown, --svg and --time are for the targets.\nAdd --targets.");
    }
    require_one_format();
    if (rounds_ > 0 && time_ > 0s)
      throw UsageError("--rounds and --time both end a row.\nLeave out one.");
    if (sole_ || request_ != time_and_place()) {
      throw UsageError("the targets choose their own cases.\nUse --rows, or leave out --targets.");
    }
    // Before the minutes of work, not after.
    for (const std::string& path : {markdown_, svg_}) write_file(path, "", std::ios::app);
    for (const Experiment& experiment : all_experiments()) {
      if (chosen_.empty() || std::count(chosen_.begin(), chosen_.end(), experiment.name) > 0) {
        conduct(experiment);
      }
    }
    publish();
    return qtool::kDone;
  }

 private:
  // The user's choices of these hold for every experiment.
  [[nodiscard]] Request time_and_place() const {
    Request request{.duration = request_.duration};
    request.base.settings = request_.base.settings;
    request.base.producer_side = request_.base.producer_side;
    request.base.consumer_side = request_.base.consumer_side;
    return request;
  }

  [[nodiscard]] Entry entry_for(Case spec) const {
    spec.settings = request_.base.settings;
    spec.settings.duration = request_.duration > 0s ? request_.duration : kRound;
    spec.settings.pin = !no_pin_;
    spec.producer_side = request_.base.producer_side;
    spec.consumer_side = request_.base.consumer_side;
    // A crowd shares two cores, however many the machine has.
    const std::vector<int> cpus = usable_cpus();
    if (spec.producers > 1 && cpus.size() > 2 && spec.producer_side == Side{} &&
        spec.consumer_side == Side{}) {
      spec.producer_side.cpus = spec.consumer_side.cpus = {cpus[0], cpus[1]};
    }
    const auto contender = std::ranges::find(contenders_, spec.contender, &Contender::name);
    if (contender == contenders_.end()) {
      throw Failure(fmt::format("libshmq {} has no {}.\nRun it with the library of this build.",
                                shmq_version(), spec.contender));
    }
    return enter(*contender, spec);
  }

  // Each case once, shmq's first in each table. The targets get the cases as they will run.
  [[nodiscard]] std::vector<Entry> entries_for(std::vector<Target>& targets) const {
    std::vector<Entry> entries;
    const auto add = [&](Case& spec) {
      const Entry entry = entry_for(spec);
      spec = entry.spec;
      if (std::ranges::count(entries, spec, &Entry::spec) > 0) return;
      const auto neighbour =
          std::find_if(entries.rbegin(), entries.rend(),
                       [&](const Entry& other) { return title_of(other.spec) == title_of(spec); });
      entries.insert(neighbour == entries.rend() ? entries.end() : neighbour.base(), entry);
    };
    for (Target& target : targets) add(target.subject);
    for (Target& target : targets) std::ranges::for_each(target.references, add);
    for (Target& target : targets) {
      if (target.limit) add(*target.limit);
    }
    return entries;
  }

  void conduct(Experiment experiment) {
    const Schedule schedule{.rounds = experiment.time > 0s ? kMostRounds : 1,
                            .time_limit = time_ > 0s ? time_ : experiment.time};
    std::vector<Result> results =
        carry_out(entries_for(experiment.targets), schedule, std::string(experiment.name) + ", ");
    for (const Row& row : judge(experiment.targets, results)) rows_.push_back(row);
    if (experiment.charted || !chosen_.empty()) {
      charted_.insert(charted_.end(), results.begin(), results.end());
    }
    for (Result& result : results) result.experiment = experiment.name;
    all_.insert(all_.end(), results.begin(), results.end());
  }

  void publish() const {
    const Grid overview = grid_of(rows_);
    write_file(markdown_, markdown_of(overview, all_));
    write_file(svg_, to_svg(charted_));
    if (json_) return qtool::print(to_json(all_).set("targets", to_json(rows_)).text());
    if (html_) return qtool::print(to_html(all_, overview));
    print_results(all_);
    if (!csv_) qtool::print('\n' + to_text(overview));
  }

  bool targets_ = false;
  std::vector<std::string> chosen_;
  std::chrono::nanoseconds time_{};
  std::string markdown_;
  std::string svg_;
  std::vector<Result> all_;
  std::vector<Result> charted_;
  std::vector<Row> rows_;
};

int run_program(const std::vector<std::string>& arguments) {
  Compare command;
  qtool::Syntax syntax;
  command.declare(syntax);
  if (!qtool::asks_for_help(arguments)) {
    qtool::parse_arguments(syntax, arguments);
    return command.run();
  }
  const std::string help = qtool::help_for(
      {"bench", "Measure shmq beside Aeron, DPDK, atomic_queue, iceoryx2, ZeroMQ and others",
       "shmq-compare --targets --markdown targets.md --svg targets.svg\n"
       "shmq-compare --rows stream,round-trip --time 10s\n"
       "shmq-compare --workload stream --against dpdk --every-setting",
       "It takes the options of qtool bench. docs/benchmarking.md has the method."},
      syntax);
  qtool::print("Usage: shmq-compare " + help.substr(help.find('[')));
  return qtool::kDone;
}

}  // namespace
}  // namespace shmq::bench

int main(int argc, char** argv) {
  try {
    return shmq::bench::run_program({argv + std::min(argc, 1), argv + argc});
  } catch (const std::exception& error) {
    std::fprintf(stderr, "shmq-compare: %s\n", qtool::printable(error.what(), "\n").c_str());
    return dynamic_cast<const qtool::UsageError*>(&error) != nullptr ? qtool::kWrongUsage
                                                                     : qtool::kFailed;
  }
}
