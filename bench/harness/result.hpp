// The rounds of one case.
#pragma once

#include <array>
#include <string>
#include <vector>

#include "bench/harness/case.hpp"
#include "bench/harness/floor.hpp"
#include "bench/harness/statistics.hpp"

namespace shmq::bench {

struct Round {
  Sample sample;
  unsigned number = 0;  // rounds of other cases with the same number ran just before or after
  Cores cores = Cores::unknown;
  std::size_t tuning = 0;
};

struct Result {
  Case spec;
  const Contender* contender;
  std::vector<Round> rounds{};
  std::string skipped{};     // why there are no rounds
  std::string experiment{};  // results of two experiments were not interleaved

  // Only the rounds on those cores.
  [[nodiscard]] Result on(Cores cores) const;
  // Of all the rounds, if they agree.
  [[nodiscard]] Cores cores() const;
  // The contender's tuning in most rounds, or shmq's wait policy unless that is the default.
  [[nodiscard]] std::string setting() const;
  // Those of the round that has most.
  [[nodiscard]] std::vector<const Metric*> metrics() const;
  [[nodiscard]] const Metric& headline() const { return *rounds.front().sample.front().metric; }
  // One for each round that has it.
  [[nodiscard]] std::vector<double> values(const Metric& metric) const;
  [[nodiscard]] Summary summary() const { return summarize(values(headline())); }
  [[nodiscard]] bool beats(const Result& other) const;
};

const char* name_of(shmq_wait_policy policy);

}  // namespace shmq::bench
