// What the tests of qtool share.
#pragma once

#include <gtest/gtest.h>

#include <algorithm>
#include <csignal>
#include <fstream>
#include <shmq/queue.hpp>
#include <sstream>
#include <string>

#include "tests/support/program.hpp"
#include "tests/support/queue_folder.hpp"

namespace shmq::test {

constexpr int killed_by(int signal) { return 128 + signal; }

// Whether it ended with `status`, with each of `parts` on its standard error.
inline testing::AssertionResult ended(const Outcome& outcome, int status, const Words& parts = {}) {
  if (outcome.status != status) return testing::AssertionFailure() << outcome;
  for (const std::string& part : parts) {
    if (!contains(outcome.err, part)) {
      return testing::AssertionFailure() << "no \"" << part << "\" in\n" << outcome;
    }
  }
  return testing::AssertionSuccess();
}

// The standard output of a qtool that must succeed.
inline std::string output_of(const Words& arguments, std::string_view input = {}) {
  const Outcome outcome = qtool(arguments, input);
  EXPECT_EQ(outcome.status, 0) << testing::PrintToString(arguments) << '\n' << outcome;
  return outcome.out;
}

inline std::string drain(const std::string& name) { return output_of({"recv", name, "--drain"}); }

// Its strings are not to be used.
inline shmq_queue_stats stats_of(const std::string& name) {
  return Queue::open(name, {.access = SHMQ_ACCESS_READ}).stats();
}

inline std::string numbered_lines(int first, int last, const std::string& prefix = "") {
  std::string lines;
  for (int number = first; number <= last; ++number) {
    lines.append(prefix).append(std::to_string(number)).append("\n");
  }
  return lines;
}

inline Words lines_of(const std::string& text) {
  Words lines;
  std::istringstream stream(text);
  for (std::string line; std::getline(stream, line);) lines.push_back(line);
  return lines;
}

inline Words sorted_lines(const std::string& text) {
  Words lines = lines_of(text);
  std::sort(lines.begin(), lines.end());
  return lines;
}

inline std::string read_file(const std::string& path) {
  std::ostringstream content;
  content << std::ifstream(path, std::ios::binary).rdbuf();
  return content.str();
}

// Scripts find the folder, which is for scratch files too, in $SHMQ_DIR.
class WithFolder : public testing::Test {
 protected:
  [[nodiscard]] std::string path(const std::string& name) const {
    return folder.path() + '/' + name;
  }
  std::string write_file(const std::string& name, std::string_view content) {
    std::ofstream(path(name), std::ios::binary) << content;
    return path(name);
  }

  QueueFolder folder;
};

}  // namespace shmq::test
