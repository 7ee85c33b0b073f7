// Getting all of a segment's memory up front, so that a shortage is an error now and not a SIGBUS
// later.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <vector>

namespace shmq::shm {

// Fails, giving both sizes, unless the file system of `fd` and the memory behind it have `bytes` to
// spare. `nodes` is from Placement::confined_to().
void require_room(int fd, const std::string& directory, std::uint64_t bytes,
                  const std::vector<int>& nodes = {});

// Allocates the first `bytes` of the file, by the NUMA policy that a mapping has given it.
void reserve_pages(int fd, const std::string& directory, std::uint64_t bytes);

// The same on hugetlbfs, where a mapping's policy holds only for faults in that mapping.
void reserve_huge_pages(std::span<std::byte> memory, std::size_t page_bytes);

// For a shortage of huge pages that require_room() could not foresee.
[[noreturn]] void fail_no_huge_pages(std::uint64_t needed, std::uint64_t got);

// Keeps the memory out of swap while it is mapped here.
void lock_pages(std::span<const std::byte> memory);

}  // namespace shmq::shm
