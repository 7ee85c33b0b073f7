// qtool, or any other program, as a real process with its input given and its output kept.
#pragma once

#include <iosfwd>
#include <string>
#include <string_view>
#include <vector>

#include "tests/support/child.hpp"

namespace shmq::test {

using Words = std::vector<std::string>;

struct Outcome {
  int status;  // as from Child::wait
  std::string out;
  std::string err;
};
// For `EXPECT_EQ(outcome.status, 0) << outcome`.
std::ostream& operator<<(std::ostream& stream, const Outcome& outcome);

// Its three standard descriptors are files in memory, so it never blocks on them. The qtool of
// this build is first in its PATH. It leads a process group, which is killed when this object goes.
class Program {
 public:
  explicit Program(const Words& words, std::string_view input = {});
  Program(const Program&) = delete;
  Program& operator=(const Program&) = delete;
  ~Program();

  [[nodiscard]] Child& process() { return child_; }
  void signal(int number) const;
  // What it has written so far.
  [[nodiscard]] std::string out() const;
  [[nodiscard]] std::string err() const;
  [[nodiscard]] Outcome finish(std::chrono::milliseconds deadline = kDeadline);

 private:
  int out_;
  int err_;
  Child child_;
};

// These run to the end. A suite that uses qtool needs add_dependencies(suite qtool).
Outcome qtool(Words arguments, std::string_view input = {});
Outcome bash(const std::string& script, std::string_view input = {});

bool contains(std::string_view text, std::string_view part);

}  // namespace shmq::test
