#include "tools/commands/work/retries.hpp"

#include <algorithm>
#include <shmq/error.hpp>

#include "tools/commands/work/outlet.hpp"

namespace qtool {
namespace {

using namespace std::chrono_literals;

// Not every algorithm numbers its messages.
std::size_t key_of(const shmq_message& message, std::uint32_t deliveries) {
  return std::hash<std::string_view>()(bytes_of(message)) + deliveries;
}

}  // namespace

void Retries::rest(const shmq_message& message) {
  // Those that went to other workers never come back. To forget one only makes it run alone.
  constexpr std::size_t kMostRemembered = 1 << 16;
  if (expected_back_.size() == kMostRemembered) expected_back_.clear();
  expected_back_.insert(key_of(message, message.deliveries + 1));
  resting_.push_back({message, later(Clock::now(), delay_)});
  ++failures_in_a_row_;
}

void Retries::requeue_until(Clock::time_point time) {
  for (; !resting_.empty() && resting_.front().until <= time; resting_.pop_front()) {
    shmq::require_ok(shmq_requeue(input_, &resting_.front().message));
  }
}

void Retries::watch(Events& events) const {
  if (!resting_.empty()) events.wake_at(resting_.front().until);
}

// A few bad messages must not stop the good ones behind them. But failures in a row suggest that
// the fault is this worker's, and then it should keep little from the others for long.
bool Retries::has_too_many() const {
  constexpr auto kShortRest = 250ms;
  const std::size_t most = 16 + (4 * jobs_);
  const std::size_t most_in_a_row = delay_ > kShortRest ? 3 + jobs_ : most;
  return resting() >= most || std::min(resting(), failures_in_a_row_) >= most_in_a_row;
}

bool Retries::recognises(const shmq_message& message) {
  const auto found = expected_back_.find(key_of(message, message.deliveries));
  if (found == expected_back_.end()) return false;
  expected_back_.erase(found);
  return true;
}

}  // namespace qtool
