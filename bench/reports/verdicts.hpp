// Targets, and how results are judged against them.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "bench/reports/report.hpp"

namespace shmq::bench {

struct Target {
  std::string name;
  Case subject;
  // The subject is divided by the best of these. With none, its own figure is judged.
  std::vector<Case> references{};
  std::optional<double> bound{};             // the least for a rate, the most for anything else
  const Metric* metric = nullptr;            // null for the workload's headline
  const Metric* reference_metric = nullptr;  // null for the same as `metric`
  bool as_cost = false;                      // judge the inverse of a rate
  bool or_next = false;                      // it is enough to meet this or the next target
};

// One target, on one arrangement of the cores.
struct Row {
  std::string name;
  Cores cores = Cores::unknown;
  std::string target{};  // "at least 1.3x"
  std::optional<double> bound{};
  // The ratios within rounds, or the subject's own figure. None if either side did not run.
  std::optional<Summary> measured{};
  std::size_t rounds = 0;
  // "met", "missed", "unproven" (met, but a reference is missing), "waived" (missed, but its
  // alternative is met), "not measured", or empty without a bound.
  std::string verdict{};
  std::string figure{};
  std::string beside{};  // empty if the figure stands alone
  std::string its_figure{};
};

// For each target, a row for near cores and one for far cores, as far as they were met.
std::vector<Row> judge(const std::vector<Target>& targets, const std::vector<Result>& results);

Grid grid_of(const std::vector<Row>& rows);
qtool::Json to_json(const std::vector<Row>& rows);

}  // namespace shmq::bench
