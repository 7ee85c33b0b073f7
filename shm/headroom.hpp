// How much memory this process could still get, by the kernel's accounts. Going past any of these
// limits wakes the OOM killer instead of giving an error. What cannot be read sets no limit.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

namespace shmq::shm {

struct Headroom {
  // For ordinary pages: page tables and the page cache's index come out of the same memory.
  [[nodiscard]] std::uint64_t usable_bytes() const { return bytes - (bytes / 128); }

  std::uint64_t bytes;
  std::string holder;  // "NUMA node 1"
  std::string remedy;
};

// For ordinary pages: the machine, `nodes` (unless empty), and each cgroup above this process.
std::vector<Headroom> memory_headroom(const std::vector<int>& nodes);

// For huge pages: the machine's pool, and its share on `nodes`. The remedies make room for `bytes`.
std::vector<Headroom> huge_page_headroom(const std::vector<int>& nodes, std::size_t page_bytes,
                                         std::uint64_t bytes);

}  // namespace shmq::shm
