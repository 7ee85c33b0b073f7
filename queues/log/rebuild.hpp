// Repairing a log after deaths or damage. The caller has the tail's lock.
//
// It is local: receivers of other subscriptions, and acks, go on meanwhile. After a death it stores
// only what is there already, or what the dead peer was about to store. So it is also safe to start
// again after a death at any point.
#pragma once

#include <vector>

#include "queues/log/survey.hpp"

namespace shmq::queues::log {

enum class Depth : std::uint8_t {
  after_death,   // trusts the blocks that were closed
  after_damage,  // reads every record and every hold
};

// For each peer record, whether a live peer keeps its loans and messages.
using Survivors = std::vector<bool>;

// Derives the chain, the tail and the pool from the blocks' headers, and frees the loans of others
// than `survivors`. Returns the blocks that are left. With `keeps_window`, a live sole sender goes
// on appending to the last block meanwhile, and the tail's place in that is left to it.
Survey rebuild_tail(const Log& log, const Survivors& survivors, Depth depth, bool keeps_window);

// Returns the messages that others than `survivors` hold or have claimed, and derives the head's
// place and the list of returned messages. The caller has this subscription's lock too.
void rebuild_subscription(const Log& log, const Survey& survey, std::uint32_t index,
                          const Survivors& survivors, Depth depth);

}  // namespace shmq::queues::log
