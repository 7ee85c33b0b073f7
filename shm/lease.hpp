// A lease is proof of life: a lock on one byte of a segment's file, which the kernel drops when the
// process dies, and not before. Unlike a process id, it is never reused and means the same in
// every PID namespace; unlike a heartbeat, it survives a pause.
#pragma once

#include <cstdint>
#include <functional>

#include "shm/file_lock.hpp"
#include "shm/segment.hpp"

namespace shmq::shm {

// The offset of the locked byte. 0 is no lease.
using LeaseId = std::uint64_t;
inline constexpr LeaseId kLastLeaseId = (LeaseId{1} << 40) - 1;

class Lease {
 public:
  // Takes the first id from `next_id` that nobody holds, and checks that others can see it.
  Lease(const Segment& segment, const std::function<LeaseId()>& next_id);

  [[nodiscard]] LeaseId id() const { return lock_.offset(); }

 private:
  AnchoredLock lock_;
};

// Fails unless a lease would hold on this segment, which nobody else has yet.
void require_leases(const Segment& segment);

// `fd` is Segment::descriptor(). When in doubt, the answer is yes: nothing is taken from the
// living.
[[nodiscard]] bool is_held(int fd, LeaseId id);

}  // namespace shmq::shm
