// What a keeper does during its turn at the gate. Queues of slots and the log differ in that.
#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "queues/segment/mapped_queue.hpp"
#include "shm/clock.hpp"

namespace shmq::queues {

// Who is alive, as one handle sees it.
struct Liveness {
  [[nodiscard]] bool is_dead(shm::LeaseId id) const {
    return own != 0 && id == own ? is_leaving : !shm::is_held(file, id);
  }

  int file = -1;
  shm::LeaseId own = 0;
  bool is_leaving = false;
};

// How much of a log must be at rest, beside its tail. A queue of slots rests as a whole.
struct Scope {
  bool has_all_subscriptions = false;
  std::optional<std::uint32_t> subscription;
};

class Repair {
 public:
  // How long a keeper waits for a live peer to leave its call.
  static constexpr shm::Nanos kGrace = 10 * shm::kMillisecond;

  struct Turn {
    Liveness liveness;
    bool must_rebuild;
    Scope scope;
    const std::function<void()>& look;  // at rest; may be empty
  };
  struct Outcome {
    bool is_complete = false;
    bool has_rebuilt = false;
  };

  explicit Repair(MappedQueue& queue) : queue_(queue), control_(queue.control()) {}
  Repair(const Repair&) = delete;
  Repair& operator=(const Repair&) = delete;
  virtual ~Repair() = default;

  // Whether that peer's death would need a rebuild.
  [[nodiscard]] virtual bool has_stakes(std::size_t peer) const = 0;
  // Whether one is needed though no record has the stakes for it.
  [[nodiscard]] virtual bool has_strays() const = 0;
  // Whether a turn would only pause the other peers in vain.
  [[nodiscard]] virtual bool is_futile(const Liveness& liveness) const = 0;
  // The caller has the gate. It rebuilds if it must, or if a call was cut short.
  virtual Outcome run(const Turn& turn) = 0;

 protected:
  // Whether that peer kept the last keeper waiting, and has not moved since.
  [[nodiscard]] bool is_known_stuck(std::size_t peer) const {
    const std::uint64_t activity = queue_.activity(peer);
    return control_.stuck_peer.load() == peer + 1 && (activity & PeerRecord::kBusy) != 0 &&
           activity == control_.stuck_section.load();
  }
  void note_stuck(std::size_t peer, std::uint64_t activity) const {
    control_.stuck_section.store(activity);
    control_.stuck_peer.store(peer + 1);
  }
  // These bracket a rebuild.
  void begin_rebuild() const {
    control_.gate.set(Gate::kRebuilding);
    control_.gate.clear(Gate::kRebuildWanted | Gate::kAuditFailed);
  }
  void end_rebuild(shm::Nanos start) const {
    control_.gate.clear(Gate::kRebuilding);
    add(control_.recoveries, 1);
    control_.last_recovery_ns.store(static_cast<std::uint64_t>(shm::now() - start));
  }

  // A wait for a peer spins this often, and then sleeps this long between looks.
  static constexpr int kSpins = 200;
  static constexpr shm::Nanos kNap = 20 * shm::kMicrosecond;

  MappedQueue& queue_;
  Control& control_;
};

std::unique_ptr<Repair> make_slot_repair(MappedQueue& queue);
std::unique_ptr<Repair> make_log_repair(MappedQueue& queue);

}  // namespace shmq::queues
