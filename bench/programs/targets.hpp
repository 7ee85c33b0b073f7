// The project's speed and memory targets.
#pragma once

#include <chrono>
#include <vector>

#include "bench/reports/verdicts.hpp"

namespace shmq::bench {

// Targets whose cases run in the same interleaved rounds.
struct Experiment {
  const char* name;
  std::chrono::seconds time;  // 0 if one round says all
  std::vector<Target> targets;
  bool charted = false;
};

std::vector<Experiment> all_experiments();

}  // namespace shmq::bench
