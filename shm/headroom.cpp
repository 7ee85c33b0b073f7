#include "shm/headroom.hpp"

#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <optional>
#include <string_view>

#include "shm/failure.hpp"
#include "shm/kernel_text.hpp"

namespace shmq::shm {
namespace {

using std::to_string;

constexpr std::uint64_t kKiB = 1024;

std::uint64_t sum_of(const std::string& text, std::initializer_list<std::string_view> keys) {
  std::uint64_t sum = 0;
  for (const std::string_view key : keys) sum += number_in(text, key).value_or(0);
  return sum;
}

std::uint64_t count_in(const std::string& path) { return number_in(read_text(path)).value_or(0); }

std::uint64_t excess(std::uint64_t a, std::uint64_t b) { return a - std::min(a, b); }

std::string node_folder(int node) { return "/sys/devices/system/node/node" + to_string(node); }

std::string describe(const std::vector<int>& nodes) {
  return nodes.size() == 1 ? "NUMA node " + to_string(nodes.front()) : "this process's cpuset";
}

// The two versions of cgroups differ only in their names.
struct CgroupFiles {
  std::string_view listed_as;  // in /proc/self/cgroup
  const char* root;
  const char* limit;
  const char* usage;
  std::string_view active_cache;
  std::string_view inactive_cache;
};
constexpr std::array<CgroupFiles, 2> kCgroupVersions{
    {{"\n0::", "/sys/fs/cgroup", "/memory.max", "/memory.current", "\nactive_file ",
      "\ninactive_file "},
     {":memory:", "/sys/fs/cgroup/memory", "/memory.limit_in_bytes", "/memory.usage_in_bytes",
      "\ntotal_active_file ", "\ntotal_inactive_file "}}};

void add_cgroups(std::vector<Headroom>& limits, std::uint64_t free_swap) {
  constexpr std::uint64_t kNoLimit = std::uint64_t{1} << 62;
  const std::string membership = '\n' + read_text("/proc/self/cgroup");
  for (const CgroupFiles& files : kCgroupVersions) {
    std::size_t start = membership.find(files.listed_as);
    if (start == std::string::npos) continue;
    start += files.listed_as.size();
    std::string group = membership.substr(start, membership.find('\n', start) - start);
    for (; group.starts_with('/') || group.empty(); group.resize(group.rfind('/'))) {
      const std::string folder = files.root + group;
      const std::uint64_t limit = number_in(read_text(folder + files.limit)).value_or(kNoLimit);
      if (limit < kNoLimit) {
        const std::uint64_t cache =
            sum_of(read_text(folder + "/memory.stat"), {files.active_cache, files.inactive_cache});
        const std::uint64_t swap =
            excess(number_in(read_text(folder + "/memory.swap.max")).value_or(kNoLimit),
                   count_in(folder + "/memory.swap.current"));
        limits.push_back(
            {excess(limit + cache + std::min(swap, free_swap), count_in(folder + files.usage)),
             "the cgroup " + in_quotes(group.empty() ? "/" : group),
             "raise its limit (systemd: MemoryMax=, Docker: --memory)"});
      }
      if (group.empty()) break;
    }
  }
}

}  // namespace

std::vector<Headroom> memory_headroom(const std::vector<int>& nodes) {
  std::vector<Headroom> limits;
  const std::string machine = read_text("/proc/meminfo");
  const std::uint64_t swap = sum_of(machine, {"SwapFree:"}) * kKiB;
  if (const auto available = number_in(machine, "MemAvailable:")) {
    limits.push_back({(*available * kKiB) + swap, "the machine", "free some memory"});
  }
  std::uint64_t on_nodes = 0;
  for (const int node : nodes) {
    on_nodes += kKiB * sum_of(read_text(node_folder(node) + "/meminfo"),
                              {"MemFree:", "Active(file):", "Inactive(file):", "SReclaimable:"});
  }
  if (on_nodes != 0) {
    // Unlike MemAvailable, a node's figures include what the kernel keeps for itself.
    const std::uint64_t kept = count_in("/proc/sys/vm/min_free_kbytes") * kKiB;
    limits.push_back({excess(on_nodes, kept) + swap, describe(nodes), "choose another --numa"});
  }
  add_cgroups(limits, swap);
  return limits;
}

std::vector<Headroom> huge_page_headroom(const std::vector<int>& nodes, std::size_t page_bytes,
                                         std::uint64_t bytes) {
  const std::string of_size = "/hugepages/hugepages-" + to_string(page_bytes / kKiB) + "kB/";
  const std::string pool = "/sys/kernel/mm" + of_size;
  const auto free_in_pool = number_in(read_text(pool + "free_hugepages"));
  if (!free_in_pool) return {};
  const std::uint64_t on_demand =
      excess(count_in(pool + "nr_overcommit_hugepages"), count_in(pool + "surplus_hugepages"));
  const auto headroom = [&](std::uint64_t free, const std::string& holder,
                            const std::string& folder) {
    const std::string setting = folder + "nr_hugepages";
    const std::uint64_t wanted = count_in(setting) + excess(bytes / page_bytes, free);
    return Headroom{(free + on_demand) * page_bytes, holder,
                    "reserve more as root: echo " + to_string(wanted) + " > " + setting};
  };

  std::vector<Headroom> limits;
  std::uint64_t on_nodes = 0;
  for (const int node : nodes) on_nodes += count_in(node_folder(node) + of_size + "free_hugepages");
  if (!nodes.empty() && access((node_folder(nodes.front()) + of_size).c_str(), F_OK) == 0) {
    limits.push_back(headroom(on_nodes, describe(nodes), node_folder(nodes.front()) + of_size));
  }
  // Reserved pages count as free: they may be our mount's min_size. If not, mmap() will refuse.
  limits.push_back(headroom(*free_in_pool, "the machine", pool));
  return limits;
}

}  // namespace shmq::shm
