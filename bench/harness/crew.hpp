// Runs one round: forks and pins the processes, leads them through both passes and watches them.
// However the round ends, none of them is left.
#pragma once

#include <signal.h>  // NOLINT(modernize-deprecated-headers): for sigset_t

#include <array>
#include <chrono>
#include <functional>
#include <vector>

#include "bench/harness/case.hpp"
#include "bench/harness/worker.hpp"

namespace shmq::bench {

// While one exists, Ctrl-C and its like wait for watch(), so that the run can clean up.
class HeldSignals {
 public:
  HeldSignals();
  HeldSignals(const HeldSignals&) = delete;
  HeldSignals& operator=(const HeldSignals&) = delete;
  ~HeldSignals();

  // Sleeps. Throws Failure if one of the signals has come.
  void watch(std::chrono::nanoseconds time) const;

 private:
  sigset_t held_{};
  sigset_t before_{};
};

// The measured pass, summed over its processes.
struct Outcome {
  double done = 0;
  double seconds = 0;
  double cpu_time = 0;
  Counters::Values counters{};
  std::array<double, 2> totals{};
  std::vector<Histogram> times;

  [[nodiscard]] double rate() const { return done / seconds; }
  // Appends the CPU time, as `cpu`, and any counters, for each message or operation.
  [[nodiscard]] Sample with_costs(Sample sample, const Metric& cpu) const;
};

// Each process runs `body`, which sets itself up and then loops on Worker::next_pass().
Outcome run_crew(const Case& spec, const std::function<void(Worker&)>& body);

}  // namespace shmq::bench
