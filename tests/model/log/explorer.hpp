// Runs the log's scenarios under the scheduler. Each search gives its first failure, if any.
#pragma once

#include "tests/model/log/scenarios.hpp"

namespace shmq::model {

// Every schedule within a bound on preemptions.
std::string explore_exhaustively(const Scenarios& scenarios);
// Thread 0 dies, or stops for good, before each of its writes in turn.
std::string sweep(const Scenarios& scenarios, bool only_stops);
// Random scripts in random schedules. In some a peer dies, and then its keeper.
std::string explore_randomly(std::uint64_t seeds);

}  // namespace shmq::model
