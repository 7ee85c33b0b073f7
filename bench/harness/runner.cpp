#include "bench/harness/runner.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <numeric>

#include "bench/harness/crew.hpp"
#include "bench/harness/system.hpp"
#include "bench/harness/workload_table.hpp"

namespace shmq::bench {
namespace {

using Tunings = std::vector<std::size_t>;

// Short trials narrow a rival's tunings down, in steps. Two run in full, since a trial can mislead.
constexpr std::array<std::size_t, 3> kSurvivors{8, 4, 2};
constexpr std::size_t kFewTunings = 3;  // these need no trials
constexpr int kTrialShortening = 6;
// After this many runs during which the cores moved, the last is kept, with its cores unknown.
constexpr unsigned kAttempts = 3;

// One entry on its way through the rounds. The best tuning depends on where the cores are, so the
// trials are held for each arrangement, when it is first met.
class Runner {
 public:
  Runner(const Entry& entry, Tunings tunings, const Schedule& schedule)
      : schedule_(schedule), all_{entry.spec, entry.contender}, fit_(std::move(tunings)) {}

  // Long ones would pull the first round apart.
  void hold_long_trials() {
    if (fit_.size() > kSurvivors.front()) finalists();
  }

  void run_round(unsigned number, const std::string& stage) {
    for (unsigned attempt = 1; all_.skipped.empty(); ++attempt) {
      std::vector<Round> runs;
      const auto [cores, tunings] = finalists();
      for (const std::size_t tuning : tunings) {
        if (auto run = run_once(tuning, stage, 1)) runs.push_back(std::move(*run));
      }
      const bool moved = std::ranges::any_of(runs, [&, expected = cores](const Round& run) {
        return expected != Cores::unknown && run.cores != expected;
      });
      if (moved && attempt < kAttempts) continue;
      for (Round& run : runs) {
        run.number = number;
        if (moved) run.cores = Cores::unknown;
        all_.rounds.push_back(run);
      }
      return;
    }
  }

  // On each arrangement of the cores, the rounds of the tuning that did best there.
  [[nodiscard]] std::optional<Result> result() const {
    Result kept{all_.spec, all_.contender, {}, all_.skipped};
    if (!kept.skipped.empty()) return kept;
    if (all_.rounds.empty()) return {};
    for (const Cores cores : kAllCores) {
      const Result part = all_.on(cores);
      const Result best = with_tuning(part, ranked(part, fit_).front());
      kept.rounds.insert(kept.rounds.end(), best.rounds.begin(), best.rounds.end());
    }
    std::ranges::sort(kept.rounds, {}, &Round::number);
    return kept;
  }

 private:
  static Result with_tuning(Result result, std::size_t tuning) {
    std::erase_if(result.rounds, [&](const Round& round) { return round.tuning != tuning; });
    return result;
  }

  static Tunings ranked(const Result& runs, Tunings tunings) {
    std::stable_sort(tunings.begin(), tunings.end(), [&](std::size_t a, std::size_t b) {
      return with_tuning(runs, a).beats(with_tuning(runs, b));
    });
    return tunings;
  }

  // Measures the floor, and gives the tunings to run on those cores.
  std::pair<Cores, Tunings> finalists() {
    for (unsigned attempt = 1;; ++attempt) {
      floor_ = schedule_.floor(all_.spec);
      const Cores cores = cores_between(floor_, floor_);
      if (fit_.size() <= kFewTunings) return {cores, fit_};
      // Without a floor, any choice that has been made is as good as a new one.
      if (cores == Cores::unknown && !chosen_.empty()) return {cores, chosen_.begin()->second};
      if (chosen_.contains(cores)) return {cores, chosen_[cores]};
      if (auto tunings = try_tunings(cores, attempt == kAttempts)) {
        return {cores, chosen_[cores] = *tunings};
      }
    }
  }

  // None if the cores moved meanwhile, unless it is to go on `regardless`.
  std::optional<Tunings> try_tunings(Cores cores, bool regardless) {
    Result trials{all_.spec, all_.contender};
    Tunings field = fit_;
    for (const std::size_t survivors : kSurvivors) {
      if (field.size() <= survivors) continue;
      for (const std::size_t tuning : field) {
        const std::optional<Round> trial = run_once(tuning, "trials", kTrialShortening);
        if (trial) trials.rounds.push_back(*trial);
        if (!regardless && floor_ && cores_between(floor_, floor_) != cores) return {};
      }
      std::erase_if(field,
                    [&](std::size_t tuning) { return std::ranges::count(fit_, tuning) == 0; });
      field = ranked(trials, field);
      field.resize(std::min(field.size(), survivors));
    }
    return field;
  }

  // None if the tuning, or the contender, is not for this case.
  std::optional<Round> run_once(std::size_t tuning, const std::string& stage, int shortening) {
    if (!all_.skipped.empty()) return {};
    Case spec = all_.spec;
    spec.tuning = tuning;
    spec.settings.duration /= shortening;
    spec.settings.warm_up /= shortening;
    if (schedule_.progress) schedule_.progress(stage, spec);
    try {
      Round run{.sample = all_.contender->run(spec), .tuning = tuning};
      const std::optional<double> before = floor_;
      if (before) floor_ = schedule_.floor(spec);
      run.cores = cores_between(before, floor_);
      if (before && floor_) run.sample.push_back({&metric::kFloor, (*before + *floor_) / 2});
      return run;
    } catch (const Unfit&) {
      std::erase(fit_, tuning);
    } catch (const Unsupported& reason) {
      all_.skipped = reason.what();
    } catch (const Failure& failure) {
      throw Failure(
          fmt::format("{} on {}: {}", info_of(spec.workload).name, spec.contender, failure.what()));
    }
    return {};
  }

  const Schedule& schedule_;
  Result all_;  // the rounds of every finalist
  Tunings fit_;
  std::map<Cores, Tunings> chosen_;
  std::optional<double> floor_;  // the latest
};

std::vector<Runner> runners_for(const std::vector<Entry>& entries, const Schedule& schedule) {
  std::vector<Runner> runners;
  for (Entry entry : entries) {
    Tunings tunings(std::max<std::size_t>(entry.contender->tunings.size(), 1));
    std::iota(tunings.begin(), tunings.end(), 0);
    if (!schedule.every_setting) {
      runners.emplace_back(entry, tunings, schedule);
      continue;
    }
    for (const std::size_t tuning : tunings) {
      entry.spec.tuning = tuning;
      runners.emplace_back(entry, Tunings{tuning}, schedule);
    }
  }
  return runners;
}

}  // namespace

std::vector<Result> measure(const std::vector<Entry>& entries, const Schedule& schedule) {
  // Also between rounds, while a queue exists and its processes do not.
  const HeldSignals signals;
  const std::int64_t limit = schedule.time_limit.count();
  std::int64_t deadline = now() + limit;
  std::vector<Runner> runners = runners_for(entries, schedule);
  for (Runner& runner : runners) runner.hold_long_trials();
  deadline = std::max(deadline, now() + limit / 2);
  std::int64_t shortest = INT64_MAX;
  for (unsigned round = 1; round <= schedule.rounds; ++round) {
    const std::int64_t start = now();
    const std::string stage = limit > 0 ? fmt::format("round {}", round)
                                        : fmt::format("round {} of {}", round, schedule.rounds);
    for (std::size_t turn = 0; turn < runners.size(); ++turn) {
      // Back and forth, so that a steady drift favours nobody.
      runners[round % 2 == 1 ? turn : runners.size() - 1 - turn].run_round(round, stage);
    }
    shortest = std::min(shortest, now() - start);
    if (limit > 0 && now() + shortest > deadline) break;
  }
  std::vector<Result> results;
  for (const Runner& runner : runners) {
    if (auto result = runner.result()) results.push_back(std::move(*result));
  }
  return results;
}

}  // namespace shmq::bench
