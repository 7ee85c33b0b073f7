// Getting all of a segment's memory up front, so that a shortage is an error now and not a SIGBUS
// later.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "shm/growth.hpp"

namespace shmq::shm {

// Fails, giving both sizes, unless the file system of `fd` and the memory behind it have `bytes` to
// spare. `nodes` is from Placement::confined_to().
void require_room(int fd, const std::string& directory, std::uint64_t bytes,
                  const std::vector<int>& nodes = {});

// Fails unless this process may make a file so long.
void require_file_size(std::uint64_t bytes);

// Allocates them by the NUMA policy that their mapping has, or fails.
void reserve_pages(const PageRange& pages, const std::string& directory);

// For a shortage of huge pages that require_room() could not foresee.
[[noreturn]] void fail_no_huge_pages(std::uint64_t needed, std::uint64_t got);

// Keeps the memory out of swap while it is mapped here. If `is_sparse`, its holes stay holes.
void lock_pages(std::span<const std::byte> memory, bool is_sparse);

}  // namespace shmq::shm
