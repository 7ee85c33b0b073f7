#include "queues/log/backlog.hpp"

#include "queues/log/run.hpp"

namespace shmq::queues::log {
namespace {

// A head can be ahead of the tail's counters for a moment, and damage can put it anywhere.
std::uint64_t lead(std::uint64_t ahead, std::uint64_t behind) {
  const auto difference = static_cast<std::int64_t>(ahead - behind);
  return difference < 0 ? 0 : std::min(ahead - behind, kLargestPool);
}

Backlog count(const Log& log, std::uint32_t index, bool counts_held) {
  const Subscription& subscription = log.subscriptions[index];
  Backlog backlog;
  const std::uint64_t retakes = subscription.retakes.get();
  const Sequence head = subscription.sequence();
  for (std::uint32_t peer = 0; counts_held && peer < log.receivers_in_use(); ++peer) {
    if (log.subscription_of(peer) != index) continue;
    const Backlog share = share_of(log, peer);
    backlog.held += share.held;
    backlog.claimed += share.claimed;
    backlog.bytes += share.bytes;
  }
  backlog.waiting = backlog.claimed + subscription.abandoned.get();
  // Seq_cst: pairs with ReturnedList::publish(), for a sender that has just stored its allowance.
  backlog.waiting += lead(subscription.returns.load(seq_cst), retakes);
  const std::uint64_t lost =
      subscription.life().is_lossy() ? lead(oldest_kept_for_lossy(log), head) : 0;
  const std::uint64_t fresh = lead(log.tail.sequence.get(), head + lost);
  backlog.waiting += fresh;
  backlog.missed = subscription.missed() + lost;

  backlog.bytes += lead(subscription.returned_bytes.get(), 0);
  if (fresh != 0) {
    const std::uint64_t sent = log.tail.byte_base.get() + log.tail.position.get();
    const std::uint64_t read = subscription.byte_base.get() + subscription.position.get();
    backlog.bytes += std::min(lead(sent, read), lead(sent, log.chain.oldest_byte.get()));
  }
  return backlog;
}

}  // namespace

Backlog share_of(const Log& log, std::uint32_t peer) {
  const ReceiverRecord& receiver = log.receivers[peer];
  const Run run = log.layout.shape.has_shortcuts ? Run::of(receiver) : Run{};
  const Load held = receiver.held();
  Backlog share{.held = held.count(), .bytes = held.bytes()};
  if (run.is_over()) return share;
  // The last one of a run has a hold, but is not in hand.
  share.held = lead(share.held, 1) + (run.has_one_in_hand ? 1 : 0);
  share.waiting = share.claimed = run.unseen();
  share.bytes += (run.end - 1 - run.first_unacked()) * lead(receiver.run_stride.get(), 0);
  return share;
}

Backlog backlog_of(const Log& log, std::uint32_t subscription) {
  return count(log, subscription, true);
}

std::uint64_t missed_by(const Log& log, std::uint32_t subscription) {
  return count(log, subscription, false).missed;
}

Backlog highest_backlog(const Log& log) {
  Backlog highest;
  for (std::uint32_t index = 0; index < log.subscriptions_in_use(); ++index) {
    if (!log.subscriptions[index].life().is_active()) continue;
    const Backlog backlog = backlog_of(log, index);
    highest = {std::max(highest.waiting, backlog.waiting), std::max(highest.held, backlog.held),
               std::max(highest.bytes, backlog.bytes), std::max(highest.missed, backlog.missed),
               std::max(highest.claimed, backlog.claimed)};
  }
  return highest;
}

Sequence oldest_kept_for_lossy(const Log& log) {
  const Sequence oldest = log.chain.oldest_sequence.get();
  if (log.layout.bound == 0) return oldest;
  const Sequence next = log.tail.sequence.get();
  return std::max(oldest, next - std::min(next, log.layout.bound));
}

bool is_holding_up(const Log& log, std::uint32_t index) {
  const Subscription& subscription = log.subscriptions[index];
  const std::uint64_t bound = log.layout.bound;
  if (subscription.life().holds_senders() &&
      (subscription.sequence() < log.notices.awaited_sequence.get() ||
       (bound != 0 && count(log, index, false).waiting >= bound))) {
    return true;
  }
  // With no chain left to drop, only pinned blocks can be in the way.
  return log.notices.is_full.get() != 0 && log.chain.oldest_block.get() == kNoBlock &&
         backlog_of(log, index).unacked() != 0;
}

std::uint64_t bounded_count(const Log& log) {
  const bool counts_held = log.layout.shape.capacity != 0;
  std::uint64_t most = 0;
  for (std::uint32_t index = 0; index < log.subscriptions_in_use(); ++index) {
    if (!log.subscriptions[index].life().holds_senders()) continue;
    most = std::max(most, count(log, index, counts_held).unacked());
  }
  return most + lead(log.tail.loans.get(), 0);
}

bool is_surely_at_bound(const Log& log) {
  const auto in_use = log.subscriptions.first(log.subscriptions_in_use());
  // Only a count that includes held messages has one in two places during a call.
  const auto is_moving = [&](const Subscription& each) {
    return log.layout.shape.capacity != 0 && each.lock.holder();
  };
  const auto moves = [&] {
    std::uint64_t sum = 0;
    for (const Subscription& each : in_use) {
      if (!each.life().holds_senders()) continue;
      sum += each.taken.get() + each.returns.get() + each.retakes.get();
    }
    return sum;
  };
  const std::uint64_t before = moves();
  return std::ranges::none_of(in_use, is_moving) && bounded_count(log) >= log.layout.bound &&
         std::ranges::none_of(in_use, is_moving) && moves() == before;
}

}  // namespace shmq::queues::log
