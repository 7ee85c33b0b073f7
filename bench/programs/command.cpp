#include "bench/programs/command.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>

#include "bench/harness/list.hpp"
#include "bench/harness/payload.hpp"
#include "bench/harness/placement.hpp"
#include "bench/harness/workload_table.hpp"
#include "bench/programs/checks.hpp"
#include "bench/reports/report.hpp"
#include "bench/workloads/queue.hpp"
#include "tools/common/text.hpp"

namespace shmq::bench {
namespace {

using qtool::Syntax;
using qtool::UsageError;
using Word = const std::string&;

constexpr unsigned kDefaultRounds = 5;
constexpr std::uint64_t kMostSize = 1 << 30;
constexpr std::uint64_t kBillion = 1'000'000'000;
constexpr std::chrono::hours kLongestPass{1};

template <class T>
void add_once(std::vector<T>& values, const T& value) {
  if (std::find(values.begin(), values.end(), value) == values.end()) values.push_back(value);
}

template <class T>
Syntax::Setter numbers(std::vector<T>& values, std::uint64_t max) {
  return [&values, max](Word word) {
    values.push_back(static_cast<T>(qtool::parse_number(word, 1, max)));
  };
}

Workload parse_workload(Word word) {
  std::string known;
  for (const WorkloadInfo& info : all_workloads()) {
    if (qtool::lower_case(word) == info.name) return info.workload;
    add_to_list(known, info.name);
  }
  throw UsageError(
      fmt::format("there is no workload {}.\nChoose among: {}.", qtool::quote(word), known));
}

shmq_wait_policy parse_wait_policy(Word word) {
  for (const shmq_wait_policy policy : {SHMQ_WAIT_ADAPTIVE, SHMQ_WAIT_SPIN, SHMQ_WAIT_SLEEP}) {
    if (qtool::lower_case(word) == name_of(policy)) return policy;
  }
  throw UsageError(qtool::quote(word) + " is not adaptive, spin or sleep.");
}

std::size_t parse_message_size(Word word) {
  const std::uint64_t size = qtool::parse_size(word);
  if (size < sizeof(Tag) || size > kMostSize) {
    throw UsageError(qtool::quote(word) +
                     " is not from 8 B, which a message needs to be verified, to 1 GiB.");
  }
  return size;
}

// As in `qtool create`, so that 64k is a capacity.
std::uint64_t parse_capacity(Word word) {
  const std::uint64_t capacity = qtool::parse_size(word);
  if (capacity < 1 || capacity > kMostCapacity) {
    throw UsageError(fmt::format("{} is not from 1 to {}.", qtool::quote(word), kMostCapacity));
  }
  return capacity;
}

std::uint64_t parse_queue_size(Word word) {
  const std::uint64_t size = qtool::parse_size(word);
  if (size < kLeastQueueSize || size > kMostQueueSize) {
    throw UsageError(qtool::quote(word) + " is not from 64 KiB to 64 GiB.");
  }
  return size;
}

Syntax::Setter pass_length(std::chrono::nanoseconds& length, std::chrono::nanoseconds least) {
  return [&length, least](Word word) {
    length = qtool::parse_time(word);
    if (length >= least && length <= kLongestPass) return;
    throw UsageError(
        fmt::format("{} is not from {} to 1 h.", qtool::quote(word), qtool::format_time(least)));
  };
}

auto as_usage(auto action) {
  try {
    return action();
  } catch (const BadRequest& error) {
    throw UsageError(error.what());
  }
}

int parse_node(Word word, const std::vector<int>& nodes) {
  const auto node = static_cast<int>(qtool::parse_number(word, 0, INT32_MAX));
  as_usage([&] { require_node(node, nodes); });
  return node;
}

Syntax::Setter cpus_of(Side& side) {
  return [&side](Word word) { side = {.cpus = as_usage([&] { return parse_cpus(word); })}; };
}

Syntax::Setter node_of(Side& side) {
  return [&side](Word word) { side = {.cpus = {}, .node = parse_node(word, cpu_nodes())}; };
}

}  // namespace

ProgressLine::~ProgressLine() {
  if (!stage_.empty() && isatty(STDERR_FILENO) != 0) std::fputs("\r\033[K", stderr);
}

void ProgressLine::operator()(const std::string& stage, const Case& next) {
  if (isatty(STDERR_FILENO) != 0) {
    std::fprintf(stderr, "\r\033[K%s%s: %s on %s", prefix_.c_str(), stage.c_str(),
                 info_of(next.workload).name, next.contender.c_str());
  } else if (stage != stage_) {
    std::fprintf(stderr, "%s%s\n", prefix_.c_str(), stage.c_str());
  }
  stage_ = stage;
}

void BenchCommand::declare_cases(Syntax& syntax) {
  Request& ask = request_;
  syntax.list("--workload", "W,...", "what to measure (default: stream,round-trip)",
              [&ask](Word word) { add_once(ask.workloads, parse_workload(word)); });
  syntax.list("--algorithm", "A,...", "shmq's algorithms, or all (default: log,scq,vyukov,spsc)",
              [&ask](Word word) { ask.algorithms.push_back(qtool::lower_case(word)); });
  syntax.list("--against", "C,...", "what to compare them with, or none (default: all)",
              [&ask](Word word) { ask.against.push_back(qtool::lower_case(word)); });
  syntax.list("--size", "SIZE,...", "bytes in a message (default: 64)",
              [&ask](Word word) { add_once(ask.sizes, parse_message_size(word)); });
  syntax.list("--queue-size", "SIZE,...", "bytes in a sized queue (default: 16MiB)",
              [&ask](Word word) { add_once(ask.rooms, parse_queue_size(word)); });
  syntax.list("--subscriptions", "N,...", "measure a topic, with a consumer for each of these",
              numbers(ask.subscriptions, kMostSubscriptions));
  syntax.list("--capacity", "N,...", "messages in a queue of slots (default: 1024)",
              [&ask](Word word) { add_once(ask.capacities, parse_capacity(word)); });
  syntax.list("--batch", "N,...", "messages in a call (default: 1)", numbers(ask.batches, 1 << 16));
  syntax.list("--producers", "N,...", "sending processes (default: 1)",
              numbers(ask.producers, kMostProcesses));
  syntax.list("--consumers", "N,...", "receiving processes, paired with --producers (default: 1)",
              numbers(ask.consumers, kMostProcesses));
  syntax.list("--workers", "N,...", "processes that do both, in the workloads that have them",
              numbers(ask.workers, kMostProcesses));
  syntax.list("--rate", "N,...", "messages offered each second; selects the latency workload",
              numbers(ask.rates, kBillion));
  syntax.list("--wait-policy", "P,...", "adaptive (default), spin or sleep",
              [&ask](Word word) { add_once(ask.wait_policies, parse_wait_policy(word)); });
  syntax.list("--holders", "N,...", "in idle: other peers, which each hold a message",
              numbers(ask.holders, kMostProcesses));
  syntax.list("--resident", "SIZE,...", "in redelivery: the memory of the consumer that is killed",
              [&ask](Word word) { add_once(ask.residents, qtool::parse_size(word)); });
}

void BenchCommand::declare_calls(Syntax& syntax) {
  Request& ask = request_;
  syntax.flag("--sole", "give each end of a sized queue to one handle", sole_);
  syntax.flag("--sole-sender", "the same for the sender's end only", ask.base.sole_sender);
  syntax.flag("--sole-receiver", "the same for the receiver's end only", ask.base.sole_receiver);
  syntax.flag("--poll", "receive with shmq_poll, up to 256 messages in a call", ask.base.polls);
  syntax.flag("--cxx", "receive with the C++ loop over Queue::receive()", ask.base.cxx);
  syntax.flag("--threads", "let a second thread use each handle first", ask.base.threads);
  syntax.flag("--zero-copy", "write and read messages in place", ask.base.zero_copy);
  syntax.flag("--acquire", "send copies, but read in place", ask.base.acquires);
  syntax.flag("--first-line", "touch only the first 64 bytes of a message", ask.base.first_line);
}

void BenchCommand::declare_placement(Syntax& syntax) {
  Case& base = request_.base;
  syntax.option("--producer-cpus", "CPUS", "where producers and workers run, such as 0,2-5",
                cpus_of(base.producer_side));
  syntax.option("--consumer-cpus", "CPUS", "where consumers run", cpus_of(base.consumer_side));
  syntax.option("--producer-node", "NODE", "run producers and workers on this NUMA node",
                node_of(base.producer_side));
  syntax.option("--consumer-node", "NODE", "run consumers on this NUMA node",
                node_of(base.consumer_side));
  syntax.option("--numa", "NODE", "place the queue: a node, local, interleave or none",
                [&base](Word word) {
                  base.numa = qtool::lower_case(word);
                  if (base.numa == "none") base.numa.clear();
                  if (word.find_first_not_of("0123456789") == std::string::npos) {
                    parse_node(word, memory_nodes());
                  }
                });
  syntax.flag("--numa-matrix", "measure every producer, consumer and memory node",
              request_.numa_matrix);
  syntax.flag("--no-pin", "let the scheduler move the processes", no_pin_);
}

void BenchCommand::declare(Syntax& syntax) {
  using namespace std::chrono_literals;
  Case& base = request_.base;
  syntax.operand("NAME", "an existing queue to measure, empty and without peers", base.queue,
                 qtool::Need::optional);
  declare_cases(syntax);
  declare_calls(syntax);
  syntax.number("--rounds", "times to measure each case (default: 5)", rounds_, 1, 10'000);
  syntax.option("--duration", "TIME", "length of a round (default: 100ms)",
                pass_length(request_.duration, 1ms));
  syntax.option("--warm-up", "TIME", "unmeasured time before each round (default: 20ms)",
                pass_length(base.settings.warm_up, 0ms));
  syntax.number("--operations", "length of a round, in the workloads that count", base.operations,
                1, kBillion);
  declare_placement(syntax);
  syntax.flag("--perf", "report performance counters for each message", base.settings.perf);
  syntax.flag("--every-setting", "show each setting of a rival, not only its best", every_setting_);
  syntax.json(json_);
  syntax.flag("--csv", "print CSV", csv_);
  syntax.flag("--html", "print a self-contained page with charts", html_);
  syntax.flag("--quiet", "show no progress", quiet_);
  syntax.directory(base.settings.directory);
}

std::vector<Result> BenchCommand::carry_out(std::vector<Entry> entries, Schedule schedule,
                                            const std::string& label) const {
  for (Entry& entry : entries) entry.spec.settings.pin = !no_pin_;
  if (rounds_ > 0) {
    schedule.rounds = rounds_;
    schedule.time_limit = {};
  }
  schedule.every_setting = every_setting_;
  ProgressLine progress(label);
  if (!quiet_) schedule.progress = std::ref(progress);
  return measure(entries, schedule);
}

void BenchCommand::require_one_format() const {
  if (int{json_} + int{csv_} + int{html_} > 1) {
    throw UsageError("there is room for one output format.\nLeave out the others.");
  }
}

void BenchCommand::print_results(const std::vector<Result>& results) const {
  if (json_) return qtool::print(to_json(results).text());
  if (html_) return qtool::print(to_html(results));
  if (!csv_) return qtool::print(to_text(results));
  qtool::print(to_csv(results));
  // CSV has no place for these.
  for (const Group& group : groups_of(results)) {
    for (const std::string& note : grid_of(group).notes) qtool::report(note);
  }
  if (!request_.base.settings.perf) return;
  for (const std::string& remark : remarks_on(results)) qtool::report(remark);
}

int BenchCommand::run() {
  require_one_format();
  if (sole_) request_.base.sole_sender = request_.base.sole_receiver = true;
  const Case& base = request_.base;
  if ((html_ && base.queue.ends_with(".html")) || (csv_ && base.queue.ends_with(".csv")) ||
      (json_ && base.queue.ends_with(".json"))) {
    throw UsageError("the report goes to standard output.\nPut > before the name of the file.");
  }
  if (request_.numa_matrix &&
      (base.producer_side != Side{} || base.consumer_side != Side{} || !base.numa.empty())) {
    throw UsageError("--numa-matrix chooses the nodes itself.\nLeave out the other placements.");
  }
  as_usage([&] { require_all_used(request_); });
  const std::vector<Result> results =
      carry_out(as_usage([&] { return plan(request_, contenders_); }), {.rounds = kDefaultRounds});
  if (std::all_of(results.begin(), results.end(),
                  [](const Result& result) { return result.rounds.empty(); })) {
    throw Failure(fmt::format("nothing could be measured. {}: {}", results.front().spec.contender,
                              results.front().skipped));
  }
  print_results(results);
  return qtool::kDone;
}

}  // namespace shmq::bench
