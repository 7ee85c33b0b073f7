#include "tools/commands/work/runners/persistent.hpp"

#include <fmt/core.h>

#include "tools/common/text.hpp"
#include "tools/common/units.hpp"

namespace qtool {
namespace {

using namespace std::chrono_literals;
using Kind = Verdict::Kind;
using Turn = Conversation::Turn;

// For a command to end after its output has, or for a filter to pass on its last answer.
constexpr auto kLongestHalfEnd = 1s;
// For a command to end after its input has, unless there is a --job-timeout.
constexpr auto kLongestExit = 10s;
// One that fails sooner, with no message, is started again only when a message comes.
constexpr auto kShortestHealthyLife = 1s;
constexpr auto kLongestDoubt = 250ms;
constexpr auto kLooksWhenClosing = 100ms;

constexpr const char* kBufferingHint =
    "Unless it is just slow, make it answer every message, and flush its buffer each time: stdbuf "
    "-oL COMMAND, python3 -u, sed -u, mawk -W interactive.";

}  // namespace

PersistentRunner::Instance::Instance(const RunnerContext& context, Framing framing, Pipe input,
                                     Pipe output)
    : session(context.supervisor, context.console,
              {context.program.path, context.program.arguments, std::nullopt, input.reader.get(),
               output.writer.get()}),
      conversation(std::move(input.writer), std::move(output.reader), framing,
                   context.max_result.value()) {}

PersistentRunner::PersistentRunner(const RunnerContext& context, Framing framing)
    : context_(context), framing_(framing) {
  launch();
}

void PersistentRunner::launch() {
  try {
    instance_.emplace(context_, framing_, Pipe(), Pipe());
  } catch (const UnfitMessage& unfit) {
    throw Failure(fmt::format("cannot run {}: {}.", context_.name(), unfit.reason));
  }
}

void PersistentRunner::start(std::string_view message, std::uint32_t /*deliveries*/) {
  require_frameable(message, framing_);
  if (!instance_) launch();
  instance_->conversation.ask(message);
  asked_at_ = Clock::now();
}

void PersistentRunner::watch(Events& events) const {
  if (!instance_) return;
  instance_->session.watch(events);
  if (is_replacing_) return;
  instance_->conversation.watch(events);
  if (closed_at_) return events.wake_at(events.now() + kLooksWhenClosing);
  if (instance_->half_ended_at) events.wake_at(*instance_->half_ended_at + kLongestHalfEnd);
  if (!asked_at_) return;
  events.expect_soon();
  if (instance_->in_doubt_since) events.wake_at(events.now() + 1ms);
  events.wake_at(later(*asked_at_, context_.job_timeout));
  if (!instance_->has_been_hinted_at) events.wake_at(*asked_at_ + kLongWait);
}

std::optional<Verdict> PersistentRunner::advance(const Events& events) {
  if (!instance_) return {};
  if (closed_at_ && !is_replacing_) {
    await_exit(events);
  } else if (!is_replacing_) {
    std::optional<Verdict> verdict = judge(events);
    if (!verdict || verdict->kind == Kind::done) return verdict;
    verdict_ = std::move(verdict);
    is_replacing_ = true;
  }
  return is_replacing_ ? finish_replacing(events.now()) : std::nullopt;
}

std::optional<Verdict> PersistentRunner::judge(const Events& events) {
  Conversation& conversation = instance_->conversation;
  const Turn turn = resolve_doubt(conversation.advance(events), events.now());
  switch (turn) {
    case Turn::answered:
      asked_at_.reset();
      instance_->has_answered = true;
      return Verdict{Kind::done, conversation.take_answer()};
    case Turn::too_long:
      return Verdict{Kind::too_long};
    case Turn::said_too_much:
      return misbehaved("answered out of turn, with more than one result in " +
                            excerpt(conversation.heard()) + ',',
                        true);
    case Turn::spoke_unasked:
      return misbehaved("answered out of turn, with " + excerpt(conversation.heard()) +
                            " before it had read a message,",
                        false);
    case Turn::pending:
    case Turn::in_doubt:
    case Turn::hung_up:
      break;
  }
  if (has_wholly_ended(turn, events.now())) {
    const Session& session = instance_->session;
    return misbehaved(session.has_command_ended() ? session.describe_end() : "closed its output",
                      conversation.has_read_message());
  }
  return asked_at_ ? judge_silence(events.now()) : std::nullopt;
}

Turn PersistentRunner::resolve_doubt(Turn turn, Clock::time_point now) {
  std::optional<Clock::time_point>& since = instance_->in_doubt_since;
  if (turn == Turn::in_doubt) since = now;
  if (!since || turn == Turn::spoke_unasked) return turn;
  if (instance_->session.is_command_reading_input() && instance_->conversation.clear_doubt()) {
    since.reset();
    return Turn::answered;
  }
  return now < *since + kLongestDoubt ? Turn::in_doubt : Turn::spoke_unasked;
}

bool PersistentRunner::has_wholly_ended(Turn turn, Clock::time_point now) {
  const bool has_ended = instance_->session.has_command_ended();
  const bool has_hung_up = turn == Turn::hung_up;
  if (!has_ended && !has_hung_up) return false;
  if (!instance_->half_ended_at) instance_->half_ended_at = now;
  return (has_ended && has_hung_up) || now >= *instance_->half_ended_at + kLongestHalfEnd;
}

std::optional<Verdict> PersistentRunner::judge_silence(Clock::time_point now) {
  Instance& instance = *instance_;
  // One that buffers its output gives it up at the end of its input. One that has skipped the
  // message exits.
  if (context_.stopped_at && now >= *asked_at_ + kLongWait) instance.conversation.end_input();
  std::optional<Verdict> timeout = context_.check_time(*asked_at_, now);
  if (timeout && timeout->kind == Kind::abandoned) return timeout;
  if ((timeout || now >= *asked_at_ + kLongWait) &&
      !std::exchange(instance.has_been_hinted_at, true)) {
    const std::string silence =
        format_time(timeout ? context_.job_timeout : std::chrono::nanoseconds(kLongWait));
    if (!instance.conversation.has_read_message()) {
      context_.console.say(
          fmt::format("{} has not read its message in {}.", context_.name(), silence));
    } else {
      context_.console.say(
          fmt::format("{} has read a message, but has given no whole answer in {}.\n{}",
                      context_.name(), silence, kBufferingHint));
    }
  }
  if (!timeout) return {};
  return misbehaved(timeout->text, instance.conversation.has_read_message());
}

// A command that has never answered uses up tries in any case, or it would be restarted for ever.
Verdict PersistentRunner::misbehaved(const std::string& how, bool message_may_be_cause) const {
  if (context_.stopped_at) return {Kind::abandoned, context_.name() + ' ' + how};
  const bool is_blameless =
      (!message_may_be_cause && instance_->has_answered) || instance_->session.has_lost_log();
  return {is_blameless ? Kind::blameless : Kind::failed, how};
}

std::optional<Verdict> PersistentRunner::finish_replacing(Clock::time_point now) {
  if (!instance_->session.kill_all()) return {};
  const bool was_healthy =
      now >= instance_->start + kShortestHealthyLife || instance_->has_answered;
  instance_.reset();
  is_replacing_ = false;
  std::optional<Verdict> verdict = std::exchange(verdict_, std::nullopt);
  if (std::exchange(asked_at_, std::nullopt)) return verdict;
  if (closed_at_) return {};
  context_.console.say(fmt::format("{} {} while it had no message. Replacing it.", context_.name(),
                                   verdict.value().text));
  if (was_healthy) launch();
  return {};
}

bool PersistentRunner::close() {
  if (instance_ && !closed_at_) {
    closed_at_ = Clock::now();
    instance_->conversation.end_input();
  }
  return !instance_;
}

// It may have something to save, so it gets time to end by itself.
void PersistentRunner::await_exit(const Events& events) {
  Conversation& conversation = instance_->conversation;
  const Turn turn = conversation.advance(events);
  if (turn == Turn::spoke_unasked) conversation.discard_heard();
  const Clock::duration waited = events.now() - *closed_at_;
  std::chrono::nanoseconds limit = context_.job_timeout;
  if (limit == std::chrono::nanoseconds::max()) limit = kLongestExit;
  if (context_.stopped_at) limit = std::min<std::chrono::nanoseconds>(limit, kStopGrace);

  if (instance_->session.has_command_ended()) {
    if (!has_wholly_ended(turn, events.now())) return;
    if (!instance_->session.has_succeeded()) {
      context_.console.say(fmt::format("{} {} at the end of its input.", context_.name(),
                                       instance_->session.describe_end()));
    }
    is_replacing_ = true;
  } else if (waited >= limit) {
    context_.console.say(fmt::format("{} still runs {} after the end of its input. Killing it.",
                                     context_.name(), format_time(limit)));
    is_replacing_ = true;
  } else if (waited >= kLongWait && !std::exchange(has_reported_wait_, true)) {
    context_.console.say(
        fmt::format("waiting for {} to end, now that its input has.", context_.name()));
  }
}

}  // namespace qtool
