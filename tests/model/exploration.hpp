// Runs an algorithm through many schedules, and judges each against what the algorithm claims.
#pragma once

#include <cstdint>
#include <string>

#include "tests/model/subject.hpp"

namespace shmq::model {

struct Findings {
  std::uint64_t executions = 0;
  std::uint64_t held_up = 0;  // by a frozen thread
  std::string failure;        // the first, with its script, schedule and history
};

// Every schedule of a few short scripts, within the bounds.
Findings explore_exhaustively(const Candidate& candidate, Bounds bounds);

// For each seed below `seeds`: random scripts on a random queue, in a random schedule.
Findings explore_randomly(const Candidate& candidate, std::uint64_t seeds);

// For each seed below `seeds`: long scripts, while one thread hardly gets a step.
Findings explore_starvation(const Candidate& candidate, std::uint64_t seeds);

}  // namespace shmq::model
