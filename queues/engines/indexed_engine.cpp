#include "queues/engines/indexed_engine.hpp"

#include <algorithm>
#include <utility>

namespace shmq::queues {
namespace {

// Whether its sender got as far as counting it, which it does before the send returns.
bool is_counted(const EngineView& view, State ready) {
  return ready.owner() < view.peers.size() &&
         ready.ahead_of(view.peers[ready.owner()].sent.load(relaxed)) < 0;
}

}  // namespace

std::vector<std::uint32_t> distinct_slots(std::span<const std::uint32_t> numbers,
                                          std::uint32_t slot_count) {
  std::vector<bool> seen(slot_count);
  std::vector<std::uint32_t> slots;
  for (const std::uint32_t slot : numbers) {
    if (slot >= slot_count || seen[slot]) continue;
    seen[slot] = true;
    slots.push_back(slot);
  }
  return slots;
}

// Relaxed loads: the gate has acquired the headers.
Sorting sort_slots(const EngineView& view, const Survivors& survivors,
                   std::vector<std::uint32_t> queued) {
  const Slots& slots = view.slots;
  const auto is_whole = [&](std::uint32_t slot) {
    return slots[slot].size.load(relaxed) <= slots.max_message();
  };
  Sorting sorting;
  sorting.vacant.reserve(slots.count() - std::min<std::size_t>(queued.size(), slots.count()));

  std::vector<bool> is_queued(slots.count());
  // Filtered where it lies: fresh pages would cost more than all the rest.
  std::size_t kept = 0;
  for (const std::uint32_t slot : queued) {
    if (slot >= slots.count() || is_queued[slot] || !is_whole(slot)) continue;
    const State state = slots[slot].state(relaxed);
    if (!is_waiting(state.kind())) continue;
    // Its sender died after the push. The stamp must not be judged again by a successor's count.
    if (state.kind() == Kind::ready && !is_counted(view, state)) {
      slots[slot].set(state.as(Kind::returned), release);
    }
    is_queued[slot] = true;
    queued[kept++] = slot;
  }
  queued.resize(kept);
  sorting.waiting = std::move(queued);

  // Messages that are in no queue and that no survivor holds. They go first, by their stamps.
  std::vector<std::pair<std::uint64_t, std::uint32_t>> strays;
  for (std::uint32_t slot = 0; slot < slots.count(); ++slot) {
    if (is_queued[slot]) continue;
    const State state = slots[slot].state(relaxed);
    const Kind kind = state.kind();
    if ((kind == Kind::loan || is_held(kind)) && survives(survivors, state)) {
      sorting.held += is_held(kind) ? 1 : 0;
    } else if ((is_held(kind) || kind == Kind::returned ||
                (kind == Kind::ready && is_counted(view, state))) &&
               is_whole(slot)) {
      mark_returned(slots[slot]);
      strays.emplace_back(state.stamp(), slot);
    } else {
      if (kind != Kind::free) slots[slot].set(state.as(Kind::free), release);
      sorting.vacant.push_back(slot);
    }
  }
  std::sort(strays.begin(), strays.end());
  sorting.waiting.insert(sorting.waiting.begin(), strays.size(), 0);
  for (std::size_t i = 0; i < strays.size(); ++i) sorting.waiting[i] = strays[i].second;
  return sorting;
}

}  // namespace shmq::queues
