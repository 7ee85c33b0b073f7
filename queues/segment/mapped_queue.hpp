// A segment that has been checked and mapped, seen as the parts of a queue.
#pragma once

#include <shmq/shmq.h>

#include <memory>
#include <optional>
#include <span>

#include "queues/log/log.hpp"
#include "queues/segment/geometry.hpp"
#include "shm/lease.hpp"
#include "shm/presence.hpp"
#include "shm/segment.hpp"

namespace shmq::queues {

// A queue's counters. Exact only at rest.
struct Totals {
  std::uint64_t sent = 0;
  std::uint64_t acked = 0;
  std::uint64_t redelivered = 0;
  std::uint64_t held = 0;
  std::uint64_t loans = 0;
  std::uint64_t claimed = 0;  // of the waiting, in a log's runs

  [[nodiscard]] std::int64_t unacked() const { return static_cast<std::int64_t>(sent - acked); }
  [[nodiscard]] std::int64_t depth() const {
    return static_cast<std::int64_t>(sent - acked - held);
  }
  bool operator==(const Totals&) const = default;
};

class MappedQueue final : private log::PageSource {
 public:
  // A new, empty queue. It has no name until segment().publish(), and none at all if `location`
  // has none.
  MappedQueue(const shm::Location& location, const Geometry& geometry, shm::Placement placement);
  // These read the options "for any handle". The first refuses a queue that does not fit `wanted`.
  MappedQueue(const shm::Location& location, const shmq_options& options,
              const Geometry* wanted = nullptr);
  MappedQueue(int descriptor, const shmq_options& options);
  MappedQueue(const MappedQueue& same, const shmq_options& options);
  MappedQueue(const MappedQueue&) = delete;
  MappedQueue& operator=(const MappedQueue&) = delete;
  ~MappedQueue() = default;

  // Deletes the queue, even a damaged one, and tells its peers.
  static void remove(const shm::Location& location);
  // Deletes the temporary queues whose last handle has died.
  static void remove_abandoned(const std::string& directory);

  [[nodiscard]] shm::Segment& segment() { return segment_; }
  [[nodiscard]] const shm::Segment& segment() const { return segment_; }
  [[nodiscard]] const Geometry& geometry() const { return geometry_; }
  [[nodiscard]] const Algorithm& algorithm() const { return *geometry_.algorithm; }

  [[nodiscard]] Control& control() const { return *at<Control>(Geometry::kControl); }
  [[nodiscard]] std::span<PeerRecord> peers() const {
    return {at<PeerRecord>(Geometry::kPeers), geometry_.header.max_peers};
  }

  // Null unless it is a log. The three after it are for the other algorithms.
  [[nodiscard]] const log::Log* log() const { return log_ ? &*log_ : nullptr; }
  [[nodiscard]] Slots slots() const { return {base_, geometry_.slots}; }
  [[nodiscard]] Plan plan() const {
    return {control(), {at<Shared<std::uint32_t>>(geometry_.plan), geometry_.plan_slots}};
  }
  [[nodiscard]] std::unique_ptr<Engine> make_engine(std::uint32_t peer = 0) const;

  // For a topic: as one subscription sees them, or else as the one that is furthest behind.
  [[nodiscard]] Totals totals(std::optional<std::uint32_t> subscription = {}) const;
  // It has PeerRecord::kBusy while the peer is inside a call, and changes as the peer gets on.
  [[nodiscard]] std::uint64_t activity(std::size_t peer) const;
  [[nodiscard]] bool is_in_call(std::size_t peer) const {
    return (activity(peer) & PeerRecord::kBusy) != 0;
  }
  [[nodiscard]] std::unique_ptr<shm::Lease> take_lease() const;

  // Before this process relies on a Section: makes peers of release 1.0 use real fences.
  void require_fences() const;

  // Returns once a sole sender's stores so far are visible, and its next call will see ours.
  void drain_sole_sender() const;
  // `is_sole_sender_at_rest` says that any sole sender is the caller's own thread.
  void shut_down(bool is_sole_sender_at_rest) const;

  void wake_everyone() const;
  void mark_removed() const;

 private:
  template <class T>
  [[nodiscard]] T* at(std::uint64_t offset) const {
    return reinterpret_cast<T*>(base_ + offset);
  }
  void map(const shmq_options& options, const Geometry* wanted);
  void find_parts();
  [[nodiscard]] bool take(std::uint64_t offset, std::uint64_t bytes) const override;
  void give_back(std::uint64_t offset, std::uint64_t bytes) const override;

  shm::Segment segment_;
  Geometry geometry_;
  std::optional<shm::Presence> presence_;
  std::byte* base_ = nullptr;
  std::optional<log::Log> log_;
};

}  // namespace shmq::queues
