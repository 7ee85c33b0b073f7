// The floor: the time that a cache line takes to go from one CPU to another and back. It is several
// times longer between dies than on one, which changes how queues rank, and the host of a virtual
// machine may move its CPUs from one arrangement to the other at any time.
#pragma once

#include <array>
#include <cstdint>
#include <optional>

#include "bench/harness/case.hpp"

namespace shmq::bench {

enum class Cores : std::uint8_t { near, far, unknown };
inline constexpr std::array kAllCores{Cores::near, Cores::far, Cores::unknown};

const char* name_of(Cores cores);

// In nanoseconds. A floor is about 100 on one die, and 400 or more between two.
inline constexpr double kFarFloor = 250;

// Between the CPUs of the case's first and last process, in about a millisecond. None if the case
// has no such pair or does not depend on it, or if other work keeps those CPUs busy.
std::optional<double> measure_floor(const Case& spec);

// Where the cores were during a run with these floors around it. Unknown if they moved.
Cores cores_between(std::optional<double> before, std::optional<double> after);

}  // namespace shmq::bench
