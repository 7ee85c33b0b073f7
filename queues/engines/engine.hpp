// An engine moves messages through slots by one algorithm. It is the only indirect call in an
// operation, and knows nothing of threads, waiting, leases or the gate.
#pragma once

#include <shmq/shmq.h>

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "queues/algorithms/hot_path.hpp"
#include "queues/algorithms/index_queue.hpp"
#include "queues/engines/retry_budget.hpp"
#include "queues/format/header.hpp"
#include "queues/format/slots.hpp"

namespace shmq::queues {

struct EngineView {
  Slots slots;
  std::byte* area;  // the algorithm's own bytes
  IndexShape shape;
  std::span<PeerRecord> peers;
  std::uint32_t peer;  // ours; any, if the engine is used only at rest
};

// A message that has just been acquired.
struct Delivery {
  Claim claim;
  std::uint32_t size;
  std::uint32_t deliveries;
};

// Keeps the order of the messages across the death of a keeper who is resetting the queue.
class Plan {
 public:
  Plan(Control& control, std::span<Shared<std::uint32_t>> slots)
      : control_(control), slots_(slots) {}

  [[nodiscard]] bool is_saved() const { return control_.gate.has(Gate::kPlanned); }
  [[nodiscard]] std::vector<std::uint32_t> load() const;
  void save(std::span<const std::uint32_t> order);
  void discard() { control_.gate.clear(Gate::kPlanned); }

 private:
  Control& control_;
  std::span<Shared<std::uint32_t>> slots_;
};

// For each peer record, whether a live peer keeps its loans and messages.
using Survivors = std::vector<bool>;

class Engine {
 public:
  Engine() = default;
  Engine(const Engine&) = delete;
  Engine& operator=(const Engine&) = delete;
  virtual ~Engine() = default;

  // One attempt each, inside a Section. Sizes and claims are checked already. A span has 1 to
  // kLongestRun elements, and Step::done means that `count` of them, at least one, were moved.

  virtual Step send(const void* data, std::size_t size, RetryBudget& budget) = 0;
  virtual Step send_run(std::span<const iovec> run, std::size_t& count, RetryBudget& budget) = 0;
  virtual Step reserve(Claim& loan, RetryBudget& budget) = 0;
  virtual Step commit(Claim loan, std::size_t size, RetryBudget& budget) = 0;
  // The delivery's claim is over by the time that this returns.
  virtual Step receive(void* buffer, Delivery& delivery, RetryBudget& budget) = 0;
  virtual Step acquire_run(std::span<Delivery> run, std::size_t& count, RetryBudget& budget) = 0;
  virtual Step acquire_one(Delivery& delivery, RetryBudget& budget) = 0;
  // These cannot fail: at worst they leave the slot to a rebuild.
  virtual void free_one(Claim claim, RetryBudget& budget) = 0;
  virtual void free_run(std::span<const Claim> claims, RetryBudget& budget) = 0;
  virtual void requeue(Claim message, RetryBudget& budget) = 0;

  // When the gate will not open: changes only the slot's header, to Kind::free or
  // Kind::returned, for the next rebuild to find.
  virtual void abandon(Claim claim, Kind kind) = 0;

  // At rest.

  // Makes an empty queue of zeroed bytes.
  virtual void format(std::uint64_t first_ticket) = 0;
  // Takes back what others than `survivors` own, and derives the queues from the slots' headers.
  // Safe to start again after a death at any point. Returns the messages waiting or held.
  virtual std::uint64_t rebuild(const Survivors& survivors, Plan& plan) = 0;
  // The slots of the waiting messages, next first. Damage may put any numbers here.
  virtual std::vector<std::uint32_t> waiting() = 0;
  // The free slots that a sender will be given.
  virtual std::vector<std::uint32_t> vacant() = 0;

  // At any time, reading only: the peer whose loan or message is in the way of others.
  [[nodiscard]] virtual std::optional<std::uint32_t> peer_in_the_way() const { return {}; }
  // Likewise. Nothing, unless each sender has a ring of its own.
  [[nodiscard]] virtual std::optional<bool> has_room_in_own_ring() const { return {}; }
};

[[gnu::always_inline]] inline void prefetch_for_sender(const Slots& slots, std::uint32_t slot) {
  prefetch_to_write(&slots[slot]);
  prefetch_to_write(slots.payload(slot));
}

[[gnu::always_inline]] inline void prefetch_for_receiver(const Slots& slots, std::uint32_t slot) {
  prefetch_to_write(&slots[slot]);
  prefetch_to_read(slots.payload(slot));
}

// Counts the delivery of a message that the caller has just claimed. False if it is damaged.
[[gnu::always_inline]] inline bool deliver(const Slots& slots, Claim claim, Delivery& delivery) {
  // Relaxed: the claim has acquired the slot.
  auto& header = slots[claim.slot];
  const std::uint32_t before = header.deliveries.load(relaxed);
  delivery = {claim, header.size.load(relaxed), before == UINT32_MAX ? before : before + 1};
  return delivery.size <= slots.max_message();
}

// For a rebuild: a dead peer had this message, or may have had it.
inline void mark_returned(SlotHeader<HardwareAtomics>& header) {
  if (header.deliveries.load(relaxed) == 0) header.deliveries.store(1, relaxed);
  // Release: the count first, for a keeper who takes over from us.
  header.set(header.state(relaxed).as(Kind::returned), release);
}

inline bool survives(const Survivors& survivors, State state) {
  return state.owner() < survivors.size() && survivors[state.owner()];
}

}  // namespace shmq::queues
