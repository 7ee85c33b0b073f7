// lanes: many senders and one receiver, with no contention at all.
// Each sender has an spsc ring, a lane, to itself. The receiver visits the lanes in turn.
// So order holds for each sender, but not between senders.
//
// Source: a common design with no one author; spsc.hpp has the ring.
// Invariant: lane n is written only by the peer that has record n.
// Progress: wait-free; a receive looks at each lane at most once.
// A stopped sender holds up only its own lane. A dead sender's messages stay in its lane, ahead of
// those of the next peer to get its record.
#pragma once

#include <algorithm>

#include "queues/algorithms/spsc.hpp"

namespace shmq::queues {

template <class Atomics>
class Lanes {
 public:
  static std::uint32_t ring_count(IndexShape shape) { return shape.max_peers; }
  static std::size_t bytes(IndexShape shape) {
    return kApart + (shape.max_peers * Spsc<Atomics>::bytes(shape));
  }

  Lanes(const BasicSlots<Atomics>& slots, std::byte* bytes, IndexShape shape, std::uint32_t peer)
      : slots_(slots), bytes_(bytes), shape_(shape), peer_(peer), own_lane_(lane(peer)) {}

  [[nodiscard]] CellRing<Atomics> ring(std::uint32_t nth) const { return lane(nth).ring(0); }

  // The receiver visits only the lanes up to the last one in use.
  [[gnu::always_inline]] void bring_into_use(std::uint32_t nth) {
    // Seq_cst: pairs with the load in claim_ready().
    for (std::uint32_t used = lanes_in_use().load(seq_cst); used <= nth;) {
      if (lanes_in_use().compare_exchange(used, nth + 1, seq_cst)) break;
    }
  }

  template <class RetryBudget>
  [[gnu::always_inline]] Step claim_free(Kind kind, std::span<Claim> run, std::size_t& count,
                                         RetryBudget& budget) {
    bring_into_use(peer_);
    return own_lane_.claim_free(kind, run, count, budget);
  }

  template <class RetryBudget>
  [[gnu::always_inline]] Step claim_ready(Kind kind, std::span<Claim> run, std::size_t& count,
                                          RetryBudget& budget) {
    const std::uint32_t used = std::min(lanes_in_use().load(seq_cst), shape_.max_peers);
    for (std::uint32_t visited = 0; visited < used; ++visited) {
      if (++turn_ >= used) turn_ = 0;
      const Step step = lane(turn_).claim_ready(kind, run, count, budget);
      if (step != Step::none) return step;
    }
    return Step::none;
  }

 private:
  [[nodiscard]] Shared<std::uint32_t, Atomics>& lanes_in_use() const {
    return *reinterpret_cast<Shared<std::uint32_t, Atomics>*>(bytes_);
  }
  [[nodiscard]] Spsc<Atomics> lane(std::uint32_t nth) const {
    return {slots_, bytes_ + kApart, shape_, peer_, nth};
  }

  BasicSlots<Atomics> slots_;
  std::byte* bytes_;
  IndexShape shape_;
  std::uint32_t peer_;
  std::uint32_t turn_ = 0;
  Spsc<Atomics> own_lane_;
};

}  // namespace shmq::queues
