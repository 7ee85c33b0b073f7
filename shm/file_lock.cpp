#include "shm/file_lock.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/vfs.h>

#include <cerrno>

#include "shm/failure.hpp"

namespace shmq::shm {
namespace {

struct flock one_byte(short type, std::uint64_t offset) {
  struct flock lock = {};
  lock.l_type = type;
  lock.l_whence = SEEK_SET;
  lock.l_start = static_cast<off_t>(offset);
  lock.l_len = 1;
  return lock;
}

// FUSE shows files that lie elsewhere, with locks and pages apart from those of any other view.
bool is_on_fuse(int fd) {
  constexpr long kFuse = 0x65735546;  // FUSE_SUPER_MAGIC, which older headers lack
  struct statfs system;
  return fstatfs(fd, &system) == 0 && system.f_type == kFuse;
}

}  // namespace

bool try_lock_byte(int fd, short type, std::uint64_t offset) {
  struct flock lock = one_byte(type, offset);
  if (fcntl(fd, F_OFD_SETLK, &lock) == 0) return true;
  if (errno != EAGAIN && errno != EACCES && errno != EINTR) fail_system("locking it", errno);
  return false;
}

std::optional<bool> is_byte_locked(int fd, short type, std::uint64_t offset) {
  struct flock lock = one_byte(type, offset);
  if (fd < 0 || fcntl(fd, F_OFD_GETLK, &lock) != 0) return {};
  return lock.l_type != F_UNLCK;
}

AnchoredLock::AnchoredLock(const Segment& segment,
                           const std::function<std::uint64_t(int fd)>& lock) {
  {
    // A child forked while the descriptor is open would keep the lock alive after our death.
    const auto no_fork = hold_off_fork();
    const Descriptor own = segment.reopen();
    offset_ = lock(own.get());
    const std::size_t bytes = segment.page_bytes();
    void* page = mmap(nullptr, bytes, PROT_NONE, MAP_SHARED | MAP_NORESERVE, own.get(), 0);
    if (page == MAP_FAILED) fail_system("mapping its lease", errno);
    anchor_.memory = {static_cast<std::byte*>(page), bytes};
    if (madvise(page, bytes, MADV_DONTFORK) != 0) fail_system("madvise(MADV_DONTFORK)", errno);
  }
  // A stacked file system maps the file beneath it, and lets go of the one that has the lock.
  const int fd = segment.required_descriptor();
  if (is_byte_locked(fd, F_WRLCK, offset_).value_or(false) && !is_on_fuse(fd)) return;
  fail(SHMQ_UNSUPPORTED,
       "the file system of " + in_quotes(segment.location().directory) +
           " does not keep the locks that tell live peers from dead ones, as overlayfs (a "
           "container's own files) and FUSE do not. Choose a folder on a tmpfs, such as /dev/shm, "
           "with --dir or SHMQ_DIR (Docker: --tmpfs).");
}

AnchoredLock::Anchor::~Anchor() {
  // In a child, something else may be mapped there by now.
  if (!memory.empty() && !process.inherited()) munmap(memory.data(), memory.size());
}

}  // namespace shmq::shm
