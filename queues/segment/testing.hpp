// What tests may set and users may not. Only the static library exposes it.
#pragma once

#include <cstdint>

namespace shmq::queues::testing {

// Where the tickets and counters of queues that this process creates begin: just below a wrap.
inline std::uint64_t first_ticket = 0;

}  // namespace shmq::queues::testing
