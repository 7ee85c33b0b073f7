#include "tests/kill/sweep.hpp"

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <iterator>

namespace shmq::test {
namespace {

using queues::Gate;

struct Tally {
  std::size_t points = 0;
  std::size_t killed_at = 0;
  std::size_t kills = 0;
  std::size_t pauses = 0;
  std::size_t faults = 0;

  // At exit, when every algorithm has had its turn.
  ~Tally() {
    if (points == 0) return;
    std::printf("kill points: %zu of %zu; kills: %zu; pauses: %zu; faults: %zu\n", killed_at,
                points, kills, pauses, faults);
  }
} tally;

// Where a death leaves most to repair: in the midst of a rebuild, or else with the tail's lock, or
// else late in the act.
Position worst_moment(const std::vector<Point>& points) {
  const std::array<bool (*)(const Point&), 4> kinds{
      [](const Point& point) { return (point.gate & Gate::kPlanned) != 0; },
      [](const Point& point) { return (point.gate & Gate::kRebuilding) != 0; },
      [](const Point& point) { return point.is_tail_locked; },
      [](const Point& /*point*/) { return true; }};
  for (const auto is_of_kind : kinds) {
    std::vector<Position> moments;
    for (const Point& point : points) {
      if (point.follows_change && is_of_kind(point)) moments.push_back(point.position);
    }
    if (!moments.empty()) return moments[moments.size() * 3 / 4];
  }
  throw std::runtime_error("the act has no points");
}

std::vector<Fate> fates_at(const Point& point, std::size_t nth, Depth depth,
                           bool is_always_paused) {
  std::vector<Fate> fates;
  if (point.follows_change && depth != Depth::sample) {
    return {Fate::killed, Fate::killed_in_traffic, Fate::paused};
  }
  if (point.follows_change || depth == Depth::full) {
    fates.push_back(nth % 2 == 0 ? Fate::killed : Fate::killed_in_traffic);
  }
  // A pause after a read is not the same as one before it.
  if (depth == Depth::sample ? point.follows_change && (is_always_paused || nth % 5 == 0)
                             : nth % 61 == 0) {
    fates.push_back(Fate::paused);
  }
  return fates;
}

}  // namespace

Depth chosen_depth() {
  const char* word = std::getenv("SHMQ_KILL_SWEEP");
  if (word == nullptr) return Depth::sample;
  if (std::string_view(word) == "states") return Depth::states;
  if (std::string_view(word) == "full") return Depth::full;
  throw std::invalid_argument("SHMQ_KILL_SWEEP is not valid. Set it to full or states.");
}

const shmq_algorithm_info& log_algorithm() {
  std::size_t index = 0;
  while (std::string_view(shmq_algorithm(index)->name) != "log") ++index;
  return *shmq_algorithm(index);
}

void Sweep::SetUp() {
  sched_getaffinity(0, sizeof(allowed_), &allowed_);
  if (!Tracee::is_permitted()) GTEST_SKIP() << "this system refuses ptrace";
  // Tracer and victim take turns, which is much quicker on one CPU.
  cpu_set_t one{};
  CPU_SET(static_cast<unsigned>(sched_getcpu()), &one);
  sched_setaffinity(0, sizeof(one), &one);
}

void Sweep::TearDown() { sched_setaffinity(0, sizeof(allowed_), &allowed_); }

Setting Sweep::setting_for(const shmq_algorithm_info& algorithm, const Scenario& scenario,
                           Level level, const Bystander* bystander) {
  if (bystander == nullptr) bystander = scenario.bystander;
  if (scenario.after == nullptr) return {algorithm, folder_, scenario, level, bystander};
  const Setting earlier = setting_for(algorithm, scenario_named(scenario.after), level, bystander);
  Setting setting{algorithm, folder_, scenario, level, bystander, earlier.forerunners};
  setting.forerunners.emplace_back(&earlier.scenario, worst_moment(Trial(earlier).trace()));
  return setting;
}

void Sweep::sweep(const shmq_algorithm_info& algorithm, const Scenario& scenario, Level level,
                  Depth depth) {
  const Setting setting = setting_for(algorithm, scenario, level);
  std::vector<Point> points = Trial(setting).trace();
  // The victim then spins for the lock, and each turn of that is like the first few.
  if (setting.bystander != nullptr && setting.bystander->stops_with_lock) {
    std::erase_if(points, [](const Point& point) {
      return !point.follows_change && point.position.visit > 4;
    });
  }
  ASSERT_GT(points.size(), 50U) << scenario.name;
  Events unseen = scenario.shows;
  for (const Point& point : points) unseen &= ~point.events;
  EXPECT_EQ(names_of(unseen), "") << "these no longer happen in " << scenario.name;

  tally.points += points.size();
  for (std::size_t nth = 0; nth < points.size(); ++nth) {
    const std::vector<Fate> fates = fates_at(points[nth], nth, depth, scenario.is_always_paused);
    tally.killed_at += fates.empty() || fates[0] == Fate::paused ? 0 : 1;
    for (const Fate fate : fates) {
      ++(fate == Fate::paused ? tally.pauses : tally.kills);
      const std::string fault = Trial(setting).interrupt(points[nth].position, fate);
      tally.faults += fault.empty() ? 0 : 1;
      ASSERT_EQ(fault, "") << scenario.name << ", level " << static_cast<int>(level) << ", fate "
                           << static_cast<int>(fate) << ", point " << nth << " of "
                           << points.size();
    }
  }
}

testing::AssertionResult Sweep::finds(std::string_view kind, const shmq_algorithm_info& algorithm,
                                      const char* scenario, Fate fate, const Sabotage& sabotage) {
  const Setting setting = setting_for(algorithm, scenario_named(scenario), Level::full);
  const std::vector<Point> points = Trial(setting).trace();
  std::string other = "nothing";
  // A pause after a read may show what no state does. Those come last, and from the end, since an
  // act's first call is mostly a patrol.
  std::vector<Point> tried;
  std::ranges::copy_if(points, std::back_inserter(tried), &Point::follows_change);
  if (fate == Fate::paused) {
    std::ranges::remove_copy_if(points.rbegin(), points.rend(), std::back_inserter(tried),
                                &Point::follows_change);
  }
  for (const Point& point : tried) {
    const std::string fault = Trial(setting).interrupt(point.position, fate, sabotage);
    if (!fault.empty() && fault.starts_with(kind)) return testing::AssertionSuccess();
    if (!fault.empty()) other = fault;
  }
  return testing::AssertionFailure() << "it found " << other;
}

}  // namespace shmq::test
