#include "bench/harness/result.hpp"

#include <algorithm>

namespace shmq::bench {

const char* name_of(shmq_wait_policy policy) {
  if (policy == SHMQ_WAIT_ADAPTIVE) return "adaptive";
  return policy == SHMQ_WAIT_SPIN ? "spin" : "sleep";
}

Result Result::on(Cores cores) const {
  Result part = *this;
  std::erase_if(part.rounds, [&](const Round& round) { return round.cores != cores; });
  return part;
}

Cores Result::cores() const {
  for (const Round& round : rounds) {
    if (round.cores != rounds.front().cores) return Cores::unknown;
  }
  return rounds.empty() ? Cores::unknown : rounds.front().cores;
}

std::string Result::setting() const {
  if (contender->tunings.empty()) {
    return spec.wait_policy == SHMQ_WAIT_ADAPTIVE ? "" : name_of(spec.wait_policy);
  }
  std::vector<unsigned> uses(contender->tunings.size());
  for (const Round& round : rounds) ++uses[round.tuning];
  const auto usual = std::max_element(uses.begin(), uses.end()) - uses.begin();
  return contender->tunings[rounds.empty() ? spec.tuning : static_cast<std::size_t>(usual)];
}

std::vector<const Metric*> Result::metrics() const {
  std::vector<const Metric*> most;
  for (const Round& round : rounds) {
    if (round.sample.size() <= most.size()) continue;
    most.clear();
    for (const Reading& reading : round.sample) most.push_back(reading.metric);
  }
  return most;
}

std::vector<double> Result::values(const Metric& metric) const {
  std::vector<double> found;
  for (const Round& round : rounds) {
    if (const auto value = value_in(round.sample, metric)) found.push_back(*value);
  }
  return found;
}

bool Result::beats(const Result& other) const {
  if (rounds.empty() || other.rounds.empty()) return !rounds.empty();
  return headline().prefers(summary().median, other.summary().median);
}

}  // namespace shmq::bench
