#include "tools/commands/work/runners/runner.hpp"

#include <algorithm>

#include "tools/common/text.hpp"
#include "tools/common/units.hpp"

namespace qtool {

std::string RunnerContext::name() const { return quote(program.arguments.front()); }

const char* RunnerContext::full_stream() const {
  if (!max_result && poll_now(STDOUT_FILENO, POLLOUT) == 0) return "standard output";
  return poll_now(STDERR_FILENO, POLLOUT) == 0 ? "standard error" : nullptr;
}

std::optional<Verdict> RunnerContext::check_time(Clock::time_point& start,
                                                 Clock::time_point now) const {
  if (stopped_at && now >= later(std::max(*stopped_at, stream_full_since), kStopGrace)) {
    if (const char* stream = full_stream()) {
      return Verdict{Verdict::Kind::abandoned, std::string(stream) + " is still full"};
    }
  }
  if (now < later(start, job_timeout)) return {};
  if (full_stream() != nullptr) {
    start = now;
    return {};
  }
  return Verdict{Verdict::Kind::failed,
                 "timed out after " + format_time(job_timeout) + " (--job-timeout)"};
}

}  // namespace qtool
