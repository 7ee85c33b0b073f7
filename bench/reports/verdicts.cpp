#include "bench/reports/verdicts.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace shmq::bench {
namespace {

// With --every-setting a case has several results.
std::optional<Result> best_result(const std::vector<Case>& cases, Cores cores,
                                  const std::vector<Result>& results) {
  std::optional<Result> best;
  for (const Result& result : results) {
    Case spec = result.spec;
    spec.tuning = 0;
    if (std::ranges::count(cases, spec) == 0) continue;
    const Result part = result.on(cores);
    if (!part.rounds.empty() && (!best || part.beats(*best))) best = part;
  }
  return best;
}

std::vector<double> ratios_within_rounds(const Result& ours, const Metric& our_metric,
                                         const Result& theirs, const Metric& their_metric) {
  std::vector<double> ratios;
  for (const Round& round : ours.rounds) {
    const auto other = std::ranges::find(theirs.rounds, round.number, &Round::number);
    if (other == theirs.rounds.end()) continue;
    const auto above = value_in(round.sample, our_metric);
    const auto below = value_in(other->sample, their_metric);
    if (above && below) ratios.push_back(*above / *below);
  }
  return ratios;
}

std::string figure_of(const Result& result, const Metric& metric) {
  const bool per_second = metric.higher_is_better() && &metric != &metric::kByteRate;
  return format_value(metric, summarize(result.values(metric)).median) + (per_second ? "/s" : "");
}

std::optional<double> share_of_limit(const Result& subject, const Case& limit, Cores cores,
                                     const std::vector<Result>& results) {
  const auto best = best_result({limit}, cores, results);
  if (!best) return {};
  const std::vector<double> ratios =
      ratios_within_rounds(subject, metric::kMessageRate, *best, metric::kMessageRate);
  if (ratios.empty()) return {};
  return summarize(ratios).median;
}

std::optional<Row> judge_on(Cores cores, const Target& target, const std::vector<Result>& results) {
  const auto subject = best_result({target.subject}, cores, results);
  if (!subject) return {};
  const Metric& metric = target.metric != nullptr ? *target.metric : subject->headline();
  std::vector<double> values = subject->values(metric);
  if (values.empty()) return {};
  Row row{.name = target.name, .cores = cores, .bound = target.bound};
  row.figure = figure_of(*subject, metric);
  if (target.limit) row.of_limit = share_of_limit(*subject, *target.limit, cores, results);

  if (const auto reference = best_result(target.references, cores, results)) {
    values = ratios_within_rounds(*subject, metric, *reference, metric);
    row.beside = reference->spec.contender;
    row.its_figure = figure_of(*reference, metric);
  } else if (!target.references.empty()) {
    values.clear();
    row.beside = target.references.front().contender;
  }
  if (target.as_cost) std::ranges::for_each(values, [](double& value) { value = 1 / value; });
  row.rounds = values.size();
  if (!values.empty()) row.measured = summarize(values);

  const bool at_least = metric.higher_is_better() && !target.as_cost;
  if (target.bound) {
    row.target = (at_least ? "at least " : "at most ") +
                 (row.beside.empty() ? format_value(metric, *target.bound)
                                     : fmt::format("{:g}x", *target.bound));
  }
  if (!row.measured) {
    row.verdict = "not measured";
  } else if (target.bound) {
    const double median = row.measured->median;
    const bool met = at_least ? median >= *target.bound : median <= *target.bound;
    const bool complete = std::ranges::all_of(target.references, [&](const Case& reference) {
      return best_result({reference}, cores, results).has_value();
    });
    if (met) {
      row.verdict = complete ? "met" : "unproven";
    } else {
      row.verdict = row.of_limit.value_or(0) >= kEnoughOfLimit ? "waived" : "missed";
    }
  }
  return row;
}

std::vector<std::string> cells_of(const Row& row) {
  const bool is_ratio = row.measured && !row.beside.empty();
  return {row.name,
          row.cores == Cores::unknown ? "" : name_of(row.cores),
          row.target,
          is_ratio ? fmt::format("{:.2f}x", row.measured->median) : "",
          is_ratio && row.rounds > 1
              ? fmt::format("{:.2f} to {:.2f}", row.measured->low, row.measured->high)
              : "",
          std::to_string(row.rounds),
          row.verdict,
          row.figure,
          row.beside,
          row.its_figure,
          row.of_limit ? fmt::format("{:.2f}x", *row.of_limit) : ""};
}

}  // namespace

std::vector<Row> judge(const std::vector<Target>& targets, const std::vector<Result>& results) {
  std::vector<Row> rows;
  for (const Target& target : targets) {
    const std::size_t before = rows.size();
    for (const Cores cores : kAllCores) {
      if (cores == Cores::unknown && rows.size() > before) break;
      if (const auto row = judge_on(cores, target, results)) rows.push_back(*row);
    }
    if (rows.size() == before) {
      rows.push_back({.name = target.name, .bound = target.bound, .verdict = "not measured"});
    }
  }
  return rows;
}

Grid grid_of(const std::vector<Row>& rows) {
  Grid grid{{{"case", "cores", "target", "measured", "spread", "rounds", "verdict", "shmq",
              "beside", "its figure", "of the limit"}},
            {false, false, false, true, true, true, false, true, false, true, true}};
  for (const bool with_bound : {true, false}) {
    for (const Row& row : rows) {
      if (row.bound.has_value() == with_bound) grid.rows.push_back(cells_of(row));
    }
  }
  grid.notes = {
      "Each ratio is the median of the ratios within interleaved rounds. A row stands only for the "
      "cores that it names."};
  return grid;
}

qtool::Json to_json(const std::vector<Row>& rows) {
  qtool::Json all = qtool::Json::array();
  for (const Row& row : rows) {
    qtool::Json json = qtool::Json::object({{"name", row.name},
                                            {"verdict", row.verdict},
                                            {"cores", name_of(row.cores)},
                                            {"rounds", row.rounds}});
    if (row.bound) json.set("target", *row.bound);
    if (!row.beside.empty()) json.set("beside", row.beside);
    if (row.of_limit) json.set("of_limit", *row.of_limit);
    if (const auto& measured = row.measured) {
      json.set("median", measured->median).set("low", measured->low).set("high", measured->high);
    }
    all.push(json);
  }
  return all;
}

}  // namespace shmq::bench
