// The kernel's performance counters for one process, through perf_event_open.
#pragma once

#include <array>
#include <cstddef>
#include <string>
#include <vector>

#include "bench/harness/metrics.hpp"
#include "bench/harness/system.hpp"

namespace shmq::bench {

class Counters {
 public:
  static constexpr std::size_t kCount = 7;
  // NaN for a counter that the machine lacks.
  using Values = std::array<double, kCount>;

  static const Metric& metric(std::size_t index);

  // Counts this thread and those that it starts later.
  Counters();
  void start();
  [[nodiscard]] Values stop();

  // What cannot be counted here, and why.
  [[nodiscard]] const std::vector<std::string>& notes() const { return notes_; }

 private:
  std::array<Descriptor, kCount> events_;
  std::vector<std::string> notes_;
};

}  // namespace shmq::bench
