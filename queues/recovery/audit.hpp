// Looking into a queue that is at rest. Changes nothing.
#pragma once

#include <shmq/shmq.h>

#include <cstddef>
#include <vector>

#include "queues/recovery/recoverer.hpp"

namespace shmq::queues {

shmq_audit audit_queue(const MappedQueue& queue, const Recoverer& recoverer);

struct MessageCopy {
  std::vector<std::byte> bytes;
  std::uint32_t deliveries;
  std::uint64_t sequence;
};

// `subscription` is for a log.
std::vector<MessageCopy> copy_waiting(const MappedQueue& queue, std::uint32_t subscription,
                                      std::size_t most);

}  // namespace shmq::queues
