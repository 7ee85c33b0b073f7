// Whether active peers outnumber the CPUs that they may use. If they do, a spinning waiter is
// probably keeping the peer that it waits for off a CPU.
#pragma once

#include <sched.h>

#include <array>
#include <bit>
#include <span>

#include "queues/format/header.hpp"

namespace shmq::queues {

// Relaxed throughout: these are hints.

inline void record_own_cpus(PeerRecord& self) {
  // Room for 4,096 CPUs. If that fails, all of them is the safer guess.
  std::array<std::uint64_t, 64> allowed{};
  if (sched_getaffinity(0, sizeof(allowed), reinterpret_cast<cpu_set_t*>(allowed.data())) != 0) {
    allowed.fill(UINT64_MAX);
  }
  for (std::size_t word = 0; word < self.cpus.size(); ++word) {
    std::uint64_t folded = 0;
    for (std::size_t i = word; i < allowed.size(); i += self.cpus.size()) folded |= allowed[i];
    self.cpus[word].store(folded, relaxed);
  }
}

inline std::uint32_t own_cpu_plus_one() { return static_cast<std::uint32_t>(sched_getcpu() + 1); }

inline void note_ringing_cpu(Control& control, Side side) {
  control.ringing_cpus[side].store(own_cpu_plus_one(), relaxed);
}

// After a sleep. The scheduler often puts two processes that wake each other on one CPU.
inline bool was_rung_from_own_cpu(Control& control, Side side) {
  const std::uint32_t cpu = control.ringing_cpus[side].load(relaxed);
  control.ringing_cpus[side].store(0, relaxed);
  return cpu != 0 && cpu == own_cpu_plus_one();
}

// A peer is active if it has moved a message since the last call of this.
inline void judge_crowding(Control& control, std::span<PeerRecord> peers) {
  std::array<std::uint64_t, std::tuple_size_v<decltype(PeerRecord::cpus)>> cpus{};
  int active = 0;
  for (PeerRecord& peer : peers) {
    const std::uint64_t moved = peer.sent.load(relaxed) + peer.acked.load(relaxed);
    if (peer.lease.load(relaxed) == 0 || peer.moved_at_patrol.load(relaxed) == moved) continue;
    peer.moved_at_patrol.store(moved, relaxed);
    ++active;
    for (std::size_t i = 0; i < cpus.size(); ++i) cpus[i] |= peer.cpus[i].load(relaxed);
  }
  int usable = 0;
  for (const std::uint64_t word : cpus) usable += std::popcount(word);
  const std::uint32_t crowded = active > usable ? 1 : 0;
  if (control.crowded.load(relaxed) != crowded) control.crowded.store(crowded, relaxed);
}

}  // namespace shmq::queues
