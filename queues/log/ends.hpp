// The log's control words, byte for byte: the senders' end, and an end for each subscription. Each
// group that another core reads has cache lines of its own.
#pragma once

#include <shmq/shmq.h>

#include <array>

#include "queues/log/lock.hpp"
#include "queues/log/records.hpp"

namespace shmq::queues::log {

// A sole sender appends to the tail's block with no lock while its window is open. Whoever has the
// lock meanwhile leaves that block, and the tail's place in it, alone.
enum class Window : std::uint8_t { closed, open, in_call };

// Its lock also guards the chain, the pool, the notices, and the making of subscriptions.
struct Tail {
  alignas(kApart) Lock lock;
  Word64 position;  // of the next record
  Word64 limit;     // no record may end after it; 0 if the block takes no more
  Word64 sequence;  // of the next record
  // Below this sequence number, the bound on the number of messages needs no look.
  Word64 allowed_until;
  Word64 byte_base;  // plus `position`, it is the bytes of all records so far
  Word32 block;
  Word32 used_units;
  Word32 cursor;  // the unit where the search for room starts
  Word32 pinned;  // blocks that have left the chain, and that a receiver may still read

  alignas(kCacheLine) Word32 first_pinned;
  Word32 last_pinned;
  Word64 loans;
  Word64 loan_bytes;
  Word64 last_loan;
  Word32 has_abandoned_loan;
  Word32 was_last_loan_moved;
  Lock owner;  // a sole sender has it from open to close
  Word64 spare_loan;
  Word32 spare;
  Word<Window> window;
};
static_assert(sizeof(Tail) == 128);

// The old end of the chain of blocks.
struct Chain {
  // A block that starts below it has been dropped. It is stored after `oldest_block`.
  alignas(kApart) Word64 oldest_sequence;
  Word64 oldest_byte;
  Word32 oldest_block;  // kNoBlock if the chain is empty
};

// Words that seldom change.
struct Notices {
  alignas(kApart) Word32 subscriptions;  // only those below it have ever been used
  Word32 receivers;                      // likewise
  Word32 chunks;                         // only those below it may have memory
  Word32 is_full;                        // the last search for room failed
  // No sender that found the log full gains from a subscription's progress below this.
  Word64 awaited_sequence;
  // Of late, how often a little memory has been given back, times two. Odd until some is taken.
  Word32 churn;
};

// One life of a subscription's place.
class SubscriptionState {
 public:
  enum class Kind : std::uint8_t { ended, named, owned };

  explicit constexpr SubscriptionState(std::uint64_t word) : word_(word) {}

  [[nodiscard]] constexpr std::uint64_t word() const { return word_; }
  [[nodiscard]] constexpr bool is(Kind kind) const {
    return (word_ & kKind) == static_cast<std::uint64_t>(kind);
  }
  [[nodiscard]] constexpr bool is_active() const { return is(Kind::named) || is(Kind::owned); }
  [[nodiscard]] constexpr bool is_lossy() const { return (word_ & kLossy) != 0; }
  [[nodiscard]] constexpr bool holds_senders() const { return is_active() && !is_lossy(); }

  [[nodiscard]] constexpr SubscriptionState ended() const {
    return SubscriptionState(word_ & ~(kKind | kLossy));
  }
  [[nodiscard]] constexpr SubscriptionState next_life(Kind kind, bool is_lossy) const {
    return SubscriptionState((ended().word_ + kOneLife) | static_cast<std::uint64_t>(kind) |
                             (is_lossy ? kLossy : 0));
  }
  constexpr bool operator==(const SubscriptionState&) const = default;

 private:
  static constexpr std::uint64_t kKind = 3;
  static constexpr std::uint64_t kLossy = 4;
  static constexpr std::uint64_t kOneLife = 8;
  std::uint64_t word_;
};

// A plain queue is a log with one of these.
struct Subscription {
  // The head. Its sequence number is a sum, so that one store both skips messages and counts them.
  alignas(kApart) Lock lock;
  Word64 taken;
  Word64 skipped;
  Word64 position;
  Word64 block_sequence;  // the first of its block; 0 if it has none
  Word64 plain_until;     // from this sequence number on, a receive has more to do than to read
  Word64 prefetch_limit;  // senders have written this far
  Word32 noted_for;       // its block's note covers this peer (its index, plus one)

  // Returned messages: a list of their blocks, and a cursor in the first of those.
  alignas(kCacheLine) Word64 returns;
  Word64 retakes;
  Word64 returned_bytes;
  Word32 first_returned;
  Word32 last_returned;
  Word64 cursor;  // 0 is the start of the block
  Word64 cursor_sequence;
  Word64 due;        // their turn comes when the head gets here
  Word64 turn_left;  // how many more may come before new messages do again

  // What senders read.
  alignas(kApart) Word64 state;
  Word64 byte_base;  // as the tail's
  Word64 told;       // how many of its losses
  Word64 passed;     // never above the head's sequence number
  Word32 block;      // the head's. While the lock is held, it is a hazard: nobody frees it.
  Word32 abandoned;  // returned without the lock, and not yet in the list
  // Returned messages that it has lost, in the high half. The low half is the index of a hold,
  // plus one, that has been counted here and may not be clear yet.
  Word64 discarded;
  Word64 owner;  // the lease of a private one's handle
  std::array<Word64, SHMQ_LONGEST_NAME / 8> name;

  [[nodiscard, gnu::always_inline]] Sequence sequence() const {
    return taken.get() + skipped.get();
  }
  [[nodiscard]] std::uint64_t returned() const { return returns.get() - retakes.get(); }
  [[nodiscard]] std::uint64_t missed() const { return skipped.get() + (discarded.get() >> 32); }
  [[nodiscard]] SubscriptionState life() const { return SubscriptionState(state.get()); }
};
static_assert(sizeof(Subscription) == 384);

// What format 3 adds to each subscription. Its lock guards these too.
struct SubscriptionExtra {
  alignas(kApart) Lock owner;  // a sole receiver has it from open to close
  // Of the returned messages, those that were never delivered: how many wait, how many have been
  // taken again, and the oldest.
  Word64 unseen;
  Word64 unseen_retakes;
  Word64 first_unseen;
  Word64 first_unseen_sequence;
};
static_assert(sizeof(SubscriptionExtra) == 128);

// A number of messages and the room that they take, in one word so that one addition counts both.
class Load {
 public:
  explicit constexpr Load(std::uint64_t word) : word_(word) {}
  static constexpr Load of(std::uint64_t count, std::uint64_t bytes) {
    return Load(bytes / kGrain << 32 | count);
  }
  static constexpr Load of_one(std::uint64_t stride) { return of(1, stride); }

  [[nodiscard]] constexpr std::uint64_t word() const { return word_; }
  [[nodiscard]] constexpr std::uint32_t count() const { return static_cast<std::uint32_t>(word_); }
  [[nodiscard]] constexpr std::uint64_t bytes() const { return (word_ >> 32) * kGrain; }

 private:
  static constexpr std::uint64_t kGrain = 16;
  std::uint64_t word_;
};

// What a peer has as a receiver. There is one for each peer record.
struct ReceiverRecord {
  alignas(kApart) Word64 acquired;  // a Load, under its subscription's lock
  Word64 released;                  // a Load, by one thread at a time
  Word64 holds_from;                // it holds no first delivery below this sequence number
  Word64 requeued;
  // Its run: see run.hpp.
  Word64 cursor;
  Word64 fence;  // stays 0: adding that to it is a fence, on a line that we have

  alignas(kCacheLine) Word64 lease;  // the rest is void unless its peer record has the same
  Word64 state;                      // of its subscription, when it joined
  Word32 subscription;
  Word64 run_end;            // the sequence number after its last record
  Word64 run_stride;         // the mean of the records before the last, for reports
  Word64 abandoned_run_end;  // if it is run_end, a keeper is to give the run back

  // Never too low, because the releases are read first.
  [[nodiscard, gnu::always_inline]] Load held() const {
    // Seq_cst: pairs with the fence after an ack, for a waiter that has armed its wake word.
    const std::uint64_t before = released.load(seq_cst);
    return Load(acquired.get() - before);
  }
};
static_assert(sizeof(ReceiverRecord) == 128);

}  // namespace shmq::queues::log
