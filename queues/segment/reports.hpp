// What a queue's counters and peer table say. Reads only.
#pragma once

#include <shmq/shmq.h>

#include <optional>
#include <vector>

#include "queues/segment/mapped_queue.hpp"

namespace shmq::queues {

// Leaves the strings null. `subscription` is the caller's, if it has one.
shmq_queue_stats read_stats(MappedQueue& queue, std::optional<std::uint32_t> subscription);

std::vector<shmq_peer_stats> read_peers(MappedQueue& queue);

std::vector<shmq_subscription_stats> read_subscriptions(const MappedQueue& queue);

}  // namespace shmq::queues
