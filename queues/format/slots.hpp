// Slots: room for one message each, under a header that says what is in it and whose it is. The
// headers are the truth of a queue; recovery derives everything else from them.
#pragma once

#include <cstddef>
#include <cstdint>

#include "queues/format/atomics.hpp"

namespace shmq::queues {

enum class Kind : std::uint8_t {
  free,
  loan,      // the owner may write it for as long as it likes
  ready,     // a message waits in it
  held,      // the owner has acquired it
  returned,  // ready again, after a requeue or a recovery
  acking,    // still held, but by an ack that has begun
  // In-place queues only. The owner is inside a call:
  writing,
  reading,
  claiming_free,  // it is marking a run of cells that starts here
  claiming_ready,
};

constexpr bool is_held(Kind kind) { return kind == Kind::held || kind == Kind::acking; }
constexpr bool is_waiting(Kind kind) { return kind == Kind::ready || kind == Kind::returned; }
// A sender has it.
constexpr bool is_unsent(Kind kind) {
  return kind == Kind::loan || kind == Kind::writing || kind == Kind::claiming_free;
}
// A receiver has it.
constexpr bool is_taken(Kind kind) {
  return is_held(kind) || kind == Kind::reading || kind == Kind::claiming_ready;
}

// Kind, owner and stamp in one word, so that they change together.
class State {
 public:
  explicit constexpr State(std::uint64_t word) : word_(word) {}
  constexpr State(Kind kind, std::uint32_t owner, std::uint64_t stamp)
      : word_(stamp << kStampShift | std::uint64_t{owner} << kOwnerShift |
              static_cast<std::uint64_t>(kind)) {}

  [[nodiscard]] constexpr std::uint64_t word() const { return word_; }
  [[nodiscard]] constexpr Kind kind() const { return static_cast<Kind>(word_ & 0xf); }
  [[nodiscard]] constexpr std::uint32_t owner() const { return word_ >> kOwnerShift & 0xfff; }
  // In an in-place queue, the ticket. Otherwise the owner's count of its sends or its claims.
  [[nodiscard]] constexpr std::uint64_t stamp() const { return word_ >> kStampShift; }
  // stamp() - other, right across the wrap of its 48 bits.
  [[nodiscard]] constexpr std::int64_t ahead_of(std::uint64_t other) const {
    return static_cast<std::int64_t>((stamp() - other) << kStampShift) >> kStampShift;
  }
  [[nodiscard]] constexpr State as(Kind kind, std::uint32_t owner = 0) const {
    return {kind, owner, stamp()};
  }
  constexpr bool operator==(const State&) const = default;

 private:
  static constexpr int kOwnerShift = 4;
  static constexpr int kStampShift = 16;
  std::uint64_t word_;
};

template <class Atomics>
struct SlotHeader {
  Shared<std::uint64_t, Atomics> word;
  Shared<std::uint32_t, Atomics> size;
  Shared<std::uint32_t, Atomics> deliveries;  // so far

  [[nodiscard, gnu::always_inline]] State state(std::memory_order order) const {
    return State(word.load(order));
  }
  [[gnu::always_inline]] void set(State state, std::memory_order order) {
    word.store(state.word(), order);
  }
  // Relaxed: the change of state that follows carries it.
  [[gnu::always_inline]] void describe(std::size_t bytes) {
    size.store(static_cast<std::uint32_t>(bytes), relaxed);
    deliveries.store(0, relaxed);
  }
};
static_assert(sizeof(SlotHeader<HardwareAtomics>) == 16);

// Offsets are from the start of the segment.
struct SlotLayout {
  std::uint32_t count;
  std::uint32_t max_message;
  std::uint64_t headers;
  std::uint64_t header_stride;
  std::uint64_t payloads;
  std::uint64_t payload_stride;
};

template <class Atomics = HardwareAtomics>
class BasicSlots {
 public:
  BasicSlots(std::byte* segment, const SlotLayout& layout)
      : headers_(segment + layout.headers),
        payloads_(segment + layout.payloads),
        header_stride_(layout.header_stride),
        payload_stride_(layout.payload_stride),
        count_(layout.count),
        max_message_(layout.max_message) {}

  [[nodiscard]] std::uint32_t count() const { return count_; }
  [[nodiscard]] std::uint32_t max_message() const { return max_message_; }

  // The caller has checked or masked `slot`.
  [[nodiscard]] SlotHeader<Atomics>& operator[](std::uint32_t slot) const {
    return *reinterpret_cast<SlotHeader<Atomics>*>(headers_ + (slot * header_stride_));
  }
  [[nodiscard]] std::byte* payload(std::uint32_t slot) const {
    return payloads_ + (slot * payload_stride_);
  }

 private:
  std::byte* headers_;
  std::byte* payloads_;
  std::uint64_t header_stride_;
  std::uint64_t payload_stride_;
  std::uint32_t count_;
  std::uint32_t max_message_;
};

using Slots = BasicSlots<>;

// A slot that a peer has taken, and the state that it gave it.
struct Claim {
  std::uint32_t slot = 0;
  State state{0};
};

// The most slots that one attempt moves.
inline constexpr std::size_t kLongestRun = 64;

}  // namespace shmq::queues
