// Finding dead peers and repairing after them. There is no daemon: every handle has a Recoverer.
//
// A peer that died with no stakes costs only its record. Otherwise the finder becomes the keeper:
// it closes the gate, waits for live peers to leave their calls, has the engine rebuild the queue
// from the slots' headers, and opens the gate. Whoever finds a dead keeper starts again.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "queues/segment/mapped_queue.hpp"
#include "shm/clock.hpp"

namespace shmq::queues {

class Recoverer {
 public:
  // How often a handle that is in use calls tick().
  static constexpr shm::Nanos kTick = 40 * shm::kMillisecond;
  // How long a patrol keeps the gate closed for a live peer to leave its call.
  static constexpr shm::Nanos kGrace = 10 * shm::kMillisecond;

  explicit Recoverer(MappedQueue& queue);

  // For a peer. Others have a lease only during a turn at the gate: with no record in which to say
  // that a turn is over, a lasting one could keep the gate closed for ever.
  void take_lasting_lease() { lease_ = queue_.take_lease(); }
  // 0 if it has none.
  [[nodiscard]] shm::LeaseId lease() const { return lease_ ? lease_->id() : 0; }
  // The record that has our lease, if we are a peer.
  void set_record(PeerRecord* record) { record_ = record; }

  // Patrols, unless another peer has just done so.
  void tick();
  // Tests the peers that have stakes and a few others, and repairs if it can do so quickly.
  void patrol();
  // Tests every peer, and goes on trying to repair for `timeout`. False if it could not.
  bool recover(shm::Nanos timeout);
  // The same, counting our own record as dead.
  bool recover_without_us(shm::Nanos timeout);

  // Runs `look` with the queue at rest, and rebuilt if a call was cut short. False if it would not
  // come to rest within `timeout`.
  bool at_rest(shm::Nanos timeout, const std::function<void(Engine&)>& look);

  [[nodiscard]] bool is_alive(shm::LeaseId id) const;

 private:
  class Keeping;

  void begin_round();
  void finish_patrol();
  // Frees the records of the dead that have no stakes. True if a rebuild is needed.
  bool sweep(std::size_t idle_peers_to_test);
  void free_record(PeerRecord& record, shm::LeaseId dead);
  [[nodiscard]] bool is_dead(shm::LeaseId id) const;
  [[nodiscard]] bool has_live_keeper(Gate::Word gate) const;
  [[nodiscard]] bool is_still_stuck() const;
  bool wait_for_rest(shm::Nanos grace);
  // At rest: whether a call that gave up or died may have left a slot outside the queues.
  [[nodiscard]] bool has_unfinished_calls() const;
  bool try_at_rest(shm::Nanos grace, bool must_rebuild, const std::function<void(Engine&)>& look);
  void rebuild();

  MappedQueue& queue_;
  Control& control_;
  std::unique_ptr<shm::Lease> lease_;
  std::unique_ptr<Engine> engine_;
  PeerRecord* record_ = nullptr;
  bool is_leaving_ = false;
  int file_ = -1;
  std::size_t next_idle_ = 0;
  std::uint64_t patrols_seen_ = 0;
  shm::Nanos last_tick_ = 0;
  shm::Nanos resting_until_ = 0;
};

}  // namespace shmq::queues
