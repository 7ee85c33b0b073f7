// Where a stress run's queue and processes are, with the options of `qtool bench`.
#pragma once

#include "bench/harness/case.hpp"
#include "tools/commands/stress/plan.hpp"
#include "tools/common/command.hpp"

namespace qtool::stress {

class PlacementOptions {
 public:
  // --numa goes straight into `plan`.
  void declare(Syntax& syntax, Plan& plan);
  // Sets the CPUs of both sides.
  void add_to(Plan& plan) const;

 private:
  shmq::bench::Side producers_;
  shmq::bench::Side consumers_;
};

}  // namespace qtool::stress
