// Segments on hugetlbfs whose queue folder is not.
//
// The queue's name is then a stub, a small file that holds a random token. The segment lies
// at the top of a hugetlbfs mount, as shmq-huge-DEVICE-INODE-TOKEN.NAME, where DEVICE and INODE are
// the queue folder's. A stub holds no path, so a planted one leads nowhere.
//
// A segment is linked in before its stub and deleted after it, so the stub alone decides what the
// name means. A death between the two steps leaves an orphan, which the next create or remove in
// that queue folder clears.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>

#include "shm/folder.hpp"
#include "shm/held_file.hpp"

namespace shmq::shm {

// The size of a huge page if `fd` is on hugetlbfs, else 0.
std::size_t huge_page_bytes(int fd);

// The mount for a new segment: $SHMQ_HUGE_DIR, else the first that this process may write.
std::string choose_huge_mount(std::uint64_t bytes);

// Names `segment`, in `mount`, and then `stub`. False if the queue's name is taken.
[[nodiscard]] bool link_with_stub(HeldFile& segment, const std::string& mount, HeldFile& stub,
                                  const Location& location);

// The path of the segment if `file` is a stub. Fails if that segment is nowhere to be seen.
std::optional<std::string> follow_stub(const HeldFile& file, const Location& location);

// Fails if deleting the queue's name would strand huge pages that this process cannot free.
void require_removable(const Location& location);

// Deletes the segments of this queue folder that no stub names, as far as permissions allow.
void clear_orphans(const std::string& directory);

}  // namespace shmq::shm
