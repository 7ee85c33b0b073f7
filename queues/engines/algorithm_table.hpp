// Every algorithm that a queue can have.
#pragma once

#include <shmq/shmq.h>

#include <memory>
#include <span>
#include <string_view>

#include "queues/engines/engine.hpp"

namespace shmq::queues {

struct Algorithm {
  shmq_algorithm_info info;
  // Null for the log, which has no slots.
  std::uint64_t (*slot_count)(IndexShape);
  std::uint64_t (*bytes)(IndexShape);
  std::unique_ptr<Engine> (*make_engine)(const EngineView&);

  [[nodiscard]] bool is_log() const { return make_engine == nullptr; }
  // Whether only one handle at a time may be on that side.
  [[nodiscard]] bool has_role(Side side) const {
    const std::string_view topology = info.topology;
    return side == kSend ? topology == "spsc" : topology != "mpmc";
  }
};

std::span<const Algorithm> algorithms();

// In any letter case. Null if there is none.
const Algorithm* find_algorithm(std::string_view name);

}  // namespace shmq::queues
