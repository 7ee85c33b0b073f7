#include "bench/harness/runner.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "bench/harness/crew.hpp"
#include "bench/harness/workload_table.hpp"

namespace shmq::bench {
namespace {

// One entry, once for each tuning.
using Variants = std::vector<Result>;

// Short trials choose the tunings that run in full. Two go on, since a trial can mislead.
constexpr unsigned kTrials = 3;
constexpr int kTrialShortening = 6;
constexpr std::size_t kFinalists = 2;

void measure_once(Result& result, bool is_trial) {
  Case spec = result.spec;
  if (is_trial) {
    spec.settings.duration /= kTrialShortening;
    spec.settings.warm_up /= kTrialShortening;
  }
  try {
    result.rounds.push_back(result.contender->run(spec));
  } catch (const Unfit&) {
    result.unfit = true;
  } catch (const Unsupported& reason) {
    result.rounds.clear();
    result.skipped = reason.what();
  } catch (const Failure& failure) {
    throw Failure(
        fmt::format("{} on {}: {}", info_of(spec.workload).name, spec.contender, failure.what()));
  }
}

void run_rounds(std::vector<Result*> results, const Schedule& schedule, bool are_trials) {
  const unsigned rounds = are_trials ? std::min(kTrials, schedule.rounds) : schedule.rounds;
  for (unsigned round = 1; round <= rounds; ++round) {
    const std::string stage =
        fmt::format("{} {} of {}", are_trials ? "trial" : "round", round, rounds);
    for (Result* result : results) {
      if (result->unfit || !result->skipped.empty()) continue;
      if (schedule.progress) schedule.progress(stage, result->spec);
      measure_once(*result, are_trials);
    }
    // A steady drift then favours nobody.
    std::reverse(results.begin(), results.end());
  }
}

std::vector<Result*> those_with(std::vector<Variants>& all, std::size_t least_variants) {
  std::vector<Result*> results;
  for (Variants& variants : all) {
    if (variants.size() < least_variants) continue;
    for (Result& result : variants) results.push_back(&result);
  }
  return results;
}

void keep_best(Variants& variants, std::size_t count) {
  std::erase_if(variants, [](const Result& result) { return result.unfit; });
  if (variants.size() <= count) return;
  Variants kept;
  while (kept.size() < count && !variants.empty()) {
    const auto best = std::min_element(variants.begin(), variants.end(),
                                       [](const Result& a, const Result& b) { return a.beats(b); });
    kept.push_back(*best);
    variants.erase(best);
  }
  variants = std::move(kept);
}

}  // namespace

const char* name_of(shmq_wait_policy policy) {
  if (policy == SHMQ_WAIT_ADAPTIVE) return "adaptive";
  return policy == SHMQ_WAIT_SPIN ? "spin" : "sleep";
}

std::string Result::setting() const {
  if (!contender->tunings.empty()) return contender->tunings[spec.tuning];
  return spec.wait_policy == SHMQ_WAIT_ADAPTIVE ? "" : name_of(spec.wait_policy);
}

std::vector<double> Result::values(const Metric& metric) const {
  std::vector<double> found;
  for (const Sample& sample : rounds) {
    for (const Reading& reading : sample) {
      if (reading.metric == &metric) found.push_back(reading.value);
    }
  }
  return found;
}

bool Result::beats(const Result& other) const {
  if (rounds.empty() || other.rounds.empty()) return !rounds.empty();
  const double lead = summary().median - other.summary().median;
  return headline().higher_is_better() ? lead > 0 : lead < 0;
}

std::vector<Result> measure(const std::vector<Entry>& entries, const Schedule& schedule) {
  // Also between rounds, while a queue exists and its processes do not.
  const HeldSignals signals;
  std::vector<Variants> all;
  for (const auto& [spec, contender] : entries) {
    Variants& variants = all.emplace_back(std::max<std::size_t>(contender->tunings.size(), 1),
                                          Result{spec, contender});
    for (std::size_t at = 0; at < variants.size(); ++at) variants[at].spec.tuning = at;
  }
  if (!schedule.every_setting) {
    run_rounds(those_with(all, kFinalists + 1), schedule, true);
    for (Variants& variants : all) {
      keep_best(variants, kFinalists);
      for (Result& result : variants) result.rounds.clear();
    }
  }
  run_rounds(those_with(all, 1), schedule, false);
  std::vector<Result> results;
  for (Variants& variants : all) {
    keep_best(variants, schedule.every_setting ? variants.size() : 1);
    results.insert(results.end(), variants.begin(), variants.end());
  }
  return results;
}

}  // namespace shmq::bench
