// Named subscriptions, for the calls that open a handle on one.
#pragma once

#include "queues/api/handle.hpp"

namespace shmq::api {

// These fail unless the queue is a topic and the name is valid.
queues::log::Subscribed find_subscription(shmq_queue& queue, const char* name);
// An existing one must be as lossy as asked.
queues::log::Subscribed find_or_make_subscription(shmq_queue& queue, const char* name,
                                                  bool is_lossy);

void require_topic(const shmq_queue& queue);
bool has_subscription(const shmq_queue& queue, const char* name);

}  // namespace shmq::api
