// Subscribing to topics.
#include "queues/api/topics.hpp"

#include "queues/log/backlog.hpp"
#include "queues/segment/reports.hpp"
#include "shm/failure.hpp"

namespace shmq::api {
namespace {

namespace log = queues::log;

std::string_view checked(const shmq_queue& queue, const char* name) {
  require_topic(queue);
  const auto valid = shm::valid_name(name);
  if (!valid) {
    shm::fail(SHMQ_INVALID, shm::in_quotes(name != nullptr ? name : "") +
                                " is not a valid name for a subscription. Use 1 to 200 of A-Z a-z "
                                "0-9 . _ -");
  }
  return *valid;
}

// As a keeper, so that a handle that is no peer can do it too.
void make_subscription(shmq_queue& queue, std::string_view name, bool is_lossy) {
  const log::Log& log = *queue.mapped.log();
  queues::Recoverer& recoverer = recoverer_of(queue);
  const queues::Countdown countdown(kRestTimeout);
  log::Refusal refusal{};
  bool is_there = false;
  const auto subscribe = [&] {
    const log::Lock::Key key(log::Lock::Key::kKeeper, recoverer.lease());
    is_there =
        log::find_subscription(log, name) || log::subscribe(log, key, {name, 0, is_lossy}, refusal);
  };
  for (bool has_recovered = false;; has_recovered = true) {
    if (!recoverer.at_rest(countdown.left(), {}, subscribe)) fail_busy(queue);
    if (is_there) return;
    if (refusal != log::Refusal::busy && has_recovered) queues::fail_refused(refusal, log);
    if (countdown.left() == 0) fail_busy(queue);
    // A dead private subscriber's place is free after this.
    recoverer.recover(queues::Repair::kGrace);
    if (has_recovered) shm::sleep_for(shm::kMillisecond);
  }
}

}  // namespace

void require_topic(const shmq_queue& queue) {
  if (queue.mapped.geometry().is_topic()) return;
  shm::fail(SHMQ_MISMATCH,
            "it is a plain queue, and only a topic has subscriptions. Receive from it without "
            "one, or create a topic (--topic).");
}

bool has_subscription(const shmq_queue& queue, const char* name) {
  const std::string_view valid = checked(queue, name);
  return log::find_subscription(*queue.mapped.log(), valid).has_value();
}

log::Subscribed find_subscription(shmq_queue& queue, const char* name) {
  const std::string_view valid = checked(queue, name);
  if (const auto found = log::find_subscription(*queue.mapped.log(), valid)) return *found;
  shm::fail(SHMQ_NOT_FOUND, "it has no subscription " + shm::in_quotes(valid) +
                                ". Make it with `qtool subscribe`, or see `qtool inspect` for "
                                "those that it has.");
}

log::Subscribed find_or_make_subscription(shmq_queue& queue, const char* name, bool is_lossy) {
  const std::string_view valid = checked(queue, name);
  std::optional<log::Subscribed> found;
  while (!(found = log::find_subscription(*queue.mapped.log(), valid))) {
    make_subscription(queue, valid, is_lossy);
  }
  if (found->life.is_lossy() == is_lossy) return *found;
  shm::fail(SHMQ_MISMATCH, "the subscription " + shm::in_quotes(valid) + " exists, and is " +
                               (is_lossy ? "not lossy" : "lossy") +
                               ". Ask for what it is, or remove it first (qtool unsubscribe).");
}

}  // namespace shmq::api

using namespace shmq;
using namespace shmq::api;

shmq_status shmq_subscribe(shmq_queue* queue, const char* subscription, bool lossy) {
  return with_live_queue("subscribe to", queue, [&](shmq_queue& handle) {
    require_topic(handle);
    recoverer_of(handle);
    if (subscription != nullptr) {
      find_or_make_subscription(handle, subscription, lossy);
    } else if (!handle.log_peer) {
      fail_access("SHMQ_ACCESS_PEER");
    } else if (handle.log_peer->subscribe_privately(lossy, kRestTimeout) != SHMQ_OK) {
      fail_busy(handle);
    }
  });
}

shmq_status shmq_unsubscribe(shmq_queue* queue, const char* subscription) {
  return with_live_queue("unsubscribe from", queue, [&](shmq_queue& handle) {
    recoverer_of(handle);
    const auto found = find_subscription(handle, &required(subscription, "subscription"));
    queues::log::end_subscription(*handle.mapped.log(), found);
    handle.mapped.wake_everyone();
  });
}

shmq_status shmq_subscriptions(shmq_queue* queue, shmq_subscription_stats* subscriptions,
                               size_t max, size_t* count) {
  return with_live_queue("inspect", queue, [&](shmq_queue& handle) {
    copy_out(queues::read_subscriptions(handle.mapped), subscriptions, max, count);
  });
}

uint64_t shmq_missed(const shmq_queue* queue) {
  const auto own = queue != nullptr ? queue->subscription() : std::nullopt;
  if (!own || queue->mapped.log()->subscriptions[own->index].life() != own->life) return 0;
  return queues::log::missed_by(*queue->mapped.log(), own->index);
}
