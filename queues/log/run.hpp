// A run: records of one block that a receiver has claimed with one turn of the lock, and goes
// through with no lock. A poll has one until it returns, and a sole receiver keeps one between
// calls. A peer has one at a time.
//
// The head has passed them all, but only the last has a hold. That keeps the block, and counts as
// the peer's stake. A cursor in the peer's record says how far it has come: the records before the
// cursor are acked unless they have got holds, the one at it may be in hand, and the rest are
// unseen. So a delivery and an ack are one plain store each. The run is over once the last record
// is delivered, which is then a held message like any other.
#pragma once

#include "queues/log/log.hpp"

namespace shmq::queues::log {

inline constexpr std::uint64_t kLongestClaim = 128;

// The values of a cursor.
constexpr std::uint64_t before(Sequence sequence) { return 2 * sequence; }
constexpr std::uint64_t holding(Sequence sequence) { return (2 * sequence) + 1; }

// One reading of a peer's run. It needs no lock.
struct Run {
  static Run of(const ReceiverRecord& receiver) {
    // In this order: the next run's cursor is stored before its end, and is past the last one's.
    const Sequence end = receiver.run_end.get();
    const std::uint64_t cursor = receiver.cursor.get();
    const Sequence next = (cursor + 1) / 2;
    if (next >= end || end - next > kLongestClaim) return {};
    return {next, end, cursor != before(next)};
  }

  [[nodiscard]] bool is_over() const { return next == end; }
  [[nodiscard]] std::uint64_t unseen() const { return end - next; }
  [[nodiscard]] Sequence first_unacked() const { return next - (has_one_in_hand ? 1 : 0); }
  [[nodiscard]] bool has_unacked(Sequence sequence) const {
    return sequence >= first_unacked() && sequence < end;
  }

  Sequence next = 0;  // to be delivered
  Sequence end = 0;
  bool has_one_in_hand = false;
};

// Calls `visit` with the index of each peer that has a run in the subscription, and with that run.
template <class Visit>
void for_each_run(const Log& log, std::uint32_t subscription, Visit visit) {
  for (std::uint32_t peer = 0; log.layout.shape.has_shortcuts && peer < log.receivers_in_use();
       ++peer) {
    if (log.subscription_of(peer) != subscription) continue;
    if (const Run run = Run::of(log.receivers[peer]); !run.is_over()) visit(peer, run);
  }
}

}  // namespace shmq::queues::log
