// From samples to figures, verdicts and reports, with contenders that return known numbers.
#include <gtest/gtest.h>

#include <memory>
#include <numeric>

#include "bench/harness/histogram.hpp"
#include "bench/harness/placement.hpp"
#include "bench/harness/runner.hpp"
#include "bench/harness/system.hpp"
#include "bench/reports/verdicts.hpp"
#include "shm/process.hpp"
#include "tests/support/program.hpp"

namespace shmq::bench {
namespace {

using test::contains;

const Contender& plain_contender() {
  static const Contender kPlain{.name = "plain", .run = {}};
  return kPlain;
}

Result result_of(const std::string& name, const Metric& metric, const std::vector<double>& rounds) {
  Result result{{}, &plain_contender()};
  result.spec.contender = name;
  for (const double value : rounds) {
    const auto number = static_cast<unsigned>(result.rounds.size());
    result.rounds.push_back({{{&metric, value}}, number});
  }
  return result;
}

Result placed(Result result, const std::vector<Cores>& cores) {
  for (std::size_t at = 0; at < cores.size(); ++at) result.rounds[at].cores = cores[at];
  return result;
}

std::optional<double> no_floor(const Case& /*spec*/) { return {}; }

constexpr double kNear = 100;
constexpr double kFar = 450;

TEST(Histogram, GivesPercentilesWithinItsPrecision) {
  const auto times = std::make_unique<Histogram>();
  for (std::int64_t value = 1; value <= 100'000; ++value) times->add(value);
  EXPECT_EQ(times->percentile(0.001), 100);
  EXPECT_NEAR(times->percentile(0.5), 50'000, 200);
  EXPECT_NEAR(times->percentile(0.999), 99'900, 400);
  EXPECT_EQ(times->max(), 100'000);
}

TEST(Statistics, TheIntervalIsTheRangeOfFewRoundsAndNarrowsWithMany) {
  const Summary few = summarize({9, 1, 4, 2});
  EXPECT_EQ(std::tie(few.low, few.median, few.high), std::tuple(1.0, 3.0, 9.0));
  std::vector<double> thirty(30);
  std::iota(thirty.begin(), thirty.end(), 1);
  const Summary many = summarize(thirty);
  // The sign test's ranks for 30 values.
  EXPECT_EQ(std::tie(many.low, many.median, many.high), std::tuple(10.0, 15.5, 21.0));
}

TEST(Chart, LeavesOutCoresThatMissedAContender) {
  const auto chart = [](Cores last) {
    return to_svg({placed(result_of("a", metric::kMessageRate, {1, 2}), {Cores::near, Cores::far}),
                   placed(result_of("b", metric::kMessageRate, {3, 4}), {Cores::near, last})});
  };
  EXPECT_TRUE(contains(chart(Cores::far), "far cores"));
  EXPECT_TRUE(contains(chart(Cores::near), "near cores"));
  EXPECT_FALSE(contains(chart(Cores::near), "far cores"));
}

TEST(Runner, InterleavesTheRoundsAndAlternatesTheirOrder) {
  std::string order;
  const Contender contender{.name = "any", .run = [&](const Case& spec) -> Sample {
                              order += spec.contender;
                              return {{&metric::kMessageRate, 1}};
                            }};
  std::vector<Entry> entries(2, {{}, &contender});
  entries[0].spec.contender = "a";
  entries[1].spec.contender = "b";
  measure(entries, {.rounds = 3, .floor = no_floor});
  EXPECT_EQ(order, "abbaab");
}

TEST(Runner, KeepsARivalsBestSetting) {
  for (const Metric* metric : {&metric::kMessageRate, &metric::kRoundTrip}) {
    const Contender contender{.name = "rival",
                              .run = [&](const Case& spec) -> Sample {
                                if (spec.tuning == 0) throw Unfit();
                                return {{metric, std::array{0.0, 5.0, 9.0, 1.0, 6.0}[spec.tuning]}};
                              },
                              .tunings = {"unfit", "five", "nine", "one", "six"}};
    const std::vector<Result> results =
        measure({{{}, &contender}}, {.rounds = 4, .floor = no_floor});
    ASSERT_EQ(results.size(), 1);
    EXPECT_EQ(results[0].setting(), metric->higher_is_better() ? "nine" : "one");
    EXPECT_EQ(results[0].rounds.size(), 4);
  }
}

TEST(Runner, RepeatsARunDuringWhichTheCoresMoved) {
  double floor = kNear;
  double runs = 0;
  const Contender contender{.name = "any", .run = [&](const Case&) -> Sample {
                              if (++runs == 2) floor = kFar;
                              return {{&metric::kMessageRate, runs}};
                            }};
  const Result result =
      measure({{{}, &contender}}, {.rounds = 3, .floor = [&](const Case&) { return floor; }})[0];
  EXPECT_EQ(result.on(Cores::near).values(metric::kMessageRate), (std::vector<double>{1}));
  EXPECT_EQ(result.on(Cores::far).values(metric::kMessageRate), (std::vector<double>{3, 4}));
  EXPECT_EQ(result.values(metric::kFloor), (std::vector{kNear, kFar, kFar}));
}

TEST(Runner, EndsEvenIfTheCoresMoveInEveryRun) {
  double floor = kNear;
  const Contender contender{.name = "any",
                            .run = [&](const Case&) -> Sample {
                              floor = kNear + kFar - floor;
                              return {{&metric::kMessageRate, 1}};
                            },
                            .tunings = {"a", "b", "c", "d"}};
  const Result result =
      measure({{{}, &contender}}, {.rounds = 2, .floor = [&](const Case&) { return floor; }})[0];
  EXPECT_EQ(result.rounds.size(), 2);
  EXPECT_EQ(result.on(Cores::unknown).rounds.size(), 2);
}

TEST(Runner, TunesARivalAnewWhenTheCoresMove) {
  double floor = kNear;
  const Contender contender{
      .name = "rival",
      .run = [&](const Case& spec) -> Sample {
        const auto tuning = static_cast<double>(spec.tuning);
        return {{&metric::kMessageRate, floor == kNear ? 100 - tuning : 1 + tuning}};
      },
      .tunings = {"best near", "b", "c", "d", "best far"}};
  const Schedule schedule{.rounds = 4,
                          .progress =
                              [&](const std::string& stage, const Case&) {
                                if (stage == "round 3 of 4") floor = kFar;
                              },
                          .floor = [&](const Case&) { return floor; }};
  const Result result = measure({{{}, &contender}}, schedule)[0];
  EXPECT_EQ(result.on(Cores::near).setting(), "best near");
  EXPECT_EQ(result.on(Cores::far).setting(), "best far");
  EXPECT_EQ(result.values(metric::kMessageRate), (std::vector<double>{100, 100, 5, 5}));
}

TEST(Runner, ATimeLimitEndsTheRoundsButNotTheFirst) {
  const Contender contender{.name = "any", .run = [](const Case&) -> Sample {
                              nap(std::chrono::milliseconds(2));
                              return {{&metric::kMessageRate, 1}};
                            }};
  const Schedule schedule{
      .rounds = 9, .time_limit = std::chrono::milliseconds(1), .floor = no_floor};
  EXPECT_EQ(measure({{{}, &contender}}, schedule)[0].rounds.size(), 1);
}

TEST(Floor, TellsAMoveFromNoise) {
  EXPECT_EQ(cores_between(80, 140), Cores::near);
  EXPECT_EQ(cores_between(380, 900), Cores::far);
  EXPECT_EQ(cores_between(kFarFloor - 20, kFarFloor + 10), Cores::near);
  EXPECT_EQ(cores_between(kNear, kFar), Cores::unknown);
  EXPECT_EQ(cores_between(kFar, kNear), Cores::unknown);
  EXPECT_EQ(cores_between(kNear, {}), Cores::unknown);
}

TEST(Floor, NeedsTwoCpusAndLeavesTheCallerOnItsOwn) {
  const std::vector<int> usable = usable_cpus();
  Case spec;
  measure_floor(spec);  // none, if other tests keep the CPUs busy
  EXPECT_EQ(usable_cpus(), usable);
  spec.producer_side.cpus = spec.consumer_side.cpus = {usable.front()};
  EXPECT_FALSE(measure_floor(spec));
}

TEST(Floor, LeavesTheCallerWithoutThreads) {
  const bool was_alone = shm::is_only_thread();
  measure_floor(Case());
  EXPECT_EQ(shm::is_only_thread(), was_alone);
}

Row judged(const Result& ours, const Result& theirs, double bound) {
  return judge({{"", ours.spec, {theirs.spec}, bound}}, {ours, theirs}).at(0);
}

TEST(Targets, RatiosAreTakenWithinRounds) {
  const Result ours = result_of("ours", metric::kMessageRate, {10, 20, 90});
  const Result theirs = result_of("theirs", metric::kMessageRate, {5, 2, 30});
  EXPECT_EQ(judged(ours, theirs, 3).measured->median, 3);  // the medians' ratio is 4
  EXPECT_EQ(judged(ours, theirs, 3).verdict, "met");
  EXPECT_EQ(judged(ours, theirs, 3.5).verdict, "missed");
}

TEST(Targets, ATimeOrACostMustStayBelowItsTarget) {
  const Result ours = result_of("ours", metric::kRoundTrip, {140});
  const Result floor = result_of("floor", metric::kRoundTrip, {100});
  EXPECT_EQ(judged(ours, floor, 1.5).verdict, "met");
  EXPECT_EQ(judged(ours, floor, 1.2).verdict, "missed");

  const Result large = result_of("large", metric::kMessageRate, {50});
  const Result small = result_of("small", metric::kMessageRate, {100});
  const Target cost{
      .name = "", .subject = large.spec, .references = {small.spec}, .bound = 1.3, .as_cost = true};
  const Row row = judge({cost}, {large, small}).at(0);
  EXPECT_EQ(row.measured->median, 2);
  EXPECT_EQ(row.verdict, "missed");
}

TEST(Targets, NearAndFarRoundsAreNeverCompared) {
  using enum Cores;
  const Result ours =
      placed(result_of("ours", metric::kMessageRate, {60, 60, 10}), {near, near, far});
  const Result theirs =
      placed(result_of("theirs", metric::kMessageRate, {30, 1, 20}), {near, far, far});
  const std::vector<Row> rows = judge({{"", ours.spec, {theirs.spec}, 1}}, {ours, theirs});
  ASSERT_EQ(rows.size(), 2);
  EXPECT_EQ(std::tie(rows[0].cores, rows[0].rounds, rows[0].verdict), std::tuple(near, 1U, "met"));
  EXPECT_EQ(std::tie(rows[1].cores, rows[1].rounds, rows[1].verdict),
            std::tuple(far, 1U, "missed"));
}

TEST(Targets, AreNotMetAgainstARivalThatDidNotRun) {
  const std::vector<Result> all{result_of("ours", metric::kMessageRate, {100}),
                                result_of("pipe", metric::kMessageRate, {1}),
                                result_of("boost", metric::kMessageRate, {20}),
                                result_of("absent", metric::kMessageRate, {})};
  const std::vector<Row> rows =
      judge({{"", all[0].spec, {all[1].spec, all[2].spec, all[3].spec}, 2},
             {"", all[0].spec, {all[3].spec}, 2},
             {"", all[3].spec, {}, 2}},
            all);
  EXPECT_EQ(rows[0].beside, "boost");
  EXPECT_EQ(rows[0].verdict, "unproven");
  EXPECT_EQ(rows[1].verdict, "not measured");
  EXPECT_EQ(rows[2].verdict, "not measured");
}

TEST(Targets, AMissIsWaivedCloseToTheCopyingLimit) {
  const Result ours = result_of("ours", metric::kMessageRate, {91});
  const Result rival = result_of("rival", metric::kMessageRate, {100});
  const auto verdict = [&](const std::vector<double>& limits) {
    const Result limit = result_of("limit", metric::kMessageRate, limits);
    const Target target{.name = "",
                        .subject = ours.spec,
                        .references = {rival.spec},
                        .bound = 1,
                        .limit = limit.spec};
    return judge({target}, {ours, rival, limit})[0].verdict;
  };
  EXPECT_EQ(verdict({100}), "waived");
  EXPECT_EQ(verdict({102}), "missed");
  EXPECT_EQ(verdict({}), "missed");
}

TEST(Reports, KeepNearAndFarApart) {
  using enum Cores;
  const std::vector<Result> results{
      placed(result_of("ours", metric::kMessageRate, {70, 20, 999}), {near, far, unknown})};
  const std::string text = to_text(results);
  EXPECT_LT(text.find("; near cores"), text.find("70.0"));
  EXPECT_LT(text.find("70.0"), text.find("; far cores"));
  EXPECT_PRED2(contains, text.substr(text.find("; far cores")), "20.0");
  EXPECT_FALSE(contains(text, " 999"));
  EXPECT_PRED2(contains, to_csv(results), ",70,20,");
  EXPECT_PRED2(contains, to_json(results).text(), R"("far": {)");
}

TEST(Reports, TextStaysText) {
  std::vector<Result> results{result_of("<b>\"a\",b", metric::kMessageRate, {1}),
                              result_of("other", metric::kMessageRate, {})};
  results[1].skipped = "<script>\033[2J";
  const std::string html = to_html(results);
  EXPECT_PRED2(contains, html, "&#60;script&#62;");
  EXPECT_FALSE(contains(html, "<script") || contains(html, "<b>"));
  EXPECT_PRED2(contains, to_csv(results), R"(,"<b>""a"",b",)");
  const std::string markdown = to_markdown(grid_of(groups_of(results).front()));
  EXPECT_PRED2(contains, markdown, R"(| \<b\>"a",b |)");
  EXPECT_PRED2(contains, markdown, R"(\<script\>)");
  EXPECT_FALSE(contains(to_text(results) + html + markdown, "\033"));
}

TEST(Reports, ClaimNoMoreRoundsThanEachCaseHad) {
  const std::string remark =
      remarks_on({result_of("few", metric::kP50, {1, 2, 3}), result_of("none", metric::kP50, {}),
                  result_of("many", metric::kP50, std::vector(7, 1.0))})
          .front();
  EXPECT_PRED2(contains, remark, "3 to 7 interleaved rounds");
  EXPECT_PRED2(contains, remark, "the range of fewer than 6");
}

TEST(Reports, ShowThreeDigitsAndAUnit) {
  EXPECT_EQ(format_value(metric::kMessageRate, 12'345'678), "12.3 M");
  EXPECT_EQ(format_value(metric::kP50, 999.7), "1.00 us");
  EXPECT_EQ(format_value(metric::kByteRate, 1.5 * (1 << 30)), "1.50 GiB/s");
  EXPECT_EQ(format_value(metric::kIdleCpu, 0.0012), "0.12%");
}

}  // namespace
}  // namespace shmq::bench
