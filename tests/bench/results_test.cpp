// From samples to figures, verdicts and reports, with contenders that return known numbers.
#include <gtest/gtest.h>

#include <memory>
#include <numeric>

#include "bench/harness/histogram.hpp"
#include "bench/programs/targets.hpp"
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
  for (const double value : rounds) result.rounds.push_back({{&metric, value}});
  return result;
}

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

TEST(Runner, InterleavesTheRoundsAndAlternatesTheirOrder) {
  std::string order;
  const Contender contender{.name = "any", .run = [&](const Case& spec) -> Sample {
                              order += spec.contender;
                              return {{&metric::kMessageRate, 1}};
                            }};
  std::vector<Entry> entries(2, {{}, &contender});
  entries[0].spec.contender = "a";
  entries[1].spec.contender = "b";
  measure(entries, {.rounds = 3});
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
    const std::vector<Result> results = measure({{{}, &contender}}, {.rounds = 4});
    ASSERT_EQ(results.size(), 1);
    EXPECT_EQ(results[0].setting(), metric->higher_is_better() ? "nine" : "one");
    EXPECT_EQ(results[0].rounds.size(), 4);
  }
}

TEST(Targets, RatiosAreTakenWithinRounds) {
  const Result ours = result_of("ours", metric::kMessageRate, {10, 20, 90});
  const Result theirs = result_of("theirs", metric::kMessageRate, {5, 2, 30});
  EXPECT_EQ((Row{"", &ours, &theirs, 3}.measured()->median), 3);  // the medians' ratio is 4
  EXPECT_EQ((Row{"", &ours, &theirs, 3}.verdict()), "met");
  EXPECT_EQ((Row{"", &ours, &theirs, 3.5}.verdict()), "missed");
}

TEST(Targets, ATimeMustStayBelowItsTarget) {
  const Result ours = result_of("ours", metric::kRoundTrip, {140});
  const Result floor = result_of("floor", metric::kRoundTrip, {100});
  EXPECT_EQ((Row{"", &ours, &floor, 1.5}.verdict()), "met");
  EXPECT_EQ((Row{"", &ours, &floor, 1.2}.verdict()), "missed");
}

TEST(Targets, AreNotMetAgainstARivalThatDidNotRun) {
  std::vector<Result> results;
  for (const char* name : {"scq", "vyukov", "spsc"}) {
    results.push_back(result_of(name, metric::kMessageRate, {100}));
  }
  results.push_back(result_of("pipe", metric::kMessageRate, {1}));
  results.push_back(result_of("boost", metric::kMessageRate, {20}));
  results.push_back(result_of("dpdk-spsc", metric::kMessageRate, {}));
  const std::vector<Row> rows = all_experiments().front().judge(results);
  EXPECT_EQ(rows[0].reference->spec.contender, "boost");
  EXPECT_EQ(rows[0].verdict(), "unproven");
  EXPECT_EQ(rows[2].verdict(), "missed");
  EXPECT_EQ(rows[3].verdict(), "not measured");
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
