// Taking and giving back pages of a mapped segment while it is in use.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>

#include "shm/clock.hpp"

namespace shmq::shm {

// Whole pages of a mapped file. `fd` may be -1.
struct PageRange {
  int fd;
  std::uint64_t offset;
  std::span<std::byte> memory;
  std::size_t page_bytes;
};

// Allocates them and maps them here, with their contents unchanged. Gives 0 or an errno.
[[nodiscard]] int allocate_pages(const PageRange& pages) noexcept;
// They read as zeros afterwards, unless the file system has no holes.
void free_pages(const PageRange& pages) noexcept;
// Maps pages that exist. One that has just been freed comes back, but raises no SIGBUS.
void map_pages(std::span<std::byte> memory, std::size_t page_bytes) noexcept;

// Keeps growth short of the limits in headroom.hpp. Reading those takes about as long as allocating
// a megabyte, so each reading allows a small share of what it found, for a short time.
class GrowthAllowance {
 public:
  [[nodiscard]] bool take(std::span<std::byte> memory) noexcept;
  // For when memory has been freed.
  void expire() noexcept { expiry_.store(0, std::memory_order_relaxed); }

 private:
  // Relaxed throughout: a race costs one more reading, or allows one share twice.
  std::atomic<std::int64_t> bytes_{0};
  std::atomic<std::uint64_t> refused_{0};  // the size of a request that the last reading refused
  std::atomic<Nanos> expiry_{0};
};

}  // namespace shmq::shm
