// What victims do, and the states of the queue that they do it in.
#pragma once

#include <cstdint>
#include <span>
#include <string_view>

#include "tests/kill/actor.hpp"

namespace shmq::test {

enum class Level : std::uint8_t {
  empty,  // a sender finds it so, and a receiver makes it so
  full,   // the other way round
  wrap,   // the ring, the tickets, the stamps and the counters all wrap during the act
};

struct Scenario {
  enum class Start : std::uint8_t { attached, detached, no_queue };

  const char* name;
  void (*act)(Actor&);
  bool receives = false;
  // It runs only at the wrap, because it is long and the level makes little difference to it.
  bool is_long = false;
  // It does nothing that depends on the algorithm and that no other scenario does.
  bool is_generic = false;
  Start start = Start::attached;
  std::size_t max_message = 40;
  // The scenario of a peer that is killed half way, just before this one acts.
  const char* after = nullptr;
};

std::span<const Scenario> all_scenarios();
const Scenario& scenario_named(std::string_view name);

}  // namespace shmq::test
