// Results for people and for programs.
#pragma once

#include <string>
#include <vector>

#include "bench/harness/runner.hpp"
#include "tools/common/json.hpp"

namespace shmq::bench {

// Results that differ only in their contender, and so can be compared.
struct Group {
  std::string title;  // "stream: 64 B, capacity 1024, 1 producer, 1 consumer"
  std::vector<const Result*> results;
};
std::vector<Group> groups_of(const std::vector<Result>& results);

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
std::string to_svg(const std::vector<Group>& groups);

}  // namespace shmq::bench
