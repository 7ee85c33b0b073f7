// What lies in the log's pool, byte for byte. docs/format.md specifies it.
//
// The pool is cut into units. A block is a run of units: a header, a note for each subscription,
// and then records. A record is an 8-byte header and a payload, and is known by its position, which
// is the offset of that payload in the pool.
#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>

#include "queues/log/word.hpp"

namespace shmq::queues::log {

using Position = std::uint64_t;
using Sequence = std::uint64_t;
using BlockId = std::uint32_t;  // its first unit, plus one

inline constexpr BlockId kNoBlock = 0;
inline constexpr Sequence kFirstSequence = 1;
// No log gets this far, so sums of sequence numbers that are below it do not wrap.
inline constexpr Sequence kSequenceLimit = Sequence{1} << 62;
inline constexpr std::uint32_t kMostDeliveries = (1U << 24) - 1;

// Zero until its sender has written all of the record.
class RecordHeader {
 public:
  static constexpr std::uint64_t kBytes = 8;

  explicit constexpr RecordHeader(std::uint64_t word) : word_(word) {}
  static constexpr RecordHeader message(std::uint64_t size) {
    return RecordHeader(size << kValueShift | kMessage);
  }
  // After a block's last record.
  static constexpr RecordHeader jump(BlockId next) {
    return RecordHeader(std::uint64_t{next} << kValueShift | kJump);
  }

  [[nodiscard]] constexpr std::uint64_t word() const { return word_; }
  [[nodiscard]] constexpr bool is_unwritten() const { return word_ == 0; }
  [[nodiscard]] constexpr bool is_message() const { return (word_ & kKind) == kMessage; }
  [[nodiscard]] constexpr bool is_jump() const { return (word_ & kKind) == kJump; }
  [[nodiscard]] constexpr std::uint64_t size() const { return (word_ & kLow) >> kValueShift; }
  // The same, but above any max_message unless it is a message whose deliveries() is 0.
  [[nodiscard]] constexpr std::uint64_t plain_size() const {
    return std::rotr(word_ - kMessage, kValueShift);
  }
  [[nodiscard]] constexpr BlockId next() const { return static_cast<BlockId>(size()); }
  // The highest count that a Hold has had no room for.
  [[nodiscard]] constexpr std::uint32_t deliveries() const {
    return static_cast<std::uint32_t>(word_ >> kDeliveriesShift);
  }
  [[nodiscard]] constexpr RecordHeader with_deliveries(std::uint32_t count) const {
    return RecordHeader((word_ & kLow) | std::uint64_t{count} << kDeliveriesShift);
  }

 private:
  static constexpr std::uint64_t kMessage = 1;
  static constexpr std::uint64_t kJump = 2;
  static constexpr std::uint64_t kKind = 0xf;
  static constexpr int kValueShift = 4;
  static constexpr int kDeliveriesShift = 40;
  static constexpr std::uint64_t kLow = (std::uint64_t{1} << kDeliveriesShift) - 1;
  std::uint64_t word_;
};

// What one subscription has done with a record that its head has passed. Zero is acked. Holds lie
// outside the pool, so that receivers write none of the lines that senders write.
class Hold {
 public:
  explicit constexpr Hold(std::uint16_t word) : word_(word) {}
  static constexpr Hold by(std::uint32_t peer, std::uint32_t deliveries) {
    return Hold(
        static_cast<std::uint16_t>(kHeld | std::min(deliveries, kMostHeld) << kCountShift | peer));
  }
  // Waiting again, after at least one delivery.
  static constexpr Hold returned(std::uint32_t deliveries) {
    return Hold(static_cast<std::uint16_t>(std::clamp(deliveries, 1U, kMostReturned)));
  }
  // Waiting again, after none: a receiver claimed it, and never came to it.
  static constexpr Hold unseen() { return Hold(kHeld); }

  [[nodiscard]] constexpr std::uint16_t word() const { return word_; }
  [[nodiscard]] constexpr bool is_acked() const { return word_ == 0; }
  [[nodiscard]] constexpr bool is_held() const { return word_ > kHeld; }
  [[nodiscard]] constexpr bool is_unseen() const { return word_ == kHeld; }
  // With or without a delivery.
  [[nodiscard]] constexpr bool is_returned() const { return !is_acked() && !is_held(); }
  [[nodiscard]] constexpr std::uint32_t peer() const { return word_ & ((1U << kCountShift) - 1); }
  [[nodiscard]] constexpr std::uint32_t deliveries(RecordHeader header) const {
    const std::uint32_t count =
        is_held() ? word_ >> kCountShift & kMostHeld : word_ & kMostReturned;
    const bool is_full = count == (is_held() ? kMostHeld : kMostReturned);
    return is_full ? std::max(count, header.deliveries()) : count;
  }

  static constexpr std::uint32_t kMostHeld = 7;

 private:
  static constexpr std::uint32_t kHeld = 0x8000;
  static constexpr std::uint32_t kMostReturned = 0x7fff;
  static constexpr int kCountShift = 12;
  std::uint16_t word_;
};

// The headers of the blocks are the truth of a log. A rebuild derives the rest from them.
struct Block {
  enum class Kind : std::uint16_t {
    loan = 1,   // `owner` may write its one record for as long as it likes
    abandoned,  // a loan that was cancelled without the lock, or a block that is being opened
    shared,     // sent; more records may follow the first
    single,     // sent; it was a loan
    spare,      // kept for short loans: see spare.hpp
  };

  Word<Kind> kind;
  Word16 owner;
  Word32 units;
  Word32 next;
  Word32 next_pinned;
  Word64 first_sequence;
  Word64 first_byte;  // the bytes of all records before it
  // Once no record can follow. Until then, a loan has its number and its size here.
  Word64 end_sequence;
  Word64 end;
};
static_assert(sizeof(Block) == 48);

// One subscription's part of a block's header.
struct Note {
  static constexpr std::uint16_t kAnyone = 0xffff;

  Word32 next_returned;
  Word16 returned;
  // Who has had holds here: nobody, one peer (its index, plus one) that returned none, or kAnyone.
  Word16 holder;
};
static_assert(sizeof(Note) == 8);

}  // namespace shmq::queues::log
