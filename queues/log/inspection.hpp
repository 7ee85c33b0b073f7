// Looking into a log. It changes nothing. The caller has the tail's lock.
#pragma once

#include <shmq/shmq.h>

#include <functional>
#include <vector>

#include "queues/log/receiver.hpp"

namespace shmq::queues::log {

enum class Owner : std::uint8_t { nobody, dead, alive };

// The caller has every subscription's lock too. `owners` has an element for each peer record.
shmq_audit audit(const Log& log, const std::vector<Owner>& owners);

// Visits up to `most` waiting messages, next first, with their deliveries so far. The caller has
// this subscription's lock too.
void peek(const Log& log, std::uint32_t subscription, std::size_t most,
          const std::function<void(const Delivery&)>& visit);

// Whether every subscription has acked or lost the message that was sent there.
bool is_acked(const Log& log, Position position, Sequence sequence);

}  // namespace shmq::queues::log
