// The start and the end of a call on a queue of slots, under Relacy.
#pragma once

#include <algorithm>
#include <array>

#include "queues/format/header.hpp"
#include "tests/model/weak_memory.hpp"

namespace shmq::queues::in_relacy {

// The copy of Section finds this one.
struct PeerRecord {
  static constexpr std::uint64_t kBusy = queues::PeerRecord::kBusy;
  static constexpr std::uint64_t kPublishing = queues::PeerRecord::kPublishing;
  static constexpr std::uint64_t kOneCall = queues::PeerRecord::kOneCall;
  Shared<std::uint64_t, model::weak::Atomics> section;
};

}  // namespace shmq::queues::in_relacy

#include <planted/section.hpp>

namespace shmq::model::weak {

enum class Protocol : std::uint8_t {
  today,
  // Release 1.0 starts a call with a plain store, and whoever looks for calls uses membarrier().
  // One that works is as good as a fence on each side.
  membarrier,
  membarrier_that_does_nothing,
};

class Sections {
 public:
  explicit Sections(Protocol protocol) : protocol_(protocol) {}

  // Threads that name the same peer share a handle.
  auto in_call(unsigned peer, auto operation) {
    PeerRecord& self = records_.at(peer);
    if (protocol_ == Protocol::today) {
      while (!Section::try_enter(self, Section::Tag(peer + 1), false)) yield();
    } else {
      self.section.store(PeerRecord::kBusy, queues::relaxed);
      old_fence();
    }
    const Section section(self);
    return operation();
  }

  [[nodiscard]] bool is_anyone_in_a_call() const {
    return std::ranges::any_of(records_, [](const PeerRecord& peer) {
      return (peer.section.load(queues::seq_cst) & PeerRecord::kBusy) != 0;
    });
  }

  // Either half.
  void old_fence() const {
    if (protocol_ == Protocol::membarrier) fence();
  }
  [[nodiscard]] bool is_of_today() const { return protocol_ == Protocol::today; }

 private:
  using PeerRecord = queues::in_relacy::PeerRecord;
  using Section = queues::in_relacy::Section;

  Protocol protocol_;
  std::array<PeerRecord, kThreads> records_{};
};

}  // namespace shmq::model::weak
