// Looking into a queue that is at rest. Changes nothing.
#pragma once

#include <shmq/shmq.h>

#include <cstddef>
#include <vector>

#include "queues/recovery/recoverer.hpp"

namespace shmq::queues {

shmq_audit audit_slots(const MappedQueue& queue, Engine& engine, const Recoverer& recoverer);

struct MessageCopy {
  std::vector<std::byte> bytes;
  std::uint32_t deliveries;
};

std::vector<MessageCopy> copy_waiting(const MappedQueue& queue, Engine& engine, std::size_t most);

}  // namespace shmq::queues
