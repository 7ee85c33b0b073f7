// How much a subscription has yet to ack. It reads only control words, and needs no lock.
//
// A message that changes state is counted in the new one before it leaves the old. The words are
// read in the order in which messages move through them, so a sum is never too low.
#pragma once

#include "queues/log/log.hpp"

namespace shmq::queues::log {

struct Backlog {
  std::uint64_t waiting = 0;
  std::uint64_t held = 0;
  std::uint64_t bytes = 0;
  std::uint64_t missed = 0;
  std::uint64_t claimed = 0;  // of the waiting: those in runs, which only their peers can get

  [[nodiscard]] std::uint64_t unacked() const { return waiting + held; }
};

// What one peer has in hand or has claimed.
Backlog share_of(const Log& log, std::uint32_t peer);
Backlog backlog_of(const Log& log, std::uint32_t subscription);
// For each number, the highest among the subscriptions.
Backlog highest_backlog(const Log& log);

// As backlog_of(), but it reads no receiver's record.
std::uint64_t missed_by(const Log& log, std::uint32_t subscription);

// A lossy subscription has lost what is below this, though its head may not know yet.
Sequence oldest_kept_for_lossy(const Log& log);

// What counts towards the log's bound, loans included.
std::uint64_t bounded_count(const Log& log);
// That count is too high if a message moves meanwhile. This is true only if none did.
bool is_surely_at_bound(const Log& log);

// Whether senders have found the log full because of it.
bool is_holding_up(const Log& log, std::uint32_t subscription);

}  // namespace shmq::queues::log
