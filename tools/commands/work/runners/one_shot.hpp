// Starts the command anew for each message.
#pragma once

#include "tools/commands/work/processes/leftovers.hpp"
#include "tools/commands/work/processes/session.hpp"
#include "tools/commands/work/runners/runner.hpp"

namespace qtool {

class OneShotRunner final : public Runner {
 public:
  explicit OneShotRunner(const RunnerContext& context) : context_(context) {}

  [[nodiscard]] bool is_free() const override { return !job_; }
  void start(std::string_view message, std::uint32_t deliveries) override;
  void watch(Events& events) const override;
  [[nodiscard]] std::optional<Verdict> advance(const Events& events) override;
  [[nodiscard]] bool close() override { return true; }

 private:
  struct Job {
    Job(const RunnerContext& context, const Launch& launch)
        : session(context.supervisor, context.console, launch) {}

    Session session;
    Clock::time_point start = Clock::now();
    Descriptor output;
    FileId output_id;
    std::string result;
    std::optional<Leftovers> leftovers;  // once the command has succeeded
    bool has_reported_wait = false;
    std::optional<Verdict> verdict;  // then the session is being killed
  };

  std::optional<Verdict> judge(const Events& events);
  std::optional<Verdict> await_whole_result(Clock::time_point now);
  [[nodiscard]] Verdict judge_failure() const;
  bool collect_output(Clock::time_point now);

  const RunnerContext& context_;
  std::optional<Job> job_;
};

}  // namespace qtool
