#include "bench/programs/targets.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "tools/common/units.hpp"

namespace shmq::bench {
namespace {

using Results = std::vector<Result>;
using Rows = std::vector<Row>;
using Names = std::vector<std::string>;

constexpr std::size_t kMiB = 1 << 20;

// scq and vyukov take many producers and consumers, so they meet the rivals' modes that do.
const Names& rivals() {
  static const Names kRivals{"dpdk",  "atomic-queue", "iceoryx",  "zeromq",
                             "boost", "pipe",         "posix-mq", "unix-socket"};
  return kRivals;
}

Names rivals_and(const Names& more) {
  Names names = rivals();
  names.insert(names.end(), more.begin(), more.end());
  return names;
}

bool ran(const Result* result) { return result != nullptr && !result->rounds.empty(); }

const Result* best_of(const Group& group, const Names& names) {
  const Result* best = nullptr;
  for (const Result* result : group.results) {
    if (std::count(names.begin(), names.end(), result->spec.contender) == 0) continue;
    if (best == nullptr || result->beats(*best)) best = result;
  }
  return best;
}

Row compare(const Group& group, const std::string& algorithm, const std::string& what,
            const Names& rivals, std::optional<double> target = {}) {
  const bool complete = std::all_of(rivals.begin(), rivals.end(), [&](const std::string& rival) {
    return ran(best_of(group, {rival}));
  });
  return {algorithm + ' ' + what, best_of(group, {algorithm}), best_of(group, rivals), target,
          complete};
}

Rows judge_stream(const Results& results) {
  const Group group = groups_of(results).front();
  return {compare(group, "scq", "stream", rivals(), 2.5),
          compare(group, "vyukov", "stream", rivals(), 4),
          compare(group, "spsc", "stream", rivals_and({"atomic-queue-spsc"}), 8),
          compare(group, "spsc", "stream", {"dpdk-spsc"})};
}

Rows judge_round_trip(const Results& results) {
  const Group group = groups_of(results).front();
  return {compare(group, "vyukov", "round trip", {"floor"}, 1.5),
          compare(group, "spsc", "round trip", {"floor"}, 1.5),
          compare(group, "scq", "round trip", {"dpdk"}, 1)};
}

Rows judge_batch(const Results& results) {
  const Group group = groups_of(results).front();
  const std::string better = best_of(group, {"scq", "vyukov"})->spec.contender;
  return {compare(group, better, "batches of 32", {"dpdk"}, 1),
          compare(group, better == "scq" ? "vyukov" : "scq", "batches of 32", {"dpdk"})};
}

// Each algorithm in the second group, beside itself in the first.
Rows beside_itself(const Results& results, const char* what, std::optional<double> target) {
  const std::vector<Group> groups = groups_of(results);
  Rows rows;
  for (const Result* result : groups.back().results) {
    const std::string& name = result->spec.contender;
    rows.push_back({name + ' ' + what, result, best_of(groups.front(), {name}), target});
  }
  return rows;
}

Rows judge_zero_copy(const Results& results) {
  return beside_itself(results, "zero-copy round trip, 1 MiB to 64 B", 1.2);
}

Rows judge_capacity(const Results& results) {
  return beside_itself(results, "stream, capacity 16384 to 1024", {});
}

// Each algorithm in each group, beside the best of the rest.
Rows beside_the_rest(const Results& results, std::string (*what)(const Case&),
                     std::optional<double> target) {
  Rows rows;
  for (const Group& group : groups_of(results)) {
    Names rivals;
    for (const Result* result : group.results) {
      if (!result->contender->is_shmq) rivals.push_back(result->spec.contender);
    }
    for (const Result* result : group.results) {
      if (!result->contender->is_shmq) continue;
      rows.push_back(compare(group, result->spec.contender, what(result->spec), rivals, target));
    }
  }
  return rows;
}

std::string sides_of(const Case& spec) {
  return fmt::format("stream, {} producers and {} consumers", spec.producers, spec.consumers);
}

Rows judge_crowd(const Results& results) { return beside_the_rest(results, sides_of, 2); }
Rows judge_peers(const Results& results) { return beside_the_rest(results, sides_of, {}); }

Rows judge_wake(const Results& results) {
  return beside_the_rest(results, [](const Case&) { return std::string("waking a consumer"); }, 1);
}

Rows judge_sizes(const Results& results) {
  return beside_the_rest(results,
                         [](const Case& spec) {
                           return (spec.zero_copy ? "zero-copy stream, " : "stream, ") +
                                  qtool::format_size(spec.size);
                         },
                         {});
}

Rows judge_memory(const Results& results) {
  const Result& worst = *std::max_element(
      results.begin(), results.end(), [](const Result& a, const Result& b) { return a.beats(b); });
  return {{"worst overhead of a slot: " + worst.spec.contender, &worst, nullptr, 128}};
}

std::string figure_of(const Result* result) {
  if (!ran(result)) return "";
  const Metric& metric = result->headline();
  return format_value(metric, result->summary().median) + (metric.higher_is_better() ? "/s" : "");
}

std::vector<std::string> cells_of(const Row& row) {
  const std::optional<Summary> measured = row.measured();
  if (!measured) return {row.name, "", "", "", row.verdict(), figure_of(row.subject), "", ""};
  const char* unit = row.reference != nullptr ? "x" : " B";
  const char* sense = row.subject->headline().higher_is_better() ? "at least" : "at most";
  return {row.name,
          row.target ? fmt::format("{} {:g}{}", sense, *row.target, unit) : "",
          fmt::format("{:.2f}{}", measured->median, unit),
          row.reference != nullptr ? fmt::format("{:.2f} to {:.2f}", measured->low, measured->high)
                                   : "",
          row.verdict(),
          figure_of(row.subject),
          row.reference != nullptr ? row.reference->spec.contender : "",
          figure_of(row.reference)};
}

}  // namespace

std::optional<Summary> Row::measured() const {
  if (!ran(subject)) return {};
  if (reference == nullptr) return subject->summary();
  if (!ran(reference)) return {};
  std::vector<double> ratios = subject->values(subject->headline());
  const std::vector<double> others = reference->values(reference->headline());
  for (std::size_t round = 0; round < ratios.size(); ++round) ratios[round] /= others[round];
  return summarize(ratios);
}

std::string Row::verdict() const {
  const std::optional<Summary> summary = measured();
  if (!summary) return "not measured";
  if (!target) return "";
  const bool met = subject->headline().higher_is_better() ? summary->median >= *target
                                                          : summary->median <= *target;
  if (!met) return "missed";
  return complete ? "met" : "unproven";
}

std::span<const Experiment> all_experiments() {
  using enum Workload;
  const Names many{"scq", "vyukov"};
  Case zero_copy;
  zero_copy.zero_copy = true;
  Case first_line = zero_copy;
  first_line.first_line = true;
  // clang-format off
  static const Experiment kAll[] = {
      {"stream", {.workloads = {stream}}, 7, true, judge_stream},
      {"round-trip", {.workloads = {round_trip}}, 7, true, judge_round_trip},
      {"batch", {.workloads = {stream}, .algorithms = many, .against = {"dpdk"}, .batches = {32}},
       7, true, judge_batch},
      {"zero-copy", {.workloads = {round_trip}, .algorithms = {"scq"}, .against = {"none"},
                     .sizes = {64, kMiB}, .base = first_line},
       3, false, judge_zero_copy},
      {"crowd", {.workloads = {stream}, .algorithms = many, .against = {"boost"}, .producers = {4},
                 .consumers = {4}},
       7, true, judge_crowd},
      {"wake", {.workloads = {wake}, .against = {"pipe"}}, 5, true, judge_wake},
      {"memory", {.workloads = {memory}, .algorithms = {"all"}}, 1, false, judge_memory},
      {"sizes", {.workloads = {stream}, .against = rivals(), .sizes = {8, 48, 1024, kMiB / 16}},
       3, false, judge_sizes},
      {"large", {.workloads = {stream}, .against = {"iceoryx"}, .sizes = {kMiB / 16},
                 .base = zero_copy},
       3, false, judge_sizes},
      {"capacity", {.workloads = {stream}, .against = {"none"}, .capacities = {1024, 16384}},
       5, false, judge_capacity},
      {"peers", {.workloads = {stream}, .algorithms = many, .against = {"boost", "pipe"},
                 .producers = {10, 40}, .consumers = {10, 40}},
       3, false, judge_peers},
  };
  // clang-format on
  return kAll;
}

Grid grid_of(const std::vector<Row>& rows) {
  Grid grid{{{"case", "target", "measured", "spread", "verdict", "shmq", "beside", "its figure"}},
            {false, false, true, true, false, true, false, true}};
  for (const bool with_target : {true, false}) {
    for (const Row& row : rows) {
      if (row.target.has_value() == with_target) grid.rows.push_back(cells_of(row));
    }
  }
  grid.notes = {"Each ratio is the median of the ratios within interleaved rounds."};
  return grid;
}

qtool::Json to_json(const std::vector<Row>& rows) {
  qtool::Json all = qtool::Json::array();
  for (const Row& row : rows) {
    qtool::Json json = qtool::Json::object({{"name", row.name}, {"verdict", row.verdict()}});
    if (row.target) json.set("target", *row.target);
    if (row.reference != nullptr) json.set("beside", row.reference->spec.contender);
    if (const auto measured = row.measured()) {
      json.set("median", measured->median).set("low", measured->low).set("high", measured->high);
    }
    all.push(json);
  }
  return all;
}

}  // namespace shmq::bench
