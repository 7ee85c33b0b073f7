// A lease is proof of life: a lock on one byte of a segment's file, which the kernel drops when the
// process dies, and not before. Unlike a process id, it is never reused and means the same in
// every PID namespace; unlike a heartbeat, it survives a pause.
//
// The lock belongs to an open file description that only a mapping keeps open. So the program
// cannot close it by mistake, and a forked child, which does not get the mapping, cannot prolong
// it.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>

#include "shm/process.hpp"
#include "shm/segment.hpp"

namespace shmq::shm {

// The offset of the locked byte. 0 is no lease.
using LeaseId = std::uint64_t;
inline constexpr LeaseId kLastLeaseId = (LeaseId{1} << 40) - 1;

class Lease {
 public:
  // Takes the first id from `next_id` that nobody holds.
  Lease(const Segment& segment, const std::function<LeaseId()>& next_id);
  Lease(const Lease&) = delete;
  Lease& operator=(const Lease&) = delete;
  ~Lease();

  [[nodiscard]] LeaseId id() const { return id_; }

 private:
  ProcessMark process_;
  LeaseId id_ = 0;
  void* anchor_ = nullptr;
  std::size_t anchor_bytes_;
};

// `fd` is Segment::descriptor(). When in doubt, the answer is yes: nothing is taken from the
// living.
[[nodiscard]] bool is_held(int fd, LeaseId id);

}  // namespace shmq::shm
