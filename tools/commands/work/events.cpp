#include "tools/commands/work/events.hpp"

#include <algorithm>
#include <cstdint>

#include "tools/common/descriptor.hpp"

namespace qtool {

void Events::watch(int descriptor, short events) {
  if (descriptor >= 0) watched_.push_back({descriptor, events, 0});
}

void Events::wake_at(Clock::time_point time) { alarm_ = std::min(alarm_, time); }

bool Events::poll_for(int milliseconds) {
  const int ready = poll(watched_.data(), watched_.size(), milliseconds);
  if (ready < 0 && errno != EINTR) throw system_failure("wait for events");
  return ready > 0;
}

// It fails if the command is slow, or needs this very CPU. Then it is tried ever more rarely.
bool Events::spin() {
  constexpr std::chrono::microseconds kLongestSpin{40};
  constexpr int kMostSkipped = 1024;
  if (spins_to_skip_ > 0) {
    --spins_to_skip_;
    return false;
  }
  for (const auto end = Clock::now() + kLongestSpin; Clock::now() < end;) {
    if (!poll_for(0)) continue;
    penalty_ = std::max(penalty_ - 1, 1);
    return true;
  }
  spins_to_skip_ = penalty_;
  penalty_ = std::min(2 * penalty_, kMostSkipped);
  return false;
}

int Events::milliseconds_to_alarm() const {
  if (alarm_ == kNever) return -1;
  const auto left = std::chrono::ceil<std::chrono::milliseconds>(alarm_ - Clock::now());
  return static_cast<int>(std::clamp<std::int64_t>(left.count(), 0, INT32_MAX));
}

void Events::wait() {
  if (!(std::exchange(is_expected_soon_, false) && spin())) poll_for(milliseconds_to_alarm());
  ready_.clear();
  for (const pollfd& entry : watched_) {
    if (entry.revents != 0) ready_.push_back(entry.fd);
  }
  watched_.clear();
  alarm_ = kNever;
  now_ = Clock::now();
}

bool Events::is_ready(int descriptor) const {
  return std::find(ready_.begin(), ready_.end(), descriptor) != ready_.end();
}

short poll_now(int descriptor, short events) {
  pollfd entry{descriptor, events, 0};
  poll(&entry, 1, 0);
  return entry.revents;
}

}  // namespace qtool
