// The last step of a pop: an index that was read from the segment is checked before it is used.
#pragma once

#include <cstdint>

#include "queues/index_queue.hpp"

namespace shmq::queues {

inline Step deliver(std::uint32_t found, std::uint32_t capacity, std::uint32_t& index) {
  if (found >= capacity) return Step::damaged;
  index = found;
  return Step::done;
}

}  // namespace shmq::queues
