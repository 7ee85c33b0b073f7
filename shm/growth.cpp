#include "shm/growth.hpp"

#include <fcntl.h>
#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <exception>
#include <limits>
#include <utility>

#include "shm/headroom.hpp"
#include "shm/placement.hpp"

namespace shmq::shm {
namespace {

// Advice of Linux 5.14. The C library's headers may be older.
constexpr int kPopulateRead = 22;
constexpr int kPopulateWrite = 23;

// Where a store of ours would raise SIGBUS, one by the kernel gives an error.
int fault_in(std::span<std::byte> memory, std::size_t page_bytes) {
  if (madvise(memory.data(), memory.size(), kPopulateWrite) == 0) return 0;
  if (errno != EINVAL) return errno == EFAULT ? ENOSPC : errno;
  // Before that advice, a futex operation can do it: this one adds 0 to a word, atomically.
  constexpr int kAddNothing = FUTEX_OP(FUTEX_OP_ADD, 0, FUTEX_OP_CMP_EQ, 1);
  for (std::size_t offset = 0; offset < memory.size(); offset += page_bytes) {
    std::byte* word = &memory[offset];
    if (syscall(SYS_futex, word, FUTEX_WAKE_OP_PRIVATE, 0, 0L, word, kAddNothing) < 0) {
      return errno == EFAULT ? ENOSPC : errno;
    }
  }
  return 0;
}

// A signal undoes the whole of an fallocate() on tmpfs, so the steps shrink until they fit between
// signals. posix_fallocate() will not do: where the kernel cannot, it writes over live data.
int allocate_in_file(const PageRange& pages) {
  std::uint64_t step = std::uint64_t{2} << 20;
  for (std::uint64_t done = 0; done < pages.memory.size();) {
    const std::uint64_t length = std::min(step, pages.memory.size() - done);
    const auto start = static_cast<off_t>(pages.offset + done);
    if (fallocate(pages.fd, 0, start, static_cast<off_t>(length)) == 0) {
      done += length;
    } else if (errno == EINTR) {
      step = std::max<std::uint64_t>(step / 2, pages.page_bytes);
    } else {
      return errno;
    }
  }
  return 0;
}

std::uint64_t spare_memory(const void* address) {
  // For the program's other needs, and for peers that grow at the same moment.
  constexpr std::uint64_t kMargin = std::uint64_t{8} << 20;
  std::uint64_t least = std::numeric_limits<std::int64_t>::max();
  for (const Headroom& room : memory_headroom(Placement::at(address).confined_to())) {
    least = std::min(least, room.usable_bytes());
  }
  return least - std::min(least, kMargin);
}

}  // namespace

int allocate_pages(const PageRange& pages) noexcept {
  // On hugetlbfs, a mapping's NUMA policy holds only for faults in that mapping.
  if (pages.fd >= 0 && std::cmp_equal(pages.page_bytes, getpagesize())) {
    if (const int error = allocate_in_file(pages); error != 0 && error != EOPNOTSUPP) return error;
  }
  return fault_in(pages.memory, pages.page_bytes);
}

void free_pages(const PageRange& pages) noexcept {
  // The advice needs no descriptor, but is refused for locked memory.
  if (madvise(pages.memory.data(), pages.memory.size(), MADV_REMOVE) == 0 || pages.fd < 0) return;
  fallocate(pages.fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, static_cast<off_t>(pages.offset),
            static_cast<off_t>(pages.memory.size()));
}

void map_pages(std::span<std::byte> memory, std::size_t page_bytes) noexcept {
  if (madvise(memory.data(), memory.size(), kPopulateRead) == 0 || errno != EINVAL) return;
  const timespec no_time{};
  for (std::size_t offset = 0; offset < memory.size(); offset += page_bytes) {
    syscall(SYS_futex, &memory[offset], FUTEX_WAIT_PRIVATE, ~0U, &no_time);  // it reads the word
  }
}

bool GrowthAllowance::take(std::span<std::byte> memory) noexcept {
  constexpr auto relaxed = std::memory_order_relaxed;
  constexpr std::uint64_t kShares = 32;
  constexpr Nanos kShareLasts = 50 * kMillisecond;
  constexpr Nanos kRefusalLasts = 5 * kMillisecond;
  const auto wanted = static_cast<std::int64_t>(memory.size());
  const Nanos time = now();
  if (time < expiry_.load(relaxed)) {
    const std::uint64_t refused = refused_.load(relaxed);
    if (refused != 0 && memory.size() >= refused) return false;
    if (bytes_.fetch_sub(wanted, relaxed) >= wanted) return true;
  }
  std::uint64_t spare = 0;
  try {
    spare = spare_memory(memory.data());
  } catch (const std::exception&) {
    return false;  // not even the heap has any
  }
  const bool fits = memory.size() <= spare;
  bytes_.store(fits ? static_cast<std::int64_t>((spare - memory.size()) / kShares) : 0, relaxed);
  refused_.store(fits ? 0 : memory.size(), relaxed);
  expiry_.store(time + (fits ? kShareLasts : kRefusalLasts), relaxed);
  return fits;
}

}  // namespace shmq::shm
