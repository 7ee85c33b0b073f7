// The options and the run that `qtool bench` and shmq-compare share.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "bench/harness/runner.hpp"
#include "bench/programs/plan.hpp"
#include "tools/common/command.hpp"

namespace shmq::bench {

// On a terminal, one line that is rewritten and then erased. Elsewhere, a line for each stage.
class ProgressLine {
 public:
  explicit ProgressLine(std::string prefix = "") : prefix_(std::move(prefix)) {}
  ProgressLine(const ProgressLine&) = delete;
  ProgressLine& operator=(const ProgressLine&) = delete;
  ~ProgressLine();
  void operator()(const std::string& stage, const Case& next);

 private:
  std::string prefix_;
  std::string stage_;
};

class BenchCommand : public qtool::Command {
 public:
  explicit BenchCommand(std::vector<Contender> contenders) : contenders_(std::move(contenders)) {}
  void declare(qtool::Syntax& syntax) override;
  int run() override;

 protected:
  // The user's options override the schedule.
  [[nodiscard]] std::vector<Result> carry_out(std::vector<Entry> entries, Schedule schedule,
                                              const std::string& label = "") const;
  // Throws qtool::UsageError if more than one was asked for.
  void require_one_format() const;
  void print_results(const std::vector<Result>& results) const;

  std::vector<Contender> contenders_;
  Request request_;
  unsigned rounds_ = 0;
  bool no_pin_ = false;
  bool sole_ = false;
  bool json_ = false;
  bool csv_ = false;
  bool html_ = false;

 private:
  void declare_cases(qtool::Syntax& syntax);
  void declare_calls(qtool::Syntax& syntax);
  void declare_placement(qtool::Syntax& syntax);

  bool every_setting_ = false;
  bool quiet_ = false;
};

}  // namespace shmq::bench
