// Measures entries in interleaved rounds, so that a change in the machine reaches all alike.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "bench/harness/case.hpp"
#include "bench/harness/statistics.hpp"

namespace shmq::bench {

struct Result {
  Case spec;
  const Contender* contender;
  std::vector<Sample> rounds{};
  std::string skipped{};  // why there are no rounds
  bool unfit = false;

  // The contender's tuning, or shmq's wait policy unless that is the default.
  [[nodiscard]] std::string setting() const;
  [[nodiscard]] const Metric& headline() const { return *rounds.front().front().metric; }
  // One for each round that has it.
  [[nodiscard]] std::vector<double> values(const Metric& metric) const;
  [[nodiscard]] Summary summary() const { return summarize(values(headline())); }
  [[nodiscard]] bool beats(const Result& other) const;
};

struct Schedule {
  unsigned rounds = 5;
  bool every_setting = false;  // report each tuning, not only the best
  // Called before each measurement, with the stage ("round 2 of 5") and what comes next.
  std::function<void(const std::string& stage, const Case& next)> progress{};
};

// One result for each entry, in order. Throws Failure.
std::vector<Result> measure(const std::vector<Entry>& entries, const Schedule& schedule);

const char* name_of(shmq_wait_policy policy);

}  // namespace shmq::bench
