#include "tools/commands/work/progress.hpp"

#include <fmt/core.h>
#include <unistd.h>

namespace qtool {
namespace {

using namespace std::chrono_literals;

bool is_in_background() {
  const pid_t foreground = tcgetpgrp(STDERR_FILENO);
  return foreground > 0 && foreground != getpgrp();
}

}  // namespace

Progress::Progress(Console& console, const shmq::Queue& input, bool results_show)
    : console_(console),
      input_(input),
      in_whole_lines_(results_show),
      interval_(results_show ? 1000ms : 200ms),
      next_update_(Clock::now() + interval_) {}

void Progress::update(const Tally& tally, Clock::time_point now) {
  if (!first_job_ && tally.running + tally.done + tally.failed > 0) first_job_ = now;
  if (now < next_update_) return;
  next_update_ = now + interval_;
  if (is_in_background()) return;
  const std::string current = counts(tally);
  if (!in_whole_lines_) {
    console_.show_status(current + rate(tally));
  } else if (current != last_counts_) {
    console_.say(current + rate(tally));
  }
  last_counts_ = current;
}

void Progress::finish(const Tally& tally) {
  if (!is_in_background()) console_.say(counts(tally) + rate(tally));
}

std::string Progress::counts(const Tally& tally) const {
  std::string text = fmt::format("{} done, {} failed, ", tally.done, tally.failed);
  if (tally.retries > 0) text += fmt::format("{} retried, ", tally.retries);
  if (tally.running > 0) text += fmt::format("{} running, ", tally.running);
  return text + fmt::format("{} waiting, ", input_.stats().depth + tally.resting);
}

std::string Progress::rate(const Tally& tally) const {
  if (!first_job_) return "0.0/s";
  const std::chrono::duration<double> elapsed = Clock::now() - *first_job_;
  const double rate = static_cast<double>(tally.done + tally.failed) / elapsed.count();
  return fmt::format("{:.{}f}/s", rate, rate > 0 && rate < 1 ? 3 : 1);
}

}  // namespace qtool
