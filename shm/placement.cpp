#include "shm/placement.hpp"

#include <numa.h>
#include <numaif.h>
#include <sched.h>
#include <strings.h>

#include <algorithm>
#include <cerrno>
#include <charconv>
#include <cstring>
#include <memory>
#include <utility>

#include "shm/failure.hpp"

namespace shmq::shm {
namespace {

using NodeMask = std::unique_ptr<bitmask, decltype(&numa_bitmask_free)>;

[[noreturn]] void fail_refused(const std::string& call) {
  fail(SHMQ_UNSUPPORTED, "this system refuses the NUMA call " + call + " (" + errno_text(errno) +
                             "). Do without NUMA placement, or allow the call "
                             "(Docker: --cap-add SYS_NICE).");
}

// The nodes that have memory and are in this process's cpuset.
NodeMask allowed_nodes() {
  if (numa_available() < 0) fail_refused("get_mempolicy");
  NodeMask nodes(numa_allocate_nodemask(), numa_bitmask_free);
  if (get_mempolicy(nullptr, nodes->maskp, nodes->size + 1, nullptr, MPOL_F_MEMS_ALLOWED) != 0) {
    fail_refused("get_mempolicy");
  }
  return nodes;
}

std::vector<int> members(const bitmask& mask) {
  std::vector<int> nodes;
  for (int node = 0, last = numa_max_node(); node <= last; ++node) {
    if (numa_bitmask_isbitset(&mask, static_cast<unsigned>(node)) != 0) nodes.push_back(node);
  }
  return nodes;
}

// This CPU's own node may have no memory, or lie outside the cpuset.
int nearest_of(const std::vector<int>& nodes) {
  unsigned here = 0;
  if (getcpu(nullptr, &here) != 0) fail_refused("getcpu");
  const auto from = static_cast<int>(here);
  if (nodes.empty() || std::find(nodes.begin(), nodes.end(), from) != nodes.end()) return from;
  return *std::min_element(nodes.begin(), nodes.end(), [from](int a, int b) {
    return numa_distance(from, a) < numa_distance(from, b);
  });
}

}  // namespace

Placement Placement::parse(const char* text) {
  if (text == nullptr || *text == '\0' || strcasecmp(text, "none") == 0) return {};
  if (strcasecmp(text, "interleave") == 0) return {kInterleave};
  if (strcasecmp(text, "local") == 0) return {nearest_of(members(*allowed_nodes()))};
  int node = 0;
  const char* end = text + std::strlen(text);
  const auto [stop, error] = std::from_chars(text, end, node);
  if (error != std::errc{} || stop != end || node < 0) {
    fail(SHMQ_INVALID,
         in_quotes(text) +
             " is not a NUMA placement. Use a node number, local, interleave or none.");
  }
  std::string choices;
  for (const int allowed : members(*allowed_nodes())) {
    if (allowed == node) return {node};
    choices += (choices.empty() ? "" : ", ") + std::to_string(allowed);
  }
  fail(SHMQ_INVALID, "NUMA node " + std::to_string(node) +
                         " does not exist, or has no memory that this process may use. "
                         "Choose from these nodes: " +
                         choices + ".");
}

Placement Placement::at(const void* address) {
  const NodeMask mask(numa_allocate_nodemask(), numa_bitmask_free);
  int policy = 0;
  void* page = const_cast<void*>(address);
  if (get_mempolicy(&policy, mask->maskp, mask->size + 1, page, MPOL_F_ADDR) != 0) return {};
  const std::vector<int> nodes = members(*mask);
  return policy == MPOL_BIND && nodes.size() == 1 ? Placement{nodes.front()} : Placement{};
}

std::vector<int> Placement::confined_to() const {
  if (node >= 0) return {node};
  // libnuma read the cpuset from /proc, so this works where the NUMA calls are refused.
  std::vector<int> nodes = members(*numa_all_nodes_ptr);
  if (std::cmp_greater_equal(nodes.size(), numa_num_configured_nodes())) nodes.clear();
  return nodes;
}

std::string Placement::text() const {
  if (node >= 0) return std::to_string(node);
  return node == kInterleave ? "interleave" : "none";
}

void Placement::apply(std::span<std::byte> memory) const {
  if (node == kNone) return;
  const NodeMask nodes = allowed_nodes();
  if (node >= 0) {
    numa_bitmask_setbit(numa_bitmask_clearall(nodes.get()), static_cast<unsigned>(node));
  }
  const int policy = node >= 0 ? MPOL_BIND : MPOL_INTERLEAVE;
  if (mbind(memory.data(), memory.size(), policy, nodes->maskp, nodes->size + 1, 0) != 0) {
    fail_refused("mbind");
  }
}

std::vector<std::uint64_t> bytes_on_nodes(std::span<const std::byte> memory,
                                          std::size_t page_bytes) {
  constexpr std::size_t kPagesPerCall = 4096;
  if (numa_available() < 0) fail_refused("get_mempolicy");
  std::vector<std::uint64_t> bytes(static_cast<std::size_t>(numa_max_node()) + 1);
  std::vector<void*> pages;
  std::vector<int> nodes;
  for (std::size_t offset = 0; offset < memory.size();) {
    pages.clear();
    for (; offset < memory.size() && pages.size() < kPagesPerCall; offset += page_bytes) {
      pages.push_back(const_cast<std::byte*>(&memory[offset]));
    }
    nodes.resize(pages.size());
    if (move_pages(0, pages.size(), pages.data(), nullptr, nodes.data(), 0) != 0) {
      fail_refused("move_pages");
    }
    for (const int node : nodes) {
      if (node >= 0) bytes.at(static_cast<std::size_t>(node)) += page_bytes;
    }
  }
  return bytes;
}

void run_on_node(int node) {
  if (numa_run_on_node(node) == 0) return;
  fail(SHMQ_UNSUPPORTED, "this thread cannot run on NUMA node " + std::to_string(node) + " (" +
                             errno_text(errno) + "). Check that its cpuset has a CPU there.");
}

}  // namespace shmq::shm
