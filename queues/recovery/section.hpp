// A peer's time inside a call on a queue of slots. It shows in the peer's own cache line, so that a
// keeper can wait for the queue to come to rest.
//
// One compare-and-swap starts it. That keeps out the handle's other threads, and is the fence
// between showing the call and reading the gate or a wake word.
#pragma once

#include "queues/format/header.hpp"

namespace shmq::queues {

class Section {
 public:
  // The high half of the word while a thread of that lease's handle is inside. Any other value
  // there is damage, and keeps nobody out.
  class Tag {
   public:
    explicit Tag(shm::LeaseId lease) : high_((lease * 0x9e3779b97f4a7c15 | kLowest) & ~kCount) {}
    [[nodiscard, gnu::always_inline]] bool is_on(std::uint64_t word) const {
      return (word ^ high_) < kLowest;
    }

   private:
    friend class Section;
    static constexpr std::uint64_t kLowest = std::uint64_t{1} << 32;
    static constexpr std::uint64_t kCount = kLowest - 1;
    std::uint64_t high_;
  };

  // False if another thread is inside.
  [[gnu::always_inline]] static bool try_enter(PeerRecord& self, Tag tag, bool is_publishing) {
    const std::uint64_t before = self.section.load(relaxed);
    const std::uint64_t flags = PeerRecord::kBusy | (is_publishing ? PeerRecord::kPublishing : 0);
    // Seq_cst: pairs with MappedQueue::activity(), and acquires the end of the last section.
    return !tag.is_on(before) &&
           self.section.replace(before, tag.high_ | (before & kCalls) | flags, seq_cst);
  }

  // After try_enter().
  [[gnu::always_inline]] explicit Section(PeerRecord& self) : self_(self) {}
  Section(const Section&) = delete;
  Section& operator=(const Section&) = delete;
  // Release: pairs with try_enter() and MappedQueue::activity().
  [[gnu::always_inline]] ~Section() {
    self_.section.store((self_.section.load(relaxed) + PeerRecord::kOneCall) & kCalls, release);
  }

 private:
  static constexpr std::uint64_t kCalls = Tag::kCount & ~(PeerRecord::kOneCall - 1);
  PeerRecord& self_;
};

}  // namespace shmq::queues
