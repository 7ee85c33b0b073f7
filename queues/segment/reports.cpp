#include "queues/segment/reports.hpp"

#include <algorithm>
#include <cstring>
#include <utility>

#include "queues/log/backlog.hpp"
#include "queues/log/spare.hpp"
#include "queues/log/subscriptions.hpp"
#include "shm/clock.hpp"

namespace shmq::queues {
namespace {

void add_log_stats(const log::Log& log, shmq_peer_stats& peer) {
  peer.loans = log::loans_of(log, peer.index);
  peer.sole_sender = log.tail.owner.holder() == log.key_of(peer.index);
  const auto subscription = log.subscription_of(peer.index);
  if (!subscription) return;
  peer.sole_receiver = log.extra(*subscription).owner.holder() == log.key_of(peer.index);
  // A log's peer counts a message when it gets or claims it.
  const log::Backlog share = log::share_of(log, peer.index);
  peer.held = share.held;
  peer.acked -= std::min(peer.acked, share.unacked() + log.receivers[peer.index].requeued.get());
}

// Relaxed throughout: a report of a running queue is a blur whatever the order.
shmq_peer_stats describe(const MappedQueue& queue, std::uint32_t index, bool is_alive) {
  const PeerRecord& record = queue.peers()[index];
  shmq_peer_stats peer{};
  peer.index = index;
  peer.pid = record.pid.load(relaxed);
  const std::array command{record.command[0].load(relaxed), record.command[1].load(relaxed)};
  std::memcpy(peer.command, command.data(), sizeof(peer.command) - 1);
  peer.held = record.held.load(relaxed);
  peer.loans = record.loans.load(relaxed);
  peer.sent = record.sent.load(relaxed) - record.sent_at_attach.load(relaxed);
  peer.acked = record.acked.load(relaxed) - record.acked_at_attach.load(relaxed);
  if (const log::Log* log = queue.log()) add_log_stats(*log, peer);
  peer.alive = is_alive;
  peer.in_call = queue.is_in_call(index);
  peer.asleep =
      is_alive && !peer.in_call &&
      (record.listening[kReceive].load(relaxed) | record.listening[kSend].load(relaxed)) != 0;
  return peer;
}

void add_log_stats(const log::Log& log, int fd, std::optional<std::uint32_t> subscription,
                   shmq_queue_stats& stats) {
  const auto count_owner = [&](const log::Lock& owner) {
    const shm::LeaseId lease = log.lease_of(owner.holder());
    return lease != 0 && shm::is_held(fd, lease) ? 1U : 0U;
  };
  const log::Shape& shape = log.layout.shape;
  const log::Backlog backlog =
      subscription ? log::backlog_of(log, *subscription) : log::highest_backlog(log);
  stats.size = shape.size;
  const log::SpareLoan spare = log::SpareLoan::of(log);
  const std::uint64_t lent =
      log.tail.loan_bytes.get() + (spare ? log.layout.stride(spare.size()) : 0);
  stats.bytes_used =
      std::min(backlog.bytes + lent, shape.size != 0 ? shape.size : log.layout.pool_bytes);
  stats.max_messages = shape.max_messages;
  stats.history = shape.history;
  stats.max_subscriptions = shape.max_subscriptions;
  stats.grow = shape.grows;
  stats.topic = log.layout.is_topic();
  stats.sole_senders = count_owner(log.tail.owner);
  for (std::uint32_t index = 0; index < log.subscriptions_in_use(); ++index) {
    if (!log.subscriptions[index].life().is_active()) continue;
    stats.subscriptions += stats.topic ? 1 : 0;
    stats.sole_receivers += count_owner(log.extra(index).owner);
  }
}

void count_consumers(const MappedQueue& queue, log::SubscriptionState life,
                     shmq_subscription_stats& stats) {
  const log::Log& log = *queue.log();
  const int fd = queue.segment().descriptor();
  for (std::uint32_t peer = 0; peer < log.receivers_in_use(); ++peer) {
    if (log.subscription_of(peer) != stats.index ||
        log.receivers[peer].state.get() != life.word()) {
      continue;
    }
    if (life.is(log::SubscriptionState::Kind::owned)) stats.pid = log.peers[peer].pid.load(relaxed);
    stats.consumers += shm::is_held(fd, log.receivers[peer].lease.get()) ? 1 : 0;
  }
}

}  // namespace

shmq_queue_stats read_stats(MappedQueue& queue, std::optional<std::uint32_t> subscription) {
  const Header& header = queue.geometry().header;
  const Control& control = queue.control();
  const struct stat file = queue.segment().status();
  const Totals totals = queue.totals(subscription);
  const log::Log* log = queue.log();
  const std::uint64_t slots =
      log != nullptr ? log->layout.pool_bytes / log->layout.least_stride : queue.slots().count();

  shmq_queue_stats stats{};
  stats.capacity = queue.geometry().capacity();
  stats.max_message = queue.geometry().max_message();
  stats.segment_bytes = header.segment_bytes;
  stats.page_bytes = queue.segment().page_bytes();
  stats.depth =
      std::min(static_cast<std::uint64_t>(std::max<std::int64_t>(totals.depth(), 0)), slots);
  stats.in_flight = std::min(totals.held, slots);
  stats.loans = std::min(totals.loans, slots);
  stats.sent = totals.sent;
  stats.acked = totals.acked;
  stats.redelivered = totals.redelivered;
  stats.recoveries = control.recoveries.load(relaxed);
  stats.last_recovery_ns = control.last_recovery_ns.load(relaxed);
  stats.format_version = header.version;
  stats.max_peers = header.max_peers;
  const int fd = queue.segment().descriptor();
  for (const PeerRecord& peer : queue.peers()) {
    if (const shm::LeaseId lease = peer.lease.load(relaxed); lease != 0) {
      ++(shm::is_held(fd, lease) ? stats.peers : stats.dead_peers);
    }
  }
  stats.mode = file.st_mode & 0777;
  stats.owner = file.st_uid;
  stats.group = file.st_gid;
  stats.type_size = header.type_size;
  stats.type_alignment = header.type_alignment;
  stats.huge_pages = header.has(Header::kHugePages);
  stats.lock_memory = header.has(Header::kLockMemory);
  stats.temporary = header.has(Header::kTemporary);
  stats.anonymous = queue.segment().is_anonymous();
  stats.resident_bytes = queue.segment().resident_bytes();
  stats.id = header.id;
  if (log != nullptr) add_log_stats(*log, fd, subscription, stats);
  stats.shut_down = control.gate.has(Gate::kShutdown);
  stats.recovering = control.gate.has(Gate::kKeeper);
  return stats;
}

std::vector<shmq_peer_stats> read_peers(MappedQueue& queue) {
  constexpr shm::Nanos kWatchingTime = 20 * shm::kMillisecond;
  const auto records = queue.peers();
  const Gate& gate = queue.control().gate;
  constexpr Gate::Word kTurn = Gate::kKeeper | Gate::kTurns;

  const Gate::Word turn = gate.read() & kTurn;
  bool needs_watching = (turn & Gate::kKeeper) != 0;
  std::vector<std::uint64_t> sections;
  for (std::size_t index = 0; index < records.size(); ++index) {
    sections.push_back(queue.activity(index));
    needs_watching = needs_watching || (sections.back() & PeerRecord::kBusy) != 0;
  }
  if (needs_watching) shm::sleep_for(kWatchingTime);

  const shm::LeaseId stuck_keeper = (gate.read() & kTurn) == turn ? turn & Gate::kKeeper : 0;
  const auto in_the_way =
      queue.log() != nullptr ? std::nullopt : queue.make_engine()->peer_in_the_way();
  const int fd = queue.segment().descriptor();
  std::vector<shmq_peer_stats> peers;
  for (std::uint32_t index = 0; index < records.size(); ++index) {
    const PeerRecord& record = records[index];
    const shm::LeaseId lease = record.lease.load(relaxed);
    if (lease == 0) continue;
    shmq_peer_stats& peer = peers.emplace_back(describe(queue, index, shm::is_held(fd, lease)));
    const bool is_stuck = peer.in_call && queue.activity(index) == sections[index];
    peer.holding_up = is_stuck || lease == stuck_keeper || in_the_way == index;
  }
  return peers;
}

std::vector<shmq_subscription_stats> read_subscriptions(const MappedQueue& queue) {
  std::vector<shmq_subscription_stats> all;
  if (!queue.geometry().is_topic()) return all;
  const log::Log& log = *queue.log();
  for (std::uint32_t index = 0; index < log.subscriptions_in_use(); ++index) {
    const log::Subscription& subscription = log.subscriptions[index];
    const log::SubscriptionState life = subscription.life();
    if (!life.is_active()) continue;
    const log::Backlog backlog = log::backlog_of(log, index);
    shmq_subscription_stats stats{};
    log::name_of(subscription).copy(stats.name, sizeof(stats.name) - 1);
    stats.depth = backlog.waiting;
    stats.in_flight = backlog.held;
    stats.missed = backlog.missed;
    stats.bytes_used = std::min(backlog.bytes, log.layout.shape.size);
    stats.index = index;
    stats.lossy = life.is_lossy();
    stats.holding_up = log::is_holding_up(log, index);
    count_consumers(queue, life, stats);
    if (subscription.life() == life) all.push_back(stats);
  }
  return all;
}

}  // namespace shmq::queues
