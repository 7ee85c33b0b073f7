#include "queues/recovery/audit.hpp"

#include <algorithm>

#include "queues/log/inspection.hpp"

namespace shmq::queues {
namespace {

// How many times each slot is in `list`, up to two. Numbers that are no slot's add to `unknown`.
std::vector<std::uint8_t> tally(const std::vector<std::uint32_t>& list, std::uint32_t slot_count,
                                std::uint64_t& unknown) {
  std::vector<std::uint8_t> times(slot_count);
  for (const std::uint32_t slot : list) {
    if (slot >= slot_count) {
      ++unknown;
    } else if (times[slot] < 2) {
      ++times[slot];
    }
  }
  return times;
}

using log::Owner;

std::vector<Owner> possible_owners(const MappedQueue& queue, const Recoverer& recoverer) {
  std::vector<Owner> owners(kMostPeers, Owner::nobody);
  const auto peers = queue.peers();
  for (std::size_t index = 0; index < peers.size(); ++index) {
    const shm::LeaseId lease = peers[index].lease.load();
    if (lease == 0 || !recoverer.has_stakes(index)) continue;
    owners[index] = recoverer.is_alive(lease) ? Owner::alive : Owner::dead;
  }
  return owners;
}

// Relaxed loads: the gate has acquired the headers.
shmq_audit audit_slots(const MappedQueue& queue, const std::vector<Owner>& owners) {
  const Slots slots = queue.slots();
  const auto engine = queue.make_engine();
  std::uint64_t unknown = 0;
  const auto vacant = tally(engine->vacant(), slots.count(), unknown);
  const auto waiting = tally(engine->waiting(), slots.count(), unknown);

  shmq_audit audit{};
  audit.slots = slots.count();
  for (std::uint32_t slot = 0; slot < slots.count(); ++slot) {
    const State state = slots[slot].state(relaxed);
    const Kind kind = state.kind();
    const bool is_whole = slots[slot].size.load(relaxed) <= slots.max_message();
    const bool is_listed_once = vacant[slot] + waiting[slot] == 1;
    const Owner owner = owners[state.owner()];
    const bool is_owned = vacant[slot] + waiting[slot] == 0 && owner != Owner::nobody;
    if (kind == Kind::free && is_listed_once && vacant[slot] == 1) {
      ++audit.free;
    } else if (is_waiting(kind) && is_listed_once && waiting[slot] == 1 && is_whole) {
      ++audit.waiting;
    } else if ((is_unsent(kind) || is_taken(kind)) && is_owned) {
      ++(is_unsent(kind) ? audit.loaned : audit.held);
      audit.orphaned += owner == Owner::dead ? 1 : 0;
    } else {
      ++audit.misplaced;
    }
  }
  // A number that is no slot's has usually displaced one that is, and been counted as that.
  audit.misplaced = std::max(audit.misplaced, unknown);
  return audit;
}

std::vector<MessageCopy> copy_slots(const MappedQueue& queue, std::size_t most) {
  const Slots slots = queue.slots();
  std::vector<MessageCopy> copies;
  for (const std::uint32_t slot : queue.make_engine()->waiting()) {
    if (copies.size() == std::min<std::size_t>(most, slots.count())) break;
    if (slot >= slots.count() || !is_waiting(slots[slot].state(relaxed).kind())) continue;
    const std::uint32_t size = slots[slot].size.load(relaxed);
    if (size > slots.max_message()) continue;
    const std::byte* payload = slots.payload(slot);
    copies.push_back({{payload, payload + size}, slots[slot].deliveries.load(relaxed), 0});
  }
  return copies;
}

}  // namespace

shmq_audit audit_queue(const MappedQueue& queue, const Recoverer& recoverer) {
  const std::vector<Owner> owners = possible_owners(queue, recoverer);
  return queue.log() != nullptr ? log::audit(*queue.log(), owners) : audit_slots(queue, owners);
}

std::vector<MessageCopy> copy_waiting(const MappedQueue& queue, std::uint32_t subscription,
                                      std::size_t most) {
  const log::Log* log = queue.log();
  if (log == nullptr) return copy_slots(queue, most);
  std::vector<MessageCopy> copies;
  log::peek(*log, subscription, most, [&](const log::Delivery& message) {
    const std::byte* payload = log->pool + message.position;
    copies.push_back({{payload, payload + message.size}, message.deliveries, message.sequence});
  });
  return copies;
}

}  // namespace shmq::queues
