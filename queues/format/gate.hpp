// The gate: one word that every operation reads. Its keeper closes it to have the queue at rest.
#pragma once

#include <cstdint>

#include "queues/format/atomics.hpp"
#include "shm/lease.hpp"

namespace shmq::queues {

template <class Atomics = HardwareAtomics>
class BasicGate {
 public:
  using Word = std::uint64_t;

  // The lease of the keeper. 0 is an open gate.
  static constexpr Word kKeeper = shm::kLastLeaseId;
  // Counts keepers, so that one turn at the gate cannot be mistaken for the same peer's next.
  static constexpr Word kTurns = Word{0xffff} << 40;
  static constexpr Word kShutdown = Word{1} << 56;
  static constexpr Word kRemoved = Word{1} << 57;
  // Makes peers of release 1.0 use real fences. Without it they trust membarrier(), which can pass
  // over a CPU whose thread has just exited.
  static constexpr Word kFenced = Word{1} << 58;
  // A live peer has left a slot outside the queues, or has seen damage.
  static constexpr Word kRebuildWanted = Word{1} << 59;
  // A rebuild has begun. The gate stays closed until a keeper finishes it.
  static constexpr Word kRebuilding = Word{1} << 60;
  // The plan, and not the queue, has the order of the messages.
  static constexpr Word kPlanned = Word{1} << 61;
  // An audit has found damage. A patrol rebuilds, but another audit finds the same again.
  static constexpr Word kAuditFailed = Word{1} << 62;
  // A shutdown has begun, so a sole sender must take the lock for each call.
  static constexpr Word kShuttingDown = Word{1} << 63;

  // The default is seq_cst because waiters read it after arming a wake word.
  [[nodiscard, gnu::always_inline]] Word read(std::memory_order order = seq_cst) const {
    return word_.load(order);
  }
  [[nodiscard, gnu::always_inline]] bool has(Word bits) const { return (read() & bits) != 0; }
  void set(Word flags) { word_.fetch_or(flags, seq_cst); }
  void clear(Word flags) { word_.fetch_and(~flags, seq_cst); }

  // Becomes the keeper if the gate is still as `seen`: open, or left by a dead keeper.
  bool take(Word seen, shm::LeaseId keeper) {
    const Word stale = (seen & kKeeper) == 0 ? kRebuilding | kPlanned : kKeeper;
    const Word turn = ((seen | kKeeper) + 1) & kTurns;
    return word_.replace(seen, (seen & ~(stale | kTurns)) | turn | keeper, seq_cst);
  }
  // Releases the keeper's writes to the read that follows the start of a Section.
  void open() { clear(kKeeper | kRebuilding | kPlanned); }

 private:
  Shared<Word, Atomics> word_;
};

using Gate = BasicGate<>;

}  // namespace shmq::queues
