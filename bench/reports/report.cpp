// Results as tables.
#include "bench/reports/report.hpp"

#include <fmt/core.h>
#include <sys/utsname.h>

#include <algorithm>
#include <cmath>

#include "bench/harness/counters.hpp"
#include "bench/harness/list.hpp"
#include "bench/harness/placement.hpp"
#include "bench/harness/workload_table.hpp"
#include "tools/common/text.hpp"
#include "tools/common/units.hpp"

namespace shmq::bench {
namespace {

std::string scaled(double value, double step, const std::vector<const char*>& units) {
  std::size_t unit = 0;
  for (; std::abs(value) >= 999.5 && unit + 1 < units.size(); ++unit) value /= step;
  const int decimals = std::abs(value) >= 99.95 ? 0 : std::abs(value) >= 9.995 ? 1 : 2;
  return fmt::format("{:.{}f}{}", value, decimals, units[unit]);
}

std::string describe_side(const char* who, const Side& side) {
  if (!side.cpus.empty()) return fmt::format(", {} on CPU {}", who, list_of(side.cpus));
  return side.node < 0 ? "" : fmt::format(", {} on node {}", who, side.node);
}

std::string heading_of(const Result& result) {
  return (result.experiment.empty() ? "" : '[' + result.experiment + "] ") + title_of(result.spec);
}

std::string spread_of(const Summary& summary) {
  if (summary.median == 0 || summary.low == summary.high) return "";
  return fmt::format("-{:.0f}% +{:.0f}%", 100 * (1 - summary.low / summary.median),
                     100 * (summary.high / summary.median - 1));
}

std::string setting_of(const Result& result) {
  std::string text = result.setting();
  const std::string variant = variant_of(result.spec);
  if (!variant.empty()) add_to_list(text, variant);
  return text;
}

std::vector<std::string> row_of(const Result& result, const std::vector<const Metric*>& columns) {
  std::vector<std::string> row{result.spec.contender};
  for (const Metric* column : columns) {
    const Metric& metric = *column;
    const std::vector<double> values = result.values(metric);
    if (values.empty()) {
      row.emplace_back("-");
      continue;
    }
    const Summary summary = summarize(values);
    row.push_back(format_value(metric, metric.is_maximum ? summary.max : summary.median));
    if (column == columns.front()) row.push_back(spread_of(summary));
  }
  row.push_back(setting_of(result));
  return row;
}

std::string markdown_text(const std::string& text) {
  std::string safe;
  for (const char letter : one_line(text)) {
    if (std::string_view("\\`*_[]<>&|~").find(letter) != std::string_view::npos) safe += '\\';
    safe += letter;
  }
  return safe;
}

std::string describe_rounds(const std::vector<Result>& results) {
  constexpr std::size_t kEnoughForConfidence = 6;
  std::size_t least = SIZE_MAX;
  std::size_t most = 0;
  for (const Result& result : results) {
    if (result.rounds.empty()) continue;
    least = std::min(least, result.rounds.size());
    most = std::max(most, result.rounds.size());
  }
  std::string spread = most < kEnoughForConfidence ? "their range" : "a 95% confidence interval";
  if (least < kEnoughForConfidence && most >= kEnoughForConfidence) {
    spread += fmt::format(", or the range of fewer than {}", kEnoughForConfidence);
  }
  return fmt::format("Medians of {}{}, with every message verified. The spread is {}.",
                     least < most ? fmt::format("{} to ", least) : "",
                     qtool::counted(most, "interleaved round"), spread);
}

}  // namespace

std::string one_line(std::string text) {
  std::replace(text.begin(), text.end(), '\n', ' ');
  return qtool::printable(text);
}

std::string format_value(const Metric& metric, double value) {
  if (&metric == &metric::kByteRate) {
    return scaled(value, 1024, {" B/s", " KiB/s", " MiB/s", " GiB/s"});
  }
  switch (metric.unit) {
    case Unit::nanoseconds:
      return scaled(value, 1000, {" ns", " us", " ms", " s"});
    case Unit::bytes:
      return scaled(value, 1024, {" B", " KiB", " MiB", " GiB"});
    case Unit::share:
      return scaled(100 * value, 1, {"%"});
    default:
      return value < 1 ? fmt::format("{:.3g}", value) : scaled(value, 1000, {"", " k", " M", " G"});
  }
}

std::string title_of(const Case& spec) {
  std::string title = fmt::format("{}: ", info_of(spec.workload).name);
  if (spec.workload == Workload::mixed) title += "8 B to ";
  if (spec.workload != Workload::packing) title += qtool::format_size(spec.size) + ", ";
  title += spec.room > 0 ? "in " + qtool::format_size(spec.room)
                         : fmt::format("capacity {}", spec.capacity);
  const auto count = [&](unsigned processes, const char* noun) {
    if (processes > 0) title += ", " + qtool::counted(processes, noun);
  };
  count(spec.producers, "producer");
  count(spec.consumers, "consumer");
  count(spec.workers, "worker");
  count(spec.subscriptions, "subscription");
  count(spec.idle_peers, "idle peer");
  count(spec.holders, "holder");
  if (spec.resident > 0) title += ", " + qtool::format_size(spec.resident) + " resident";
  if (spec.depth > 0) title += fmt::format(", {} waiting", spec.depth);
  if (spec.batch > 1) title += fmt::format(", batches of {}", spec.batch);
  if (spec.rate > 0) title += fmt::format(", {} messages/s offered", spec.rate);
  if (spec.zero_copy) title += ", zero-copy";
  if (spec.first_line) title += ", first line only";
  return title + describe_side(spec.workers > 0 ? "workers" : "producers", spec.producer_side) +
         describe_side("consumers", spec.consumer_side);
}

std::string variant_of(const Case& spec) {
  std::string text;
  if (spec.queue_size > 0 && spec.room == 0) add_to_list(text, qtool::format_size(spec.queue_size));
  if (spec.sole_sender) add_to_list(text, spec.sole_receiver ? "sole ends" : "sole sender");
  if (spec.sole_receiver && !spec.sole_sender) add_to_list(text, "sole receiver");
  if (spec.acquires) add_to_list(text, "acquire and ack");
  if (spec.polls) add_to_list(text, "poll");
  if (spec.cxx) add_to_list(text, "C++ loop");
  if (spec.threads) add_to_list(text, "threads");
  if (spec.second_peers) add_to_list(text, "second peers");
  if (!spec.queue.empty()) add_to_list(text, "queue " + spec.queue);
  if (!spec.numa.empty()) add_to_list(text, "numa " + spec.numa);
  return text;
}

std::vector<Result> split_by_cores(const std::vector<Result>& results) {
  std::vector<Result> parts;
  for (auto first = results.begin(); first != results.end();) {
    const auto end = std::find_if(first, results.end(), [&](const Result& result) {
      return heading_of(result) != heading_of(*first);
    });
    for (const Cores cores : kAllCores) {
      for (auto result = first; result != end; ++result) {
        const Result part = result->on(cores);
        if (part.rounds.empty()) continue;
        if (cores != Cores::unknown || part.rounds.size() == result->rounds.size())
          parts.push_back(part);
      }
    }
    std::copy_if(first, end, std::back_inserter(parts),
                 [](const Result& result) { return result.rounds.empty(); });
    first = end;
  }
  return parts;
}

std::vector<Group> groups_of(const std::vector<Result>& results) {
  std::vector<Group> groups;
  for (const Result& result : results) {
    std::string title = heading_of(result);
    if (result.cores() != Cores::unknown)
      title += fmt::format("; {} cores", name_of(result.cores()));
    // One that was left out goes under the last table of its case.
    const bool follows =
        !groups.empty() && (result.rounds.empty() ? heading_of(*groups.back().results.back())
                                                  : groups.back().title) == title;
    if (!follows) groups.push_back({title, {}});
    groups.back().results.push_back(&result);
  }
  return groups;
}

std::vector<Group> fullest_groups_of(const std::vector<Result>& results) {
  const auto measured = [](const Group& group) {
    return std::ranges::count_if(group.results,
                                 [](const Result* result) { return !result->rounds.empty(); });
  };
  const std::vector<Group> all = groups_of(results);
  std::vector<Group> fullest;
  for (const Group& group : all) {
    const auto is_fuller = [&](const Group& other) {
      return heading_of(*other.results.front()) == heading_of(*group.results.front()) &&
             measured(other) > measured(group);
    };
    if (std::ranges::none_of(all, is_fuller)) fullest.push_back(group);
  }
  return fullest;
}

Grid grid_of(const Group& group) {
  Grid grid;
  std::vector<const Metric*> columns;
  for (const Result* result : group.results) {
    if (result->rounds.empty()) {
      grid.notes.push_back(fmt::format("Left out {}: {}", result->spec.contender, result->skipped));
    } else if (result->metrics().size() > columns.size()) {
      columns = result->metrics();
    }
  }
  grid.notes.erase(std::unique(grid.notes.begin(), grid.notes.end()), grid.notes.end());
  if (columns.empty()) return grid;

  std::vector<std::string> headings{"contender"};
  for (const Metric* column : columns) headings.emplace_back(column->label);
  headings.insert(headings.begin() + 2, "spread");
  headings.emplace_back("setting");
  grid.rows = {headings};
  bool any_setting = false;
  for (const Result* result : group.results) {
    if (result->rounds.empty()) continue;
    any_setting |= !grid.rows.emplace_back(row_of(*result, columns)).back().empty();
  }
  grid.numeric.assign(headings.size(), true);
  grid.numeric.front() = grid.numeric.back() = false;
  if (!any_setting) {
    for (auto& row : grid.rows) row.pop_back();
  }
  return grid;
}

std::string to_text(const Grid& grid) {
  std::string text;
  if (!grid.rows.empty()) {
    std::vector<std::string> headings = grid.rows.front();
    for (std::size_t at = 0; at < headings.size(); ++at) {
      if (grid.numeric[at]) headings[at].insert(0, ">");
    }
    qtool::Table table(headings);
    for (std::size_t at = 1; at < grid.rows.size(); ++at) table.add(grid.rows[at]);
    text = table.text();
  }
  for (const std::string& note : grid.notes) text += one_line(note) + '\n';
  return text;
}

std::string to_markdown(const Grid& grid) {
  std::string text;
  for (const auto& row : grid.rows) {
    for (const std::string& cell : row) text += "| " + markdown_text(cell) + ' ';
    text += "|\n";
    if (&row != grid.rows.data()) continue;
    for (std::size_t at = 0; at < row.size(); ++at) text += grid.numeric[at] ? "| ---: " : "| --- ";
    text += "|\n";
  }
  for (const std::string& note : grid.notes) text += '\n' + markdown_text(note) + '\n';
  return text;
}

std::string describe_machine() {
  utsname system{};
  uname(&system);
  const std::string model = read_line("/proc/cpuinfo", "model name\t: ");
  return fmt::format("{}, {}, {}, Linux {}, shmq {}", model.empty() ? system.machine : model,
                     qtool::counted(usable_cpus().size(), "CPU"),
                     qtool::counted(memory_nodes().size(), "NUMA node"), system.release,
                     shmq_version());
}

std::vector<std::string> remarks_on(const std::vector<Result>& results) {
  std::vector<std::string> remarks{describe_rounds(results)};
  if (std::ranges::any_of(
          results, [](const Result& result) { return !result.values(metric::kFloor).empty(); })) {
    remarks.push_back(
        fmt::format("The floor is a cache line's round trip, measured around each run. Cores are "
                    "far from {} ns.",
                    kFarFloor));
  }
  if (!results.empty() && results.front().spec.settings.perf) {
    remarks.emplace_back("Counters are for each message or operation, over all processes.");
    const Counters counters;
    remarks.insert(remarks.end(), counters.notes().begin(), counters.notes().end());
  }
  return remarks;
}

std::string to_text(const std::vector<Result>& results) {
  std::string text;
  const std::vector<Result> parts = split_by_cores(results);
  for (const Group& group : groups_of(parts)) {
    text += group.title + '\n' + to_text(grid_of(group)) + '\n';
  }
  for (const std::string& remark : remarks_on(parts)) text += remark + '\n';
  return text + describe_machine() + '\n';
}

}  // namespace shmq::bench
