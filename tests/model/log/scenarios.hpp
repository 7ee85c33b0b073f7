// Scripts for the log. world.hpp has their letters.
#pragma once

#include "tests/model/log/world.hpp"
#include "tests/model/strategies.hpp"

namespace shmq::model {

using Scenarios = std::vector<LogScenario>;

// Each aims at one race. Thread 0 is the one that the sweeps kill or stop.
Scenarios queue_scenarios();
Scenarios topic_scenarios();
// The shortcuts of format 3: a sole sender's window and the spare block, and runs.
Scenarios window_scenarios();
Scenarios run_scenarios();
// Thread 0 is a lossy subscriber, and senders must always find room.
Scenarios lossy_scenarios();

LogScenario random_log_scenario(Dice& dice);

}  // namespace shmq::model
