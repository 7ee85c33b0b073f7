// Keeps one command running, and gives it message after message.
#pragma once

#include "tools/commands/work/processes/session.hpp"
#include "tools/commands/work/runners/conversation.hpp"
#include "tools/commands/work/runners/runner.hpp"

namespace qtool {

class PersistentRunner final : public Runner {
 public:
  // Starts the command, so that it can warm up. Throws Failure if it cannot.
  PersistentRunner(const RunnerContext& context, Framing framing);

  [[nodiscard]] bool is_free() const override { return !asked_at_ && !is_replacing_; }
  void start(std::string_view message, std::uint32_t deliveries) override;
  void watch(Events& events) const override;
  [[nodiscard]] std::optional<Verdict> advance(const Events& events) override;
  [[nodiscard]] bool close() override;

 private:
  struct Instance {
    Instance(const RunnerContext& context, Framing framing, Pipe input, Pipe output);

    Session session;
    Conversation conversation;
    Clock::time_point start = Clock::now();
    bool has_answered = false;
    bool has_been_hinted_at = false;
    // When its output or the command itself ended. The other should follow.
    std::optional<Clock::time_point> half_ended_at;
    std::optional<Clock::time_point> in_doubt_since;
  };

  void launch();
  std::optional<Verdict> judge(const Events& events);
  Conversation::Turn resolve_doubt(Conversation::Turn turn, Clock::time_point now);
  bool has_wholly_ended(Conversation::Turn turn, Clock::time_point now);
  std::optional<Verdict> judge_silence(Clock::time_point now);
  [[nodiscard]] Verdict misbehaved(const std::string& how, bool message_may_be_cause) const;
  std::optional<Verdict> finish_replacing(Clock::time_point now);
  void await_exit(const Events& events);

  const RunnerContext& context_;
  Framing framing_;
  std::optional<Instance> instance_;
  std::optional<Clock::time_point> asked_at_;  // while it has a message
  bool is_replacing_ = false;
  std::optional<Verdict> verdict_;  // why
  std::optional<Clock::time_point> closed_at_;
  bool has_reported_wait_ = false;
};

}  // namespace qtool
