// Files that pass between processes as descriptors.
#pragma once

#include <memory>
#include <string>

#include "shm/held_file.hpp"

namespace shmq::shm {

// An empty file in memory, in no folder. Any user who is given a descriptor may open it again, as a
// lease needs; nobody else can reach it.
std::unique_ptr<HeldFile> make_anonymous(bool huge_pages);

// Fixes its size, so that no holder can make another's mapping fault.
void seal_size(int fd);
[[nodiscard]] bool is_sealed(int fd);

// Fails unless `fd` is a regular file that is open for reading, and for writing if `writable`.
void require_usable(int fd, bool writable);

// The path that leads to the file in this process's view, or an empty one.
std::string find_path(int fd);

}  // namespace shmq::shm
