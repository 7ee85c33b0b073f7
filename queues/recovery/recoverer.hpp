// Finding dead peers and repairing after them. There is no daemon: every handle has a Recoverer.
//
// A peer that died with no stakes costs only its record. Otherwise the finder becomes the keeper:
// it takes the gate, runs a Repair, and opens the gate. Whoever finds a dead keeper starts again.
//
// Any thread may call it. One that finds another inside does not wait for it.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>

#include "queues/recovery/repair.hpp"
#include "queues/segment/mapped_queue.hpp"
#include "shm/clock.hpp"

namespace shmq::queues {

class Recoverer {
 public:
  // How often a handle that is in use calls tick().
  static constexpr shm::Nanos kTick = 40 * shm::kMillisecond;

  explicit Recoverer(MappedQueue& queue);

  // For a peer, before the handle has threads. Others have a lease only during a turn at the gate:
  // with no record in which to say that a turn is over, a lasting one could keep the gate closed
  // for ever.
  void take_lasting_lease();
  // 0 if it has none.
  [[nodiscard]] shm::LeaseId lease() const { return liveness_.own; }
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
  bool at_rest(shm::Nanos timeout, Scope scope, const std::function<void()>& look);

  [[nodiscard]] bool is_alive(shm::LeaseId id) const;
  [[nodiscard]] bool has_stakes(std::size_t peer) const { return repair_->has_stakes(peer); }

 private:
  class Keeping;

  // Runs `round` under the mutex until it gives true, or time is up.
  bool keep_trying(shm::Nanos timeout, const std::function<bool()>& round);
  void begin_round();
  void finish_patrol();
  void report_blindness();
  // Frees the records of the dead that have no stakes. True if a rebuild is needed.
  bool sweep(std::size_t idle_peers_to_test);
  void free_record(PeerRecord& record, shm::LeaseId dead);
  [[nodiscard]] bool has_live_keeper(Gate::Word gate) const;
  bool take_turn(bool must_rebuild, Scope scope = {}, const std::function<void()>& look = {});

  MappedQueue& queue_;
  Control& control_;
  std::unique_ptr<Repair> repair_;

  std::mutex mutex_;
  std::unique_ptr<shm::Lease> lease_;
  Liveness liveness_;
  PeerRecord* record_ = nullptr;
  std::size_t next_idle_ = 0;
  std::size_t stakeholders_ = 0;  // at the last sweep
  std::uint64_t patrols_seen_ = 0;
  shm::Nanos last_tick_ = 0;
  shm::Nanos resting_until_ = 0;
  shm::Nanos last_sighted_ = shm::coarse_now();  // when some peer last could see a lease lapse
  bool has_reported_blindness_ = false;
};

}  // namespace shmq::queues
