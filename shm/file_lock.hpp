// Locks on single bytes of a segment's file. Each belongs to an open file description, and the
// kernel drops it when the last descriptor and the last mapping of that description have gone.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>

#include "shm/process.hpp"
#include "shm/segment.hpp"

namespace shmq::shm {

// `type` is F_RDLCK, F_WRLCK or F_UNLCK. Does not wait: false if another lock is in the way.
[[nodiscard]] bool try_lock_byte(int fd, short type, std::uint64_t offset);

// Whether another description has a lock that is in the way of `type`. No value if the kernel will
// not say.
[[nodiscard]] std::optional<bool> is_byte_locked(int fd, short type, std::uint64_t offset);

// A lock that lasts as long as this object and its process, and no longer. Only a mapping keeps
// its description open. So the program cannot close it by mistake, and a forked child, which does
// not get the mapping, cannot prolong it.
class AnchoredLock {
 public:
  // `lock` locks one byte through the descriptor that it is given, and returns the offset. Fails on
  // a file system where the lock does not outlast that descriptor.
  AnchoredLock(const Segment& segment, const std::function<std::uint64_t(int fd)>& lock);

  [[nodiscard]] std::uint64_t offset() const { return offset_; }
  [[nodiscard]] bool inherited() const { return anchor_.process.inherited(); }

 private:
  struct Anchor {
    Anchor() = default;
    Anchor(const Anchor&) = delete;
    Anchor& operator=(const Anchor&) = delete;
    ~Anchor();

    ProcessMark process;
    std::span<std::byte> memory;
  };

  Anchor anchor_;
  std::uint64_t offset_ = 0;
};

}  // namespace shmq::shm
