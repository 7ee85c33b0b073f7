// The kill sweep. Each scenario is single-stepped once, to list its points. Then, for each point, a
// new victim on a new queue is run to that instruction and killed or paused there.
//
// Two kills with no write to the segment and no system call between them leave the same state.
// $SHMQ_KILL_SWEEP says how deep to go:
//   full    a kill at every point
//   states  one at every point that follows such a change, in each of the three fates
//   unset   a sample of those that is quick enough for CI
#pragma once

#include <gtest/gtest.h>
#include <sched.h>

#include "tests/kill/trial.hpp"

namespace shmq::test {

enum class Depth : std::uint8_t { sample, states, full };

Depth chosen_depth();
const shmq_algorithm_info& log_algorithm();

class Sweep : public testing::Test {
 protected:
  void SetUp() override;
  void TearDown() override;

  // Fails the test at the first fault.
  void sweep(const shmq_algorithm_info& algorithm, const Scenario& scenario, Level level,
             Depth depth);
  // Whether a sweep with one fate finds a fault of that kind.
  testing::AssertionResult finds(std::string_view kind, const shmq_algorithm_info& algorithm,
                                 const char* scenario, Fate fate, const Sabotage& sabotage = {});

 private:
  Setting setting_for(const shmq_algorithm_info& algorithm, const Scenario& scenario, Level level,
                      const Bystander* bystander = nullptr);

  QueueFolder folder_;
  cpu_set_t allowed_{};
};

}  // namespace shmq::test
