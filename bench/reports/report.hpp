// Results for people and for programs.
#pragma once

#include <string>
#include <vector>

#include "bench/harness/result.hpp"
#include "tools/common/json.hpp"

namespace shmq::bench {

// "stream: 64 B, capacity 1024, 1 producer, 1 consumer"
std::string title_of(const Case& spec);
// How one of shmq's results differs from others with its title and algorithm. Often empty.
std::string variant_of(const Case& spec);

// Each table's results on near cores, then on far ones. Rounds on unknown cores are left out,
// unless a result has no others.
std::vector<Result> split_by_cores(const std::vector<Result>& results);

// Results that differ only in their contender, and so can be compared.
struct Group {
  std::string title;  // with the cores, if its results agree on them
  std::vector<const Result*> results;
};
std::vector<Group> groups_of(const std::vector<Result>& results);
// Without a kind of cores that came too briefly to measure all who ran on another.
std::vector<Group> fullest_groups_of(const std::vector<Result>& results);

// Text in columns, headings first.
struct Grid {
  std::vector<std::vector<std::string>> rows{};
  std::vector<bool> numeric{};
  std::vector<std::string> notes{};
};
Grid grid_of(const Group& group);
std::string to_text(const Grid& grid);
std::string to_markdown(const Grid& grid);

// Without line breaks, control characters or invalid UTF-8.
std::string one_line(std::string text);

// Three significant digits and the unit: "12.3 M", "297 ns", "1.50 GiB/s".
std::string format_value(const Metric& metric, double value);

// The processor, the kernel and the library's version, in one line.
std::string describe_machine();
// What a reader must know: counters that are missing, and how rounds are summed up.
std::vector<std::string> remarks_on(const std::vector<Result>& results);

std::string to_text(const std::vector<Result>& results);
std::string to_csv(const std::vector<Result>& results);
qtool::Json to_json(const std::vector<Result>& results);
std::string to_html(const std::vector<Result>& results, const Grid& overview = {});
// One bar chart below another.
std::string to_svg(const std::vector<Result>& results);

}  // namespace shmq::bench
