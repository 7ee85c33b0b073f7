// Results as charts in SVG, and as one page of HTML that needs no script and no other file.
#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "bench/harness/workload_table.hpp"
#include "bench/reports/report.hpp"

namespace shmq::bench {
namespace {

constexpr int kWidth = 940;
constexpr int kRow = 22;
constexpr double kBarsStart = 310;
constexpr double kBarsWidth = 530;

constexpr const char* kPageStart = R"(<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>shmq benchmark</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1f2328; background: #fff;
       max-width: 1080px; margin: 2em auto; padding: 0 1em }
h2 { margin: 2em 0 0; padding-top: 1em; border-top: 1px solid #d0d7de; font-size: 1.1em }
p { color: #57606a; margin: .3em 0 }
svg { max-width: 100%; height: auto }
div { overflow-x: auto }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums }
th, td { padding: .2em .8em; text-align: left; white-space: nowrap }
th { border-bottom: 1px solid #d0d7de }
tr:nth-child(even) { background: #f6f8fa }
.number { text-align: right }
</style>
<h1>shmq benchmark</h1>
)";

std::string escaped(const std::string& text) {
  std::string safe;
  for (const char letter : one_line(text)) {
    const bool special = std::string_view("&<>\"'").find(letter) != std::string_view::npos;
    safe += special ? fmt::format("&#{};", int{letter}) : std::string(1, letter);
  }
  return safe;
}

// Linear from 0, unless the values are so far apart that the best would be invisible.
class Axis {
 public:
  explicit Axis(const std::vector<const Result*>& results) {
    double least = INFINITY;
    for (const Result* result : results) {
      least = std::min(least, result->summary().low);
      most_ = std::max(most_, result->summary().high);
    }
    if (!results.front()->headline().higher_is_better() && least > 0 && most_ > 30 * least) {
      first_ = std::pow(10, std::floor(std::log10(least / 1.5)));
    }
  }

  [[nodiscard]] bool logarithmic() const { return first_ > 0; }

  [[nodiscard]] double position(double value) const {
    const double share =
        logarithmic() ? std::log(value / first_) / std::log(most_ / first_) : value / most_;
    return kBarsStart + kBarsWidth * std::max(share, 0.0);
  }

 private:
  double first_ = 0;
  double most_ = 1e-12;
};

std::string bar(const Result& result, const Axis& axis, int top) {
  const Summary summary = result.summary();
  std::string name = result.spec.contender;
  if (result.contender->is_shmq) name = "shmq " + name;
  if (result.contender->tunings.empty() && !result.setting().empty()) {
    name += ", " + result.setting();
  }
  if (!variant_of(result.spec).empty()) name += ", " + variant_of(result.spec);
  const double end = axis.position(summary.median);
  return fmt::format(
      "<text x='{0}' y='{1}' text-anchor='end'>{2}</text>"
      "<rect x='{3}' y='{4}' width='{5:.1f}' height='16' fill='{6}'/>"
      "<path d='M{7:.1f} {8}H{9:.1f}' stroke='#1f2328'/>"
      "<text x='{10:.1f}' y='{1}'>{11}</text>\n",
      kBarsStart - 8, top + 13, escaped(name), kBarsStart, top, std::max(end - kBarsStart, 1.0),
      result.contender->is_shmq ? "#4393e6" : "#b6bec7", axis.position(summary.low), top + 8,
      axis.position(summary.high), axis.position(summary.high) + 6,
      format_value(result.headline(), summary.median));
}

// Draws at `top`, and moves that down.
std::string chart(const Group& group, int& top) {
  std::vector<const Result*> results = group.results;
  std::erase_if(results, [](const Result* result) { return result->rounds.empty(); });
  if (results.empty()) return "";
  const Axis axis(results);
  const Metric& metric = results.front()->headline();
  std::string svg =
      fmt::format("<text x='{}' y='{}' fill='#57606a'>{}, {} is better{}</text>\n", kBarsStart,
                  top + 15, metric.label, metric.higher_is_better() ? "longer" : "shorter",
                  axis.logarithmic() ? " (logarithmic scale)" : "");
  for (const Result* result : results) svg += bar(*result, axis, top += kRow);
  top += kRow + 8;
  return svg;
}

std::string drawing(const std::string& body, int height, const std::string& label) {
  return fmt::format(
      "<svg xmlns='http://www.w3.org/2000/svg' width='{0}' height='{1}' viewBox='0 0 {0} {1}' "
      "role='img' aria-label='{2}' font-family='sans-serif' font-size='13' fill='#1f2328'>\n"
      "<rect width='{0}' height='{1}' fill='#fff'/>\n{3}</svg>\n",
      kWidth, height, escaped(label), body);
}

std::string paragraph(const std::string& text) { return "<p>" + escaped(text) + "</p>\n"; }

std::string table(const Grid& grid) {
  std::string html = "<div><table>\n";
  for (const auto& row : grid.rows) {
    html += "<tr>";
    for (std::size_t at = 0; at < row.size(); ++at) {
      html += fmt::format("<{0}{1}>{2}</{0}>", &row == grid.rows.data() ? "th" : "td",
                          grid.numeric[at] ? " class='number'" : "", escaped(row[at]));
    }
    html += "</tr>\n";
  }
  html += "</table></div>\n";
  for (const std::string& note : grid.notes) html += paragraph(note);
  return html;
}

}  // namespace

std::string to_svg(const std::vector<Result>& results) {
  const std::vector<Result> parts = split_by_cores(results);
  std::string body;
  int top = 8;
  for (const Group& group : fullest_groups_of(parts)) {
    body += fmt::format("<text x='12' y='{}' font-weight='bold'>{}</text>\n", top + 16,
                        escaped(group.title));
    body += chart(group, top += kRow);
  }
  return drawing(body, top, "Benchmark results");
}

std::string to_html(const std::vector<Result>& results, const Grid& overview) {
  std::string html = kPageStart + paragraph(describe_machine());
  const std::vector<Result> parts = split_by_cores(results);
  for (const std::string& remark : remarks_on(parts)) html += paragraph(remark);
  if (!overview.rows.empty()) html += table(overview);
  for (const Group& group : groups_of(parts)) {
    int height = 0;
    const std::string bars = chart(group, height);
    html += "<h2>" + escaped(group.title) + "</h2>\n" +
            paragraph(fmt::format("Measures {}.",
                                  info_of(group.results.front()->spec.workload).summary)) +
            drawing(bars, height, group.title) + table(grid_of(group));
  }
  return html + "</html>\n";
}

}  // namespace shmq::bench
