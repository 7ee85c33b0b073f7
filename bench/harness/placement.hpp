// Which CPUs each process of a case runs on.
#pragma once

#include <string>
#include <vector>

#include "bench/harness/case.hpp"

namespace shmq::bench {

// The CPUs that this process may use, with one thread of every core before any second thread.
std::vector<int> usable_cpus();
// The NUMA nodes that have usable CPUs, and those that have usable memory.
std::vector<int> cpu_nodes();
std::vector<int> memory_nodes();

// Reads a list such as "0,2-5". Like the next, it throws BadRequest with those that exist.
std::vector<int> parse_cpus(const std::string& list);
void require_node(int node, const std::vector<int>& nodes);

struct Placement {
  explicit Placement(const Case& spec);

  // For producers, then consumers, then workers. A process has one CPU if there are enough;
  // otherwise the scheduler moves it among those of its side.
  std::vector<std::vector<int>> cpus;
  bool crowded = false;
};

void run_on(const std::vector<int>& cpus);

// "0,1,4"
std::string list_of(const std::vector<int>& numbers);

}  // namespace shmq::bench
