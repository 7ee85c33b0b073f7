// How much further than usual a check searches.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstdlib>

namespace shmq::model {

// $SHMQ_MODEL_EFFORT multiplies the number of random schedules.
inline std::uint64_t effort() {
  const char* text = std::getenv("SHMQ_MODEL_EFFORT");
  return text == nullptr ? 1 : std::max<std::uint64_t>(std::strtoull(text, nullptr, 10), 1);
}

}  // namespace shmq::model
