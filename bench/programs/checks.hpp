// Refusals of what would give a misleading figure, or none. Each throws BadRequest.
#pragma once

#include "bench/programs/plan.hpp"

namespace shmq::bench {

// Every option must be one that a chosen workload reads.
void require_all_used(const Request& request);

// The case's options must go together.
void require_sensible(const Case& spec);

}  // namespace shmq::bench
