#include "shm/reservation.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include <cerrno>

#include "shm/failure.hpp"
#include "shm/headroom.hpp"
#include "shm/huge_pages.hpp"

namespace shmq::shm {
namespace {

[[noreturn]] void fail_no_room(std::uint64_t needed, const std::string& limit,
                               const std::string& remedy, const char* kind = "") {
  fail(SHMQ_NO_SPACE, "it needs " + size_text(needed) + kind + ", but " + limit +
                          ". Lower --size, --capacity or --max-message, or " + remedy + ".");
}

constexpr const char* kOfHugePages = " of huge pages";

// A tmpfs may be mounted larger than the memory behind it.
void require_memory(std::uint64_t bytes, std::size_t huge_page, const std::vector<int>& nodes) {
  // Less than this is no likelier to run out than any other allocation of the program.
  constexpr std::uint64_t kWorthAsking = std::uint64_t{1} << 20;
  if (huge_page == 0 && bytes < kWorthAsking) return;
  for (const Headroom& room :
       huge_page != 0 ? huge_page_headroom(nodes, huge_page, bytes) : memory_headroom(nodes)) {
    const std::uint64_t usable = huge_page != 0 ? room.bytes : room.usable_bytes();
    if (bytes <= usable) continue;
    fail_no_room(bytes, room.holder + " has " + size_text(usable) + " available", room.remedy,
                 huge_page != 0 ? kOfHugePages : "");
  }
}

}  // namespace

void require_room(int fd, const std::string& directory, std::uint64_t bytes,
                  const std::vector<int>& nodes) {
  const std::size_t huge_page = huge_page_bytes(fd);
  // A file system without a size limit reports no blocks at all.
  if (struct statvfs system; fstatvfs(fd, &system) == 0 && system.f_blocks != 0) {
    const std::uint64_t free = std::uint64_t{system.f_bavail} * system.f_frsize;
    if (bytes > free) {
      fail_no_room(bytes, in_quotes(directory) + " has " + size_text(free) + " free",
                   huge_page != 0 ? "mount it with a larger size="
                                  : "enlarge that file system (Docker: --shm-size)");
    }
  }
  require_memory(bytes, huge_page, nodes);
}

void require_file_size(std::uint64_t bytes) {
  // Going past the limit would raise SIGXFSZ.
  if (rlimit limit; getrlimit(RLIMIT_FSIZE, &limit) == 0 && bytes > limit.rlim_cur) {
    fail_no_room(bytes, "files are limited to " + size_text(limit.rlim_cur),
                 "raise the limit (ulimit -f)");
  }
}

void reserve_pages(const PageRange& pages, const std::string& directory) {
  const int error = allocate_pages(pages);
  if (error == 0) return;
  if (error != ENOSPC && error != ENOMEM && error != EDQUOT) {
    fail_system("reserving its memory", error);
  }
  struct stat file = {};
  if (pages.fd >= 0) fstat(pages.fd, &file);
  const std::uint64_t got = static_cast<std::uint64_t>(file.st_blocks) * S_BLKSIZE;
  if (huge_page_bytes(pages.fd) != 0) fail_no_huge_pages(pages.memory.size(), got);
  fail_no_room(pages.memory.size(), in_quotes(directory) + " ran out after " + size_text(got),
               "make room there (Docker: --shm-size)");
}

void fail_no_huge_pages(std::uint64_t needed, std::uint64_t got) {
  fail_no_room(needed, "this process could get " + size_text(got),
               "reserve more (sysctl vm.nr_hugepages=N) and check its cgroup's hugetlb limit",
               kOfHugePages);
}

void lock_pages(std::span<const std::byte> memory, bool is_sparse) {
  if (mlock2(memory.data(), memory.size(), is_sparse ? MLOCK_ONFAULT : 0) == 0) return;
  const int error = errno;
  rlimit limit{};
  getrlimit(RLIMIT_MEMLOCK, &limit);
  fail(SHMQ_NO_SPACE, "its " + size_text(memory.size()) + " cannot be locked in memory (" +
                          errno_text(error) + "), where the limit is " + size_text(limit.rlim_cur) +
                          ". Raise it with ulimit -l, or LimitMEMLOCK= under systemd.");
}

}  // namespace shmq::shm
