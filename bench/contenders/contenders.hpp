// The contenders that need no package: shmq's algorithms, the baselines and the two stacks.
#pragma once

#include <vector>

#include "bench/harness/case.hpp"

namespace shmq::bench {

std::vector<Contender> algorithm_contenders();
std::vector<Contender> baseline_contenders();
Contender copy_limit_contender();
Contender log_limit_contender();
Contender boost_contender();
std::vector<Contender> stack_contenders();

// All of the above, but the log's limit, which is for the targets.
std::vector<Contender> built_in_contenders();

}  // namespace shmq::bench
