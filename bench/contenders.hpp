// The contenders that need no package: shmq's algorithms, the baselines and the two stacks.
#pragma once

#include <string_view>
#include <vector>

#include "bench/case.hpp"

namespace shmq::bench {

// Null if the library has none of that name.
const shmq_algorithm_info* find_algorithm(std::string_view name);
// Whether the contender promises each producer's messages in order.
bool keeps_order(const Case& spec);

std::vector<Contender> algorithm_contenders();
std::vector<Contender> baseline_contenders();
Contender boost_contender();
std::vector<Contender> stack_contenders();

// All of the above.
std::vector<Contender> built_in_contenders();

}  // namespace shmq::bench
