// The project's speed and memory targets: what to run for each, and how to judge it.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "bench/programs/plan.hpp"
#include "bench/reports/report.hpp"

namespace shmq::bench {

// One of shmq's results beside a reference.
struct Row {
  std::string name;
  const Result* subject;
  const Result* reference;       // null if the figure stands alone
  std::optional<double> target;  // a floor for a rate, a ceiling for anything else
  bool complete = true;          // everything that it should be compared with was measured

  // The ratios within each round, or the subject's own figure. None if either did not run.
  [[nodiscard]] std::optional<Summary> measured() const;
  // "met", "missed", "unproven" (met, against fewer rivals than it should be), "not measured", or
  // empty without a target.
  [[nodiscard]] std::string verdict() const;
};

struct Experiment {
  const char* name;
  Request request;
  unsigned rounds;
  bool charted;
  // The rows point into the results.
  std::vector<Row> (*judge)(const std::vector<Result>& results);
};

std::span<const Experiment> all_experiments();

Grid grid_of(const std::vector<Row>& rows);
qtool::Json to_json(const std::vector<Row>& rows);

}  // namespace shmq::bench
