#include "shm/reservation.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/statvfs.h>

#include <algorithm>
#include <cerrno>
#include <fstream>
#include <limits>

#include "shm/failure.hpp"

namespace shmq::shm {
namespace {

constexpr std::uint64_t kUnlimited = std::numeric_limits<std::uint64_t>::max();

[[noreturn]] void fail_no_room(std::uint64_t needed, const std::string& limit,
                               const std::string& remedy) {
  fail(SHMQ_NO_SPACE, "it needs " + size_text(needed) + ", but " + limit +
                          ". Lower --capacity or --max-message, or " + remedy + ".");
}

// A tmpfs may be mounted larger than the machine, and filling it would then wake the OOM killer.
std::uint64_t available_memory() {
  std::ifstream meminfo("/proc/meminfo");
  std::uint64_t total = 0;
  std::string key;
  for (std::uint64_t kib = 0; meminfo >> key >> kib; meminfo.ignore(80, '\n')) {
    if (key == "MemAvailable:" || key == "SwapFree:") total += kib * 1024;
  }
  return total == 0 ? kUnlimited : total;
}

}  // namespace

void require_room(int fd, const std::string& directory, std::uint64_t bytes) {
  // A file system without a size limit reports no blocks at all.
  if (struct statvfs system; fstatvfs(fd, &system) == 0 && system.f_blocks != 0) {
    const std::uint64_t free = std::uint64_t{system.f_bavail} * system.f_frsize;
    if (bytes > free) {
      fail_no_room(bytes, quoted(directory) + " has " + size_text(free) + " free",
                   "enlarge that file system (Docker: --shm-size)");
    }
  }
  if (const std::uint64_t free = available_memory(); bytes > free) {
    fail_no_room(bytes, "the machine has " + size_text(free) + " available", "free some memory");
  }
  // Going past this one would raise SIGXFSZ.
  if (rlimit limit; getrlimit(RLIMIT_FSIZE, &limit) == 0 && bytes > limit.rlim_cur) {
    fail_no_room(bytes, "files are limited to " + size_text(limit.rlim_cur),
                 "raise the limit (ulimit -f)");
  }
}

void reserve_pages(int fd, const std::string& directory, std::uint64_t bytes) {
  // A signal undoes the whole of an fallocate() on tmpfs, so the steps shrink until they fit
  // between signals.
  constexpr std::uint64_t kSmallestStep = 4096;
  std::uint64_t step = std::uint64_t{2} << 20;
  for (std::uint64_t done = 0; done < bytes;) {
    const std::uint64_t length = std::min(step, bytes - done);
    const int error = posix_fallocate(fd, static_cast<off_t>(done), static_cast<off_t>(length));
    if (error == 0) {
      done += length;
    } else if (error == EINTR) {
      step = std::max(step / 2, kSmallestStep);
    } else if (error == ENOSPC || error == ENOMEM || error == EDQUOT) {
      fail_no_room(bytes, quoted(directory) + " ran out after " + size_text(done),
                   "make room there (Docker: --shm-size)");
    } else {
      fail_system("reserving its memory", error);
    }
  }
}

void lock_pages(std::span<const std::byte> memory) {
  if (mlock(memory.data(), memory.size()) == 0) return;
  const int error = errno;
  rlimit limit{};
  getrlimit(RLIMIT_MEMLOCK, &limit);
  fail(SHMQ_NO_SPACE, "its " + size_text(memory.size()) + " cannot be locked in memory (" +
                          errno_text(error) + "), where the limit is " + size_text(limit.rlim_cur) +
                          ". Raise it with ulimit -l, or LimitMEMLOCK= under systemd.");
}

}  // namespace shmq::shm
