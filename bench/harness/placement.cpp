#include "bench/harness/placement.hpp"

#include <fmt/core.h>
#include <numa.h>
#include <sched.h>

#include <algorithm>
#include <cstdlib>
#include <memory>
#include <set>

#include "bench/harness/system.hpp"

namespace shmq::bench {
namespace {

using Mask = std::unique_ptr<bitmask, decltype(&numa_bitmask_free)>;

std::vector<int> members(const bitmask& mask) {
  std::vector<int> numbers;
  for (unsigned bit = 0; bit < mask.size; ++bit) {
    if (numa_bitmask_isbitset(&mask, bit) != 0) numbers.push_back(static_cast<int>(bit));
  }
  return numbers;
}

bool contains(const std::vector<int>& numbers, int number) {
  return std::find(numbers.begin(), numbers.end(), number) != numbers.end();
}

// A kernel without NUMA has, in effect, node 0.
int node_of(int cpu) { return numa_available() < 0 ? 0 : std::max(0, numa_node_of_cpu(cpu)); }

bool leads_its_core(int cpu) {
  const std::string siblings =
      read_line(fmt::format("/sys/devices/system/cpu/cpu{}/topology/thread_siblings_list", cpu));
  return siblings.empty() || std::strtol(siblings.c_str(), nullptr, 10) == cpu;
}

std::vector<int> cpus_of(const Side& side, std::vector<int> usable) {
  if (!side.cpus.empty()) return side.cpus;
  if (side.node >= 0) std::erase_if(usable, [&](int cpu) { return node_of(cpu) != side.node; });
  return usable;
}

}  // namespace

std::vector<int> usable_cpus() {
  const Mask mask(numa_allocate_cpumask(), numa_bitmask_free);
  if (numa_sched_getaffinity(0, mask.get()) < 0) fail_system("read the CPU affinity");
  std::vector<int> first;
  std::vector<int> second;
  for (const int cpu : members(*mask)) (leads_its_core(cpu) ? first : second).push_back(cpu);
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

std::vector<int> cpu_nodes() {
  std::set<int> nodes;
  for (const int cpu : usable_cpus()) nodes.insert(node_of(cpu));
  return {nodes.begin(), nodes.end()};
}

std::vector<int> memory_nodes() {
  if (numa_available() < 0) return {0};
  return members(*Mask(numa_get_mems_allowed(), numa_bitmask_free));
}

std::vector<int> parse_cpus(const std::string& list) {
  const std::vector<int> usable = usable_cpus();
  const Mask mask(numa_parse_cpustring_all(list.c_str()), numa_bitmask_free);
  std::vector<int> cpus = mask ? members(*mask) : std::vector<int>{};
  if (cpus.empty() ||
      !std::all_of(cpus.begin(), cpus.end(), [&](int cpu) { return contains(usable, cpu); })) {
    throw BadRequest(fmt::format("\"{}\" is not a list of usable CPUs.\nChoose among: {}.", list,
                                 list_of(usable)));
  }
  return cpus;
}

void require_node(int node, const std::vector<int>& nodes) {
  if (contains(nodes, node)) return;
  throw BadRequest(
      fmt::format("there is no usable NUMA node {}.\nChoose among: {}.", node, list_of(nodes)));
}

Placement::Placement(const Case& spec) : cpus(spec.processes()) {
  const std::vector<int> usable = usable_cpus();
  const std::vector<int> sides[] = {cpus_of(spec.producer_side, usable),
                                    cpus_of(spec.consumer_side, usable)};
  const auto side_of = [&](unsigned process) -> const std::vector<int>& {
    return sides[spec.workers == 0 && process >= spec.producers ? 1 : 0];
  };
  // The side with less choice picks first.
  const bool backwards = sides[1].size() < sides[0].size();
  std::set<int> taken;
  for (unsigned turn = 0; turn < cpus.size(); ++turn) {
    const unsigned process = backwards ? spec.processes() - 1 - turn : turn;
    const std::vector<int>& side = side_of(process);
    const auto free =
        std::find_if(side.begin(), side.end(), [&](int cpu) { return taken.insert(cpu).second; });
    if (free == side.end()) {
      crowded = true;
      break;
    }
    cpus[process] = {*free};
  }
  if (!crowded && spec.settings.pin) return;
  for (unsigned process = 0; process < cpus.size(); ++process) cpus[process] = side_of(process);
}

void run_on(const std::vector<int>& cpus) {
  const Mask mask(numa_allocate_cpumask(), numa_bitmask_free);
  for (const int cpu : cpus) numa_bitmask_setbit(mask.get(), static_cast<unsigned>(cpu));
  if (numa_sched_setaffinity(0, mask.get()) != 0) fail_system("pin a process to its CPUs");
}

std::string list_of(const std::vector<int>& numbers) {
  std::string list;
  for (const int number : numbers) list += fmt::format("{}{}", list.empty() ? "" : ",", number);
  return list;
}

}  // namespace shmq::bench
