// Temporary segments, whose name goes with their last handle.
//
// Every handle has a read lock on one byte of the file. Whoever gets the write lock on that byte
// knows that there is no handle, and that none can come before it has removed the name.
#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>

#include "shm/file_lock.hpp"
#include "shm/segment.hpp"

namespace shmq::shm {

class Presence {
 public:
  // A creator makes it before publish(). Fails with SHMQ_NOT_FOUND if the last handle has just
  // closed. The segment must outlive it.
  explicit Presence(Segment& segment);
  Presence(const Presence&) = delete;
  Presence& operator=(const Presence&) = delete;
  // Removes the name if this is the last one. Does nothing in a forked child.
  ~Presence();

 private:
  const Segment& segment_;
  std::optional<AnchoredLock> lock_;
};

// Removes the temporary segments whose last holder died, as far as permissions allow.
// `is_temporary` gets the first 128 bytes of each segment that has so many.
void remove_abandoned(const std::string& directory,
                      const std::function<bool(std::span<const std::byte>)>& is_temporary) noexcept;

// For one who removes a name on purpose. While the result is open, no last handle is between its
// look at that name and its unlink(), which would then hit the next queue of that name.
[[nodiscard]] std::unique_ptr<Segment> hold_name(const Location& location);

}  // namespace shmq::shm
