#include "queues/segment/reports.hpp"

#include <algorithm>
#include <cstring>
#include <utility>

#include "shm/clock.hpp"

namespace shmq::queues {
namespace {

// Relaxed throughout: a report of a running queue is a blur whatever the order.
shmq_peer_stats describe(const PeerRecord& record, std::uint32_t index, bool is_alive) {
  shmq_peer_stats peer{};
  peer.index = index;
  peer.pid = record.pid.load(relaxed);
  const std::array command{record.command[0].load(relaxed), record.command[1].load(relaxed)};
  std::memcpy(peer.command, command.data(), sizeof(peer.command) - 1);
  peer.held = record.held.load(relaxed);
  peer.loans = record.loans.load(relaxed);
  peer.sent = record.sent.load(relaxed) - record.sent_at_attach.load(relaxed);
  peer.acked = record.acked.load(relaxed) - record.acked_at_attach.load(relaxed);
  peer.alive = is_alive;
  peer.in_call = record.is_busy();
  peer.asleep =
      is_alive && !peer.in_call &&
      (record.listening[kReceive].load(relaxed) | record.listening[kSend].load(relaxed)) != 0;
  return peer;
}

}  // namespace

shmq_queue_stats read_stats(MappedQueue& queue) {
  const Header& header = queue.geometry().header;
  const Control& control = queue.control();
  const struct stat file = queue.segment().status();
  const Totals totals = queue.totals();
  const std::uint64_t slots = queue.slots().count();

  shmq_queue_stats stats{};
  stats.capacity = header.capacity;
  stats.max_message = header.max_message;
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
  stats.huge_pages = (header.flags & Header::kHugePages) != 0;
  stats.lock_memory = (header.flags & Header::kLockMemory) != 0;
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
  for (const PeerRecord& record : records) {
    sections.push_back(record.section.load(relaxed));
    needs_watching = needs_watching || (sections.back() & PeerRecord::kBusy) != 0;
  }
  if (needs_watching) shm::sleep_for(kWatchingTime);

  const shm::LeaseId stuck_keeper = (gate.read() & kTurn) == turn ? turn & Gate::kKeeper : 0;
  const auto in_the_way = queue.make_engine()->peer_in_the_way();
  const int fd = queue.segment().descriptor();
  std::vector<shmq_peer_stats> peers;
  for (std::uint32_t index = 0; index < records.size(); ++index) {
    const PeerRecord& record = records[index];
    const shm::LeaseId lease = record.lease.load(relaxed);
    if (lease == 0) continue;
    shmq_peer_stats& peer = peers.emplace_back(describe(record, index, shm::is_held(fd, lease)));
    const bool is_stuck = peer.in_call && record.section.load(relaxed) == sections[index];
    peer.holding_up = is_stuck || lease == stuck_keeper || in_the_way == index;
  }
  return peers;
}

}  // namespace shmq::queues
