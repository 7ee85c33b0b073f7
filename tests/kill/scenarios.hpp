// What victims do, and the states of the queue that they do it in.
#pragma once

#include <cstdint>
#include <span>
#include <string_view>

#include "tests/kill/actor.hpp"
#include "tests/kill/events.hpp"

namespace shmq::test {

enum class Level : std::uint8_t {
  empty,  // a sender finds it so, and a receiver makes it so
  full,   // the other way round
  wrap,   // the ring, the tickets, the stamps and the counters all wrap during the act
};

class SizedStage;

// A sized queue or a topic, and what happens to it before any victim comes.
struct Scene {
  void (*set_up)(SizedStage&);
  std::uint64_t size = 64 << 10;
  std::uint64_t max_messages = 0;
  bool grows = false;
  bool is_topic = false;
  std::uint64_t history = 0;
  std::uint32_t format_version = 3;
};

// A live peer beside the victim. It has done its prelude, and acts once the victim has been
// interrupted. Its act must end with a close.
struct Bystander {
  void (*act)(Actor&);
  void (*prelude)(Actor&) = nullptr;
  bool is_sole_sender = false;
  // The victim first runs up to its Tracee::mark(), and this one until it has the head's lock.
  bool stops_with_lock = false;
};

struct Scenario {
  enum class Start : std::uint8_t { attached, detached, no_queue };

  const char* name;
  void (*act)(Actor&);

  // For a queue with a size.
  const Scene* scene = nullptr;
  const char* subscription = nullptr;
  bool is_sole_sender = false;
  bool is_sole_receiver = false;
  const Bystander* bystander = nullptr;
  void (*prelude)(Actor&) = nullptr;  // the victim does it first, undisturbed
  // What must happen during the act, or else the scenario no longer tests what it was written for.
  Events shows = 0;
  // Wherever the victim is paused, every send goes through.
  bool holds_up_nobody = false;
  // It takes no lock, so a pause is the harder fate, and even a sample has one at every state.
  bool is_always_paused = false;

  // For a queue with a capacity.
  bool receives = false;
  // It runs only at the wrap, because it is long and the level makes little difference to it.
  bool is_long = false;
  // It does nothing that depends on the algorithm and that no other scenario does.
  bool is_generic = false;
  std::size_t max_message = 40;

  Start start = Start::attached;
  // The scenario of a peer that is killed half way, just before this one acts.
  const char* after = nullptr;
};

std::span<const Scenario> capacity_scenarios();
std::span<const Scenario> sized_scenarios();
std::span<const Scenario> topic_scenarios();
std::span<const Scenario> shortcut_scenarios();
const Scenario& scenario_named(std::string_view name);

}  // namespace shmq::test
