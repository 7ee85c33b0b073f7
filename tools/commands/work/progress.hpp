// How far work has come, for whoever watches it on a terminal.
#pragma once

#include <cstdint>
#include <optional>
#include <shmq/queue.hpp>
#include <string>

#include "tools/commands/work/console.hpp"
#include "tools/commands/work/events.hpp"

namespace qtool {

struct Tally {
  std::uint64_t done = 0;
  std::uint64_t failed = 0;  // for good
  std::uint64_t retries = 0;
  std::uint64_t running = 0;
  std::uint64_t resting = 0;
};

class Progress {
 public:
  // `results_show` is whether results may reach the terminal too. A line that rewrites itself would
  // overwrite those that lack a newline, so it then prints whole lines, and fewer.
  Progress(Console& console, const shmq::Queue& input, bool results_show);

  void watch(Events& events) const { events.wake_at(next_update_); }
  void update(const Tally& tally, Clock::time_point now);
  void finish(const Tally& tally);

 private:
  [[nodiscard]] std::string counts(const Tally& tally) const;
  [[nodiscard]] std::string rate(const Tally& tally) const;

  Console& console_;
  const shmq::Queue& input_;
  bool in_whole_lines_;
  Clock::duration interval_;
  Clock::time_point next_update_;
  std::optional<Clock::time_point> first_job_;
  std::string last_counts_;
};

}  // namespace qtool
