// A segment that has been checked and mapped, seen as the parts of a queue.
#pragma once

#include <shmq/shmq.h>

#include <memory>
#include <span>

#include "queues/segment/geometry.hpp"
#include "shm/lease.hpp"
#include "shm/segment.hpp"

namespace shmq::queues {

// Sums over the peer records. Exact only at rest.
struct Totals {
  std::uint64_t sent = 0;
  std::uint64_t acked = 0;
  std::uint64_t redelivered = 0;
  std::uint64_t held = 0;
  std::uint64_t loans = 0;

  [[nodiscard]] std::int64_t unacked() const { return static_cast<std::int64_t>(sent - acked); }
  [[nodiscard]] std::int64_t depth() const {
    return static_cast<std::int64_t>(sent - acked - held);
  }
  bool operator==(const Totals&) const = default;
};

class MappedQueue {
 public:
  // A new, empty queue. It has no name until segment().publish().
  MappedQueue(const shm::Location& location, const Geometry& geometry, shm::Placement placement);
  // Reads the options "for any handle". Refuses a queue that does not fit `wanted`, if given.
  MappedQueue(const shm::Location& location, const shmq_options& options,
              const Geometry* wanted = nullptr);

  // Deletes the queue, even a damaged one, and tells its peers.
  static void remove(const shm::Location& location);

  [[nodiscard]] shm::Segment& segment() { return segment_; }
  [[nodiscard]] const Geometry& geometry() const { return geometry_; }
  [[nodiscard]] const Algorithm& algorithm() const { return *geometry_.algorithm; }

  [[nodiscard]] Control& control() const { return *at<Control>(Geometry::kControl); }
  [[nodiscard]] std::span<PeerRecord> peers() const {
    return {at<PeerRecord>(Geometry::kPeers), geometry_.header.max_peers};
  }
  [[nodiscard]] Slots slots() const { return {base_, geometry_.slots}; }
  [[nodiscard]] Plan plan() const {
    return {control(), {at<Shared<std::uint32_t>>(geometry_.plan), geometry_.plan_slots}};
  }
  [[nodiscard]] std::unique_ptr<Engine> make_engine(std::uint32_t peer = 0) const;

  [[nodiscard]] Totals totals() const;
  [[nodiscard]] std::unique_ptr<shm::Lease> take_lease() const;

  // The heavy half of the fence whose light half is in Section. After it, every peer has either
  // shown us its earlier stores or will see ours.
  void fence_peers() const;
  // Before this process's first Section.
  void accept_fences() const;

  void wake_everyone() const;
  void mark_removed() const;

 private:
  template <class T>
  [[nodiscard]] T* at(std::uint64_t offset) const {
    return reinterpret_cast<T*>(base_ + offset);
  }
  void switch_to_real_fences() const;

  shm::Segment segment_;
  Geometry geometry_;
  std::byte* base_ = nullptr;
};

}  // namespace shmq::queues
