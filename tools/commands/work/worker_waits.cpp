// What work sleeps on, what it says when that takes long, and how it stops.
#include <fmt/core.h>
#include <systemd/sd-daemon.h>

#include <algorithm>
#include <csignal>

#include "tools/commands/work/worker.hpp"
#include "tools/common/text.hpp"
#include "tools/common/units.hpp"

namespace qtool {
namespace {

using namespace std::chrono_literals;

// That jobs run is no news until they have done so for this long.
constexpr auto kLongJob = 60s;
constexpr auto kLooksWhenDraining = 5ms;

std::string describe_full(const std::string& place) {
  return "waiting for room in " + place + ", which is full. Start or speed up its reader.";
}

}  // namespace

void Worker::await_event() {
  events_.watch(signals_.stops());
  events_.watch(signals_.children());
  if (wants_message()) {
    events_.watch(queues_.input.descriptor(SHMQ_READABLE));
    if (policy_.drain && in_hand() + retries_.resting() == 0) {
      events_.wake_at(events_.now() + kLooksWhenDraining);
    }
  }
  for (const Place& place : places_) place.runner->watch(events_);
  results_.watch(events_);
  dead_letters_.watch(events_);
  retries_.watch(events_);
  explain_wait();
  if (progress_) {
    progress_->update(tally(), events_.now());
    progress_->watch(events_);
  }

  events_.wait();

  if (events_.is_ready(signals_.stops())) read_stop_signals();
  if (events_.is_ready(signals_.children())) {
    Signals::take(signals_.children());
    context_.supervisor.reap();
  }
}

void Worker::explain_wait() {
  if (events_.now() >= next_explanation_) {
    next_explanation_ = events_.now() + 1s;
    context_.stream_full_since = context_.full_stream() != nullptr
                                     ? std::min(context_.stream_full_since, events_.now())
                                     : kNever;
    const std::string explanation = describe_wait(events_.now() - last_activity_);
    if (!explanation.empty() && explanation != last_explanation_) console_.say(explanation);
    last_explanation_ = explanation;
  }
  events_.wake_at(next_explanation_);
}

std::string Worker::describe_wait(Clock::duration length) const {
  for (const Outlet* outlet : {&results_, &dead_letters_}) {
    if (outlet->waiting() > 0 && events_.now() >= later(outlet->stalled_since(), kLongWait)) {
      return describe_full(outlet->name());
    }
  }
  if (length < kLongWait) return "";
  if (running_ > 0) {
    // Not of standard error, where this would have to go.
    if (context_.stream_full_since != kNever && poll_now(STDERR_FILENO, POLLOUT) != 0) {
      return describe_full("standard output");
    }
    if (!end_ && length < kLongJob) return "";
    return fmt::format("waiting for {} to end{}. --job-timeout sets a limit.",
                       counted(running_, "job"), end_ ? " before stopping" : "");
  }
  if (end_) return "";
  if (retries_.resting() > 0) {
    return fmt::format("waiting to retry {} after --retry-delay, {}.{}",
                       counted(retries_.resting(), "failed message"),
                       format_time(policy_.retry_delay),
                       retries_.has_too_many() ? " Until then, others may have the rest." : "");
  }
  const shmq_queue_stats stats = queues_.input.stats();
  if (stats.shut_down && stats.in_flight > 0) {
    return fmt::format("waiting for other consumers to ack the last messages of {}.", name_);
  }
  return "";
}

void Worker::leave_if_stalled(Outlet& outlet) {
  if (!context_.stopped_at || outlet.waiting() == 0) return;
  const Clock::time_point limit =
      later(std::max(*context_.stopped_at, outlet.stalled_since()), kStopGrace);
  if (events_.now() < limit) return events_.wake_at(limit);
  console_.say(fmt::format("{} is still full. Stopping, and leaving {} in {}.", outlet.name(),
                           counted(outlet.waiting(), "message"), name_));
  outlet.drop_all();
}

void Worker::read_stop_signals() {
  console_.note_stop_signal();
  while (const int number = Signals::take(signals_.stops())) {
    // Not SIGTERM: timeout(1) and others send that twice.
    if (number == SIGINT && end_) {
      throw Failure(fmt::format("interrupted. The jobs in hand go back to {}.", name_));
    }
    if (number == SIGINT && in_hand() > 0) {
      console_.say(
          fmt::format("finishing {}. Interrupt again to stop now.", counted(in_hand(), "job")));
    }
    if (!context_.stopped_at) context_.stopped_at = events_.now();
    stop(End::stopped);
  }
}

void Worker::stop(End end) {
  if (!end_) sd_notify(0, "STOPPING=1");
  if (!end_ || end == End::failed) end_ = end;
}

void Worker::fail(const std::string& cause) {
  console_.say(fmt::format("{}\nStopping. The message stays in {}.", cause, name_));
  stop(End::failed);
  events_.wake_at(events_.now());
}

bool Worker::close_runners() {
  bool are_all_closed = true;
  for (Place& place : places_) are_all_closed &= place.runner->close();
  return are_all_closed;
}

Tally Worker::tally() const {
  Tally tally = tally_;
  tally.running = running_;
  tally.resting = retries_.resting() + unstarted_.size();
  return tally;
}

}  // namespace qtool
