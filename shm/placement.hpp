// NUMA: which nodes a segment's pages lie on.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <vector>

namespace shmq::shm {

struct Placement {
  static constexpr std::int32_t kNone = -1;
  static constexpr std::int32_t kInterleave = -2;

  // A node number, "local", "interleave" or "none"; null is "none". "local" becomes the usable node
  // nearest to this thread. Fails for a node that this process may not use.
  static Placement parse(const char* text);

  // The node that the mapping at `address` is bound to, if it is one.
  static Placement at(const void* address);

  [[nodiscard]] std::string text() const;
  // The nodes that the pages must come from. Empty if any will do.
  [[nodiscard]] std::vector<int> confined_to() const;
  // Before any page is touched.
  void apply(std::span<std::byte> memory) const;

  std::int32_t node = kNone;
};

// Indexed by node. The kernel reports only the pages that have been touched through this mapping.
std::vector<std::uint64_t> bytes_on_nodes(std::span<const std::byte> memory,
                                          std::size_t page_bytes);

// Confines the calling thread to the node's CPUs.
void run_on_node(int node);

}  // namespace shmq::shm
