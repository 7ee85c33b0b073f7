// When work takes a message, and when it starts it.
#include <fmt/core.h>

#include <algorithm>

#include "tools/commands/work/worker.hpp"
#include "tools/common/text.hpp"

namespace qtool {

std::size_t Worker::in_hand() const {
  return running_ + unstarted_.size() + results_.waiting() + dead_letters_.waiting();
}

bool Worker::wants_message() const {
  const std::size_t room = is_isolating_ ? 1 : policy_.jobs;
  return !end_ && in_hand() < room && unstarted_.empty() && !retries_.has_too_many() &&
         tally_.done + tally_.failed + in_hand() + retries_.resting() < policy_.count;
}

Worker::Place* Worker::free_place() {
  const auto is_free = [](const Place& place) { return place.runner->is_free(); };
  const auto place = std::find_if(places_.begin(), places_.end(), is_free);
  return place != places_.end() ? &*place : nullptr;
}

void Worker::take_messages() {
  if (tally_.done + tally_.failed >= policy_.count) stop(End::enough);
  if (end_) unstarted_.clear();
  // Bounded, so that a flood of messages that cannot be started does not keep signals waiting.
  for (std::size_t round = 0; round <= policy_.jobs; ++round) {
    while (!unstarted_.empty() && (!is_isolating_ || running_ == 0) && free_place() != nullptr) {
      const shmq_message message = unstarted_.front();
      unstarted_.pop_front();
      start(message);
    }
    if (!wants_message()) return;
    shmq_message message;
    const shmq::Status status = shmq::to_status(shmq_acquire(queues_.input.handle(), &message, 0));
    if (status == shmq::Status::ok) {
      admit(message);
      continue;
    }
    if (status == shmq::Status::shutdown) {
      stop(End::of_stream);
    } else if (policy_.drain && in_hand() + retries_.resting() == 0 &&
               drain_test_.is_drained(queues_.input)) {
      stop(End::enough);
    }
    return;
  }
  events_.wake_at(events_.now());
}

// A worker's death costs every message in hand a delivery, and does not tell which one caused it.
// So a message is set aside untried only after it has had a worker to itself.
void Worker::admit(const shmq_message& message) {
  last_activity_ = events_.now();
  if (message.missed > 0) {
    console_.say(fmt::format("the lossy subscription to {} fell behind, and lost {}.", name_,
                             counted(message.missed, "message")));
  }
  // In company it may have lost its first delivery, and one more while it waited to be alone.
  const std::uint64_t most_deliveries =
      policy_.jobs == 1 ? policy_.max_deliveries
                        : std::max<std::uint64_t>(policy_.max_deliveries, 2) + 1;
  is_isolating_ = must_run_alone(message);
  // With nowhere to put it, it gets a try: the command may have been mended since work stopped.
  if (message.deliveries > most_deliveries && queues_.dead_letter) {
    give_up_on(message,
               fmt::format("message {} of {} has had {} deliveries and no ack.",
                           excerpt(bytes_of(message)), name_, message.deliveries - 1),
               "");
    events_.wake_at(events_.now());
  } else {
    unstarted_.push_back(message);
  }
}

bool Worker::must_run_alone(const shmq_message& message) {
  if (!queues_.dead_letter || policy_.jobs == 1 || message.deliveries == 1) return false;
  if (retries_.recognises(message)) return false;
  // One death is most often a restart. If tries are plenty, that need not cost the parallelism.
  constexpr std::uint32_t kPlentyOfTries = 4;
  return message.deliveries > 2 || policy_.max_deliveries < kPlentyOfTries;
}

void Worker::start(const shmq_message& message) {
  Place& place = *free_place();
  try {
    place.runner->start(bytes_of(message), message.deliveries);
    place.message = message;
    ++running_;
  } catch (const UnfitMessage& unfit) {
    after_failure(message, "was not run, since " + unfit.reason + ',');
    events_.wake_at(events_.now());
  } catch (const Failure& failure) {
    fail(failure.what());
  }
}

}  // namespace qtool
