#include "shm/lease.hpp"

#include <fcntl.h>

#include "shm/failure.hpp"

namespace shmq::shm {
namespace {

LeaseId lock_unused_byte(int fd, const std::function<LeaseId()>& next_id) {
  // Ids collide only after damage to their counter. This outlasts a full peer table.
  constexpr int kTries = 8192;
  for (int i = 0; i < kTries; ++i) {
    const LeaseId id = next_id() & kLastLeaseId;
    if (id != 0 && try_lock_byte(fd, F_WRLCK, id)) return id;
  }
  fail(SHMQ_BUSY, "another program has locked its file. Find that program with lslocks.");
}

}  // namespace

Lease::Lease(const Segment& segment, const std::function<LeaseId()>& next_id)
    : lock_(segment, [&](int fd) { return lock_unused_byte(fd, next_id); }) {}

void require_leases(const Segment& segment) {
  const Lease trial(segment, [] { return kLastLeaseId; });
}

bool is_held(int fd, LeaseId id) {
  if (id == 0 || id > kLastLeaseId) return false;
  // A read lock conflicts only with a write lock, which a mere reader of the file cannot fake.
  return is_byte_locked(fd, F_RDLCK, id).value_or(true);
}

}  // namespace shmq::shm
