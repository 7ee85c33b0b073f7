// shmq-compare: `qtool bench` with the packaged rivals added, and the project's targets.
#include <fmt/core.h>

#include <algorithm>
#include <cstdio>
#include <fstream>
#include <list>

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

using qtool::UsageError;

// So that a report says what it lacks.
[[maybe_unused]] Contender absent(const char* name, const char* packages) {
  const auto refuse = [packages](const Case&) -> Sample {
    throw Unsupported(fmt::format("it is not built in; install {} and run cmake again", packages));
  };
  return {.name = name, .run = refuse, .batches = true, .lends = true};
}

std::vector<Contender> all_contenders() {
  std::vector<Contender> all = built_in_contenders();
  const auto add = [&](const std::vector<Contender>& more) {
    all.insert(all.end(), more.begin(), more.end());
  };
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
#ifdef SHMQ_HAVE_ZEROMQ
  add({zeromq_contender()});
#else
  add({absent("zeromq", "libzmq3-dev")});
#endif
  return all;
}

const Experiment* find_experiment(const std::string& name) {
  std::string known;
  for (const Experiment& experiment : all_experiments()) {
    if (qtool::lower_case(name) == experiment.name) return &experiment;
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
  for (const Group& group : groups_of(results)) {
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
                [this](const std::string& name) { chosen_.push_back(find_experiment(name)); });
    syntax.text("--markdown", "FILE", "also write the targets' tables to a file", markdown_);
    syntax.text("--svg", "FILE", "also write the targets' chart to a file", svg_);
    BenchCommand::declare(syntax);
  }

  int run() override {
    if (!targets_ && chosen_.empty()) {
      if (markdown_.empty() && svg_.empty()) return BenchCommand::run();
      throw UsageError("--markdown and --svg are for the targets.\nAdd --targets.");
    }
    require_one_format();
    if (request_ != applied_to({})) {
      throw UsageError("the targets choose their own cases.\nUse --rows, or leave out --targets.");
    }
    // Before the minutes of work, not after.
    for (const std::string& path : {markdown_, svg_}) write_file(path, "", std::ios::app);
    for (const Experiment& experiment : all_experiments()) {
      if (chosen_.empty() || std::count(chosen_.begin(), chosen_.end(), &experiment) > 0) {
        conduct(experiment);
      }
    }
    publish();
    return qtool::kDone;
  }

 private:
  // The user's choices of time and place hold for every experiment.
  [[nodiscard]] Request applied_to(Request request) const {
    request.duration = request_.duration;
    request.base.settings = request_.base.settings;
    request.base.producer_side = request_.base.producer_side;
    request.base.consumer_side = request_.base.consumer_side;
    return request;
  }

  void conduct(const Experiment& experiment) {
    Request request = applied_to(experiment.request);
    // A crowd shares two cores, however many the machine has.
    if (!request.producers.empty() && request.base.producer_side == Side{} &&
        request.base.consumer_side == Side{}) {
      std::vector<int> cpus = usable_cpus();
      if (cpus.size() > 2) {
        request.base.producer_side.cpus = request.base.consumer_side.cpus = {cpus[0], cpus[1]};
      }
    }
    const std::vector<Result>& results = kept_.emplace_back(
        carry_out(request, experiment.rounds, std::string(experiment.name) + ", "));
    for (const Row& row : experiment.judge(results)) rows_.push_back(row);
    for (const Group& group : groups_of(results)) {
      if (experiment.charted || !chosen_.empty()) charts_.push_back(group);
    }
  }

  void publish() const {
    std::vector<Result> all;
    for (const auto& results : kept_) all.insert(all.end(), results.begin(), results.end());
    const Grid overview = grid_of(rows_);
    write_file(markdown_, markdown_of(overview, all));
    write_file(svg_, to_svg(charts_));
    if (json_) return qtool::print(to_json(all).set("targets", to_json(rows_)).text());
    if (html_) return qtool::print(to_html(all, overview));
    print_results(all);
    if (!csv_) qtool::print('\n' + to_text(overview));
  }

  bool targets_ = false;
  std::vector<const Experiment*> chosen_;
  std::string markdown_;
  std::string svg_;
  std::list<std::vector<Result>> kept_;
  std::vector<Row> rows_;
  std::vector<Group> charts_;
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
      {"bench", "Measure shmq beside DPDK, atomic_queue, iceoryx, ZeroMQ and the baselines",
       "shmq-compare --targets --markdown targets.md --svg targets.svg\n"
       "shmq-compare --rows stream,round-trip\n"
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
