// A peer's time inside a call. It shows in the peer's own cache line, so that a keeper can wait for
// the queue to come to rest, at the price of two plain stores and no fence.
#pragma once

#include "queues/format/header.hpp"
#include "shm/barrier.hpp"

namespace shmq::queues {

// The light half of the fence whose heavy half is MappedQueue::fence_peers(). Gives the gate.
[[gnu::always_inline]] inline Gate::Word fence_and_read(const Gate& gate) {
  shm::fence_compiler();
  // Acquire: pairs with Gate::open().
  const Gate::Word word = gate.read(acquire);
  if ((word & Gate::kFenced) == 0) [[likely]] {
    return word;
  }
  shm::fence_this_cpu();
  return gate.read(acquire);
}

// Both stores release: they pair with the acquire in Recoverer::wait_for_rest().
class Section {
 public:
  // `calls` is the peer's private count, in units of PeerRecord::kOneCall.
  [[gnu::always_inline]] Section(PeerRecord& self, std::uint64_t& calls, bool is_publishing)
      : self_(self), after_(calls + PeerRecord::kOneCall) {
    self.section.store(calls | PeerRecord::kBusy | (is_publishing ? PeerRecord::kPublishing : 0),
                       release);
    calls = after_;
  }
  Section(const Section&) = delete;
  Section& operator=(const Section&) = delete;
  [[gnu::always_inline]] ~Section() { self_.section.store(after_, release); }

 private:
  PeerRecord& self_;
  std::uint64_t after_;
};

}  // namespace shmq::queues
