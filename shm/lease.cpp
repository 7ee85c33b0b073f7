#include "shm/lease.hpp"

#include <fcntl.h>
#include <sys/mman.h>

#include <cerrno>

#include "shm/failure.hpp"

namespace shmq::shm {
namespace {

struct flock one_byte(short type, LeaseId id) {
  struct flock lock = {};
  lock.l_type = type;
  lock.l_whence = SEEK_SET;
  lock.l_start = static_cast<off_t>(id);
  lock.l_len = 1;
  return lock;
}

LeaseId lock_unused_byte(int fd, const std::function<LeaseId()>& next_id) {
  // Ids collide only after damage to their counter. This outlasts a full peer table.
  constexpr int kTries = 8192;
  for (int i = 0; i < kTries; ++i) {
    const LeaseId id = next_id() & kLastLeaseId;
    if (id == 0) continue;
    struct flock lock = one_byte(F_WRLCK, id);
    if (fcntl(fd, F_OFD_SETLK, &lock) == 0) return id;
    if (errno != EAGAIN && errno != EACCES && errno != EINTR) fail_system("locking it", errno);
  }
  fail(SHMQ_BUSY, "another program has locked its file. Find that program with lslocks.");
}

}  // namespace

Lease::Lease(const Segment& segment, const std::function<LeaseId()>& next_id)
    : anchor_bytes_(segment.page_bytes()) {
  // A child forked while the descriptor is open would keep the lock alive after our death.
  const auto no_fork = hold_off_fork();
  const Descriptor own = segment.reopen();
  id_ = lock_unused_byte(own.get(), next_id);
  anchor_ = mmap(nullptr, anchor_bytes_, PROT_NONE, MAP_SHARED | MAP_NORESERVE, own.get(), 0);
  if (anchor_ == MAP_FAILED) fail_system("mapping its lease", errno);
  if (madvise(anchor_, anchor_bytes_, MADV_DONTFORK) != 0) {
    const int error = errno;
    munmap(anchor_, anchor_bytes_);
    fail_system("madvise(MADV_DONTFORK)", error);
  }
}

Lease::~Lease() {
  // In a child, something else may be mapped there by now.
  if (!process_.inherited()) munmap(anchor_, anchor_bytes_);
}

bool is_held(int fd, LeaseId id) {
  if (id == 0 || id > kLastLeaseId) return false;
  // A read lock conflicts only with a write lock, which a mere reader of the file cannot fake.
  struct flock lock = one_byte(F_RDLCK, id);
  return fcntl(fd, F_OFD_GETLK, &lock) != 0 || lock.l_type != F_UNLCK;
}

}  // namespace shmq::shm
