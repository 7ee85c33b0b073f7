#include "shm/presence.hpp"

#include <fcntl.h>

#include <array>
#include <exception>
#include <tuple>

#include "shm/cancellation.hpp"
#include "shm/clock.hpp"
#include "shm/failure.hpp"
#include "shm/lease.hpp"

namespace shmq::shm {
namespace {

constexpr std::uint64_t kPresenceByte = kLastLeaseId + 1;

// A remover has its lock for three system calls, unless it is stopped.
bool join(const Segment& segment, int fd) {
  const Nanos deadline = now() + kSecond;
  while (!try_lock_byte(fd, F_RDLCK, kPresenceByte)) {
    if (segment.is_gone() || now() > deadline) return false;
    sleep_for(100 * kMicrosecond);
  }
  return true;
}

void remove_if_unused(const Segment& segment) {
  // Forked children share the segment's own description, and would prolong its lock if we died
  // here. So that one serves only when no other can be had.
  const auto no_fork = hold_off_fork();
  const Descriptor own = segment.try_reopen_to_write();
  const int fd = own ? own.get() : segment.descriptor();
  if (!try_lock_byte(fd, F_WRLCK, kPresenceByte)) return;
  segment.remove_own_name();
  std::ignore = try_lock_byte(fd, F_UNLCK, kPresenceByte);
}

// What cannot be removed now is left for the next remove_abandoned().
void as_far_as_possible(const auto& step) noexcept {
  const NoCancel no_cancel;
  try {
    step();
  } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): see above
  }
}

}  // namespace

Presence::Presence(Segment& segment) : segment_(segment) {
  if (segment.is_anonymous()) return;
  lock_.emplace(segment, [&](int fd) {
    if (join(segment, fd) && !segment.is_gone()) return kPresenceByte;
    if (segment.is_gone()) {
      fail(SHMQ_NOT_FOUND, "it was temporary, and its last handle has closed. Create it again.");
    }
    fail(SHMQ_BUSY,
         "it is temporary, and a process has stopped while removing it. Continue that process, or "
         "remove the queue (qtool rm).");
  });
}

Presence::~Presence() {
  if (!lock_ || lock_->inherited()) return;
  // Ours goes first, so that of two who leave together at least one finds no other.
  lock_.reset();
  as_far_as_possible([&] { remove_if_unused(segment_); });
}

void remove_abandoned(
    const std::string& directory,
    const std::function<bool(std::span<const std::byte>)>& is_temporary) noexcept {
  as_far_as_possible([&] {
    for (const std::string& name : list_names(directory.c_str())) {
      as_far_as_possible([&] {
        const Segment segment(Location::of(directory.c_str(), name.c_str()),
                              Segment::Existing{.writable = false, .allow_untrusted = true});
        std::array<std::byte, 128> start;
        if (segment.read_start(start) == start.size() && is_temporary(start)) {
          remove_if_unused(segment);
        }
      });
    }
  });
}

std::unique_ptr<Segment> hold_name(const Location& location) {
  std::unique_ptr<Segment> held;
  as_far_as_possible([&] {
    constexpr int kTries = 8;
    for (int i = 0; i < kTries && (!held || held->is_gone()); ++i) {
      held = std::make_unique<Segment>(
          location, Segment::Existing{.writable = false, .allow_untrusted = true});
      join(*held, held->descriptor());
    }
  });
  return held;
}

}  // namespace shmq::shm
