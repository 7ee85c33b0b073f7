// A consumer's polls: every verdict, and deaths inside a visit.
#include "tools/stream/polling.hpp"

#include <csignal>
#include <optional>
#include <utility>

#include "tools/commands/stress/workers.hpp"

namespace qtool::stress {

struct Consumer::Poll {
  struct Held {
    shmq_message message;
    Label label;
  };

  std::size_t fatal_visit;  // counted from 1; 0 if there is none
  std::size_t visits = 0;
  bool has_stopped = false;
  std::optional<Label> acking{};  // the last visit's message, if its verdict was an ack
  std::vector<Held> held{};
};

bool Consumer::poll(std::int64_t timeout, bool is_fatal) {
  constexpr std::size_t kLongestRun = 32;
  const std::size_t max = polls_runs_ ? 1 + (random_() % kLongestRun) : 1;
  Poll poll{.fatal_visit = is_fatal ? 1 + (random_() % std::min<std::size_t>(max, 4)) : 0};
  seat_.at_stake = 1;
  const Polled run = poll_run(queue_, max, std::chrono::nanoseconds(timeout),
                              [&](const shmq_message& message) { return visit(poll, message); });
  seat_.at_stake = 0;
  if (poll.acking) ledger_.end_ack(subscription_, *poll.acking);
  if (run.visits != poll.visits || poll.visits > max) ledger_.add(Fault::miscounted);
  for (auto& [message, label] : poll.held) {
    ledger_.begin_ack(subscription_, label);
    shmq::require_ok(shmq_ack(queue_.handle(), &message));
    ledger_.end_ack(subscription_, label);
  }
  seat_.acked += poll.visits;
  return run.status == shmq::Status::ok;
}

shmq_verdict Consumer::visit(Poll& poll, const shmq_message& message) {
  // The last verdict has taken effect by now, so a death here must not bring that message back.
  if (const auto label = std::exchange(poll.acking, {})) ledger_.end_ack(subscription_, *label);
  if (poll.has_stopped) ledger_.add(Fault::miscounted);
  Label label{};
  const bool is_known = read(message, label);
  seat_.at_stake = 0;
  if (++poll.visits == poll.fatal_visit) {
    ++seat_.deaths_in_visits;
    std::raise(SIGKILL);
  }
  const bool stops = poll.has_stopped = random_() % 32 == 0;
  const auto choice = random_() % 256;
  shmq_verdict verdict = stops ? SHMQ_ACK_AND_STOP : SHMQ_ACK;
  if (is_known && choice == 0) {
    verdict = stops ? SHMQ_REQUEUE_AND_STOP : SHMQ_REQUEUE;
  } else if (is_known && choice < 32) {
    poll.held.push_back({message, label});
    verdict = stops ? SHMQ_HOLD_AND_STOP : SHMQ_HOLD;
  } else if (is_known) {
    ledger_.begin_ack(subscription_, label);
    poll.acking = label;
  }
  seat_.at_stake = 1;
  return verdict;
}

}  // namespace qtool::stress
