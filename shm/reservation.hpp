// Getting all of a segment's memory up front, so that a shortage is an error now and not a SIGBUS
// later.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>

namespace shmq::shm {

// Fails, giving both sizes, unless the file system of `fd` and the machine have `bytes` to spare.
void require_room(int fd, const std::string& directory, std::uint64_t bytes);

// Allocates the first `bytes` of the file, by the NUMA policy that a mapping has given it.
void reserve_pages(int fd, const std::string& directory, std::uint64_t bytes);

// Keeps the memory out of swap while it is mapped here.
void lock_pages(std::span<const std::byte> memory);

}  // namespace shmq::shm
