// Measures entries in interleaved rounds, so that a change in the machine reaches all alike. The
// floor is measured around every run, and a run during which the cores moved is done again.
#pragma once

#include <chrono>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "bench/harness/floor.hpp"
#include "bench/harness/result.hpp"

namespace shmq::bench {

struct Schedule {
  unsigned rounds = 5;
  // If not 0, there are fewer rounds when the next would end later than this. There is always one,
  // and they get half of this time however long the trials take.
  std::chrono::nanoseconds time_limit{};
  bool every_setting = false;  // report each tuning, not only the best
  // Called before each measurement, with the stage ("round 2 of 5") and what comes next.
  std::function<void(const std::string& stage, const Case& next)> progress{};
  std::function<std::optional<double>(const Case&)> floor = measure_floor;
};

// One result for each entry, in order. Throws Failure.
std::vector<Result> measure(const std::vector<Entry>& entries, const Schedule& schedule);

}  // namespace shmq::bench
