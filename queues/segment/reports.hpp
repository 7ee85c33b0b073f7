// What a queue's counters and peer table say. Reads only.
#pragma once

#include <shmq/shmq.h>

#include <vector>

#include "queues/segment/mapped_queue.hpp"

namespace shmq::queues {

// Leaves the strings null.
shmq_queue_stats read_stats(MappedQueue& queue);

std::vector<shmq_peer_stats> read_peers(MappedQueue& queue);

}  // namespace shmq::queues
