#include "tools/commands/work/worker.hpp"

#include <fmt/core.h>
#include <systemd/sd-daemon.h>

#include "tools/commands/work/runners/one_shot.hpp"
#include "tools/commands/work/runners/persistent.hpp"
#include "tools/common/text.hpp"
#include "tools/stream/destination.hpp"

namespace qtool {
namespace {

// For a persistent command's answer to standard output, which must fit in memory.
constexpr std::size_t kLongestPrintedResult = 1 << 30;

std::optional<std::size_t> max_result_for(const WorkQueues& queues, const WorkPolicy& policy) {
  if (queues.output) return queues.output->max_message();
  return policy.persistent ? std::optional(kLongestPrintedResult) : std::nullopt;
}

shmq::Queue* or_null(std::optional<shmq::Queue>& queue) { return queue ? &*queue : nullptr; }

}  // namespace

Worker::Worker(Supervisor& supervisor, WorkQueues& queues, Program program,
               const WorkPolicy& policy)
    : queues_(queues),
      policy_(policy),
      name_(quote(queues.input.stats().name)),
      console_(signals_),
      context_{supervisor, console_, std::move(program), policy.job_timeout,
               max_result_for(queues, policy)},
      retries_(queues.input.handle(), policy.retry_delay, policy.jobs),
      results_(or_null(queues.output)),
      dead_letters_(or_null(queues.dead_letter)) {
  if (!policy.quiet && isatty(STDERR_FILENO) != 0) {
    progress_.emplace(console_, queues.input, !queues.output && isatty(STDOUT_FILENO) != 0);
  }
  while (places_.size() < policy.jobs) {
    if (policy.persistent) {
      places_.push_back({std::make_unique<PersistentRunner>(context_, policy.framing)});
    } else {
      places_.push_back({std::make_unique<OneShotRunner>(context_)});
    }
  }
}

Worker::End Worker::run() {
  sd_notify(0, "READY=1");
  while (true) {
    collect_verdicts();
    forward(results_, tally_.done);
    forward(dead_letters_, tally_.failed);
    retries_.requeue_until(end_ ? kNever : events_.now());
    take_messages();
    if (end_ && in_hand() == 0 && close_runners()) break;
    await_event();
  }
  if (progress_) progress_->finish(tally());
  return *end_;
}

void Worker::collect_verdicts() {
  for (Place& place : places_) {
    std::optional<Verdict> verdict = place.runner->advance(events_);
    if (!verdict) continue;
    --running_;
    last_activity_ = events_.now();
    settle(std::exchange(place.message, std::nullopt).value(), std::move(*verdict));
  }
}

void Worker::settle(shmq_message message, Verdict verdict) {
  switch (verdict.kind) {
    case Verdict::Kind::done:
      retries_.note_success();
      if (queues_.output) {
        results_.add(message, std::move(verdict.text));
      } else if (policy_.persistent) {
        results_.add(message, framed(verdict.text, policy_.framing));
      } else {
        shmq::require_ok(shmq_ack(queues_.input.handle(), &message));
        ++tally_.done;
      }
      return;
    case Verdict::Kind::failed:
      return after_failure(message, verdict.text);
    case Verdict::Kind::too_long:
      // Another try would only write as much again.
      return give_up_on(
          message,
          describe(message, fmt::format("wrote more than the max_message of {}, {},",
                                        results_.name(), counted(*context_.max_result, "byte"))),
          queues_.output ? fmt::format("Create {} with a larger {}.", results_.name(),
                                       size_option_of(*queues_.output))
                         : "Check --framing.");
    case Verdict::Kind::blameless:
      // A requeue would count as a delivery.
      console_.say(describe(message, verdict.text) + " Starting the command anew for it.");
      return unstarted_.push_back(message);
    case Verdict::Kind::abandoned:
      return console_.say(fmt::format("{}. Stopping without the result: message {} stays in {}.",
                                      verdict.text, excerpt(bytes_of(message)), name_));
  }
}

std::string Worker::describe(const shmq_message& message, const std::string& how) const {
  return fmt::format("{} {} on message {} of {} (delivery {}, limit {}).", context_.name(), how,
                     excerpt(bytes_of(message)), name_, message.deliveries, policy_.max_deliveries);
}

void Worker::after_failure(const shmq_message& message, const std::string& how) {
  const std::string event = describe(message, how);
  if (!context_.max_result && is_reader_gone()) {
    // No fault of the message's: going on would use up the tries of every one in the queue.
    fail(event + "\nNobody reads standard output any more. Keep its reader, or give --output.");
  } else if (message.deliveries < policy_.max_deliveries) {
    console_.say(event + " Requeuing it.");
    retries_.rest(message);
    ++tally_.retries;
  } else {
    give_up_on(message, event, "");
  }
}

void Worker::give_up_on(const shmq_message& message, const std::string& event,
                        const std::string& remedy) {
  if (queues_.dead_letter) {
    console_.say(fmt::format("{} Moving it to {}.\n{}", event, dead_letters_.name(), remedy));
    dead_letters_.add(message);
    return;
  }
  ++tally_.failed;
  fail(fmt::format("{}\n{} Or give --dead-letter QUEUE to set such messages aside.", event,
                   remedy.empty() ? "Mend the command." : remedy));
}

void Worker::forward(Outlet& outlet, std::uint64_t& count) {
  try {
    while (std::optional<shmq_message> message = outlet.send_one()) {
      shmq::require_ok(shmq_ack(queues_.input.handle(), &*message));
      ++count;
      last_activity_ = events_.now();
    }
  } catch (const Failure& failure) {
    fail(failure.what());
  }
  leave_if_stalled(outlet);
}

}  // namespace qtool
