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
  std::optional<double> bound{};   // the least for a rate, the most for anything else
  const Metric* metric = nullptr;  // null for the workload's headline
  bool as_cost = false;            // judge the inverse of a rate
  // The copying limit of a stream. To reach kEnoughOfLimit of it is as good as to meet the bound.
  std::optional<Case> limit{};
};

inline constexpr double kEnoughOfLimit = 0.9;

// One target, on one arrangement of the cores.
struct Row {
  std::string name;
  Cores cores = Cores::unknown;
  std::string target{};  // "at least 1.3x"
  std::optional<double> bound{};
  // The ratios within rounds, or the subject's own figure. None if either side did not run.
  std::optional<Summary> measured{};
  std::size_t rounds = 0;
  // "met", "missed", "unproven" (met, but a reference is missing), "waived" (missed, but close
  // enough to its limit), "not measured", or empty without a bound.
  std::string verdict{};
  std::string figure{};
  std::string beside{};  // empty if the figure stands alone
  std::string its_figure{};
  std::optional<double> of_limit{};  // the median of the ratios to the target's limit
};

// For each target, a row for near cores and one for far cores, as far as they were met.
std::vector<Row> judge(const std::vector<Target>& targets, const std::vector<Result>& results);

Grid grid_of(const std::vector<Row>& rows);
qtool::Json to_json(const std::vector<Row>& rows);

}  // namespace shmq::bench
