// Reading and repairing a CellRing while no peer is in a call.
#pragma once

#include <optional>
#include <vector>

#include "queues/algorithms/cell_ring.hpp"
#include "queues/engines/engine.hpp"
#include "queues/engines/returned_set.hpp"

namespace shmq::queues {

using Ring = CellRing<HardwareAtomics>;

// Engine::rebuild() for one ring. No message moves, so it needs no plan.
std::uint64_t rebuild_ring(const Ring& ring, std::uint32_t max_message, const Survivors& survivors,
                           ReturnedSet& returned);

// These append what a receiver, or a sender, would find.
void list_returned(const Ring& ring, const ReturnedSet& returned, std::vector<std::uint32_t>& out);
void list_ready(const Ring& ring, std::vector<std::uint32_t>& out);
void list_free(const Ring& ring, std::vector<std::uint32_t>& out);

// Safe while peers run.
std::optional<std::uint32_t> peer_blocking(const Ring& ring);

}  // namespace shmq::queues
