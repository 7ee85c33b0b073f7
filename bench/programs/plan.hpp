// From what the user asks for to the cases to measure.
#pragma once

#include <string>
#include <vector>

#include "bench/harness/case.hpp"

namespace shmq::bench {

inline constexpr unsigned kMostProcesses = 4096;

// What is empty or 0 takes the workload's default. Every combination of the lists is measured,
// except that `producers` and `consumers` go in pairs.
struct Request {
  std::vector<Workload> workloads{};
  std::vector<std::string> algorithms{};  // or "all"
  std::vector<std::string> against{};     // or "all", or "none"
  std::vector<std::size_t> sizes{};
  std::vector<std::size_t> batches{};
  std::vector<std::uint64_t> capacities{};
  std::vector<std::uint64_t> rooms{};
  std::vector<unsigned> subscriptions{};
  std::vector<unsigned> producers{};
  std::vector<unsigned> consumers{};
  std::vector<unsigned> workers{};
  std::vector<unsigned> holders{};
  std::vector<std::uint64_t> residents{};
  std::vector<std::uint64_t> rates{};
  std::vector<shmq_wait_policy> wait_policies{};
  std::chrono::nanoseconds duration{};
  bool numa_matrix = false;
  Case base{};  // all that is not a list
  bool operator==(const Request&) const = default;
};

// Those that it names, or else the default ones.
std::vector<Workload> workloads_of(const Request& request);

// The case as the contender runs it. Throws BadRequest.
Entry enter(const Contender& contender, Case spec);

// Entries that differ only in their contender are neighbours. Throws BadRequest.
std::vector<Entry> plan(const Request& request, const std::vector<Contender>& contenders);

}  // namespace shmq::bench
