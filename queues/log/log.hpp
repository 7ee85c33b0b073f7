// The log: messages of any length, in a chain of blocks that is cut from one pool.
//
// Senders append records at the tail, under one lock. Each subscription has a head that follows,
// under a lock of its own. A record is published by the store of its header, so the two ends share
// no counter and no lock. Senders drop a block from the chain once every head has passed it, and
// free it once no message in it is held.
//
// Invariant: a record has been delivered to a subscription exactly if the head's sequence number is
// above its own and no run or hold says that it is unseen. It is then acked exactly if its hold is
// zero and no run has it in hand.
//
// Progress: blocking. A peer that is stopped inside a call holds up the others at its own end, and
// nobody else. Loans and held messages hold up nobody. A peer that dies leaves its key in a lock,
// or its index in loans and holds, and rebuild.hpp repairs both.
//
// This file only finds the parts. Every number that it takes from the segment is forced into range.
#pragma once

#include <cstddef>
#include <span>

#include "queues/format/header.hpp"
#include "queues/log/bitmap.hpp"
#include "queues/log/ends.hpp"
#include "queues/log/layout.hpp"

namespace shmq::queues::log {

// Where a growing log gets its memory. Offsets are in the segment.
class PageSource {
 public:
  // All pages that the range touches. A failure gives the range back.
  virtual bool take(std::uint64_t offset, std::uint64_t bytes) const = 0;
  // The pages that lie wholly in it.
  virtual void give_back(std::uint64_t offset, std::uint64_t bytes) const = 0;

 protected:
  ~PageSource() = default;
};

using SharedGate = BasicGate<SHMQ_LOG_ATOMICS>;

enum class ChunkState : std::uint8_t { hole, has_pages, has_holds };

// A record that has been read and checked.
struct Record {
  Position position;
  std::uint64_t size;
  std::uint64_t stride;
  Sequence sequence;
};

[[gnu::always_inline]] inline Word64& header_word_in(std::byte* pool, Position position) {
  return *reinterpret_cast<Word64*>(pool + position - RecordHeader::kBytes);
}

class Log {
 public:
  Log(std::byte* segment, const Layout& chosen, SharedGate& segment_gate,
      std::span<PeerRecord> peer_records, const PageSource& source)
      : pool(segment + chosen.pool),
        gate(segment_gate),
        tail(*reinterpret_cast<Tail*>(segment + chosen.tail)),
        chain(*reinterpret_cast<Chain*>(segment + chosen.chain)),
        layout(chosen),
        notices(*reinterpret_cast<Notices*>(segment + chosen.notices)),
        subscriptions(reinterpret_cast<Subscription*>(segment + chosen.subscriptions),
                      chosen.subscription_count),
        receivers(reinterpret_cast<ReceiverRecord*>(segment + chosen.receivers),
                  peer_records.size()),
        peers(peer_records),
        used(reinterpret_cast<Word64*>(segment + chosen.used_map)),
        starts(reinterpret_cast<Word64*>(segment + chosen.start_map)),
        chunks(reinterpret_cast<Word<ChunkState>*>(segment + chosen.chunk_states), chosen.chunks),
        pages(source),
        holds_(segment + chosen.holds),
        extras_(reinterpret_cast<SubscriptionExtra*>(segment + chosen.extras)) {}

  // Aligned and in the pool, whatever the word has.
  [[nodiscard, gnu::always_inline]] Position in_pool(std::uint64_t word) const {
    return std::min(word & ~Position{15}, layout.pool_bytes);
  }
  // For the usual cases, whose next loads would wait for in_pool(), but need not for a branch.
  [[nodiscard, gnu::always_inline]] bool is_in_pool(std::uint64_t word) const {
    return word % 16 == 0 && word <= layout.pool_bytes;
  }
  // For a word that is checked later, as part of a sum: aligned, and too low for that to wrap.
  [[nodiscard, gnu::always_inline]] static Position tamed(std::uint64_t word) {
    return word & ((2 * kLargestPool) - 16);
  }
  [[nodiscard, gnu::always_inline]] Word64& header_word(Position position) const {
    return header_word_in(pool, position);
  }
  [[nodiscard, gnu::always_inline]] RecordHeader header(Position position) const {
    return RecordHeader(header_word(position).get());
  }
  // False unless a whole message starts there and ends by `end`.
  [[gnu::always_inline]] bool read(RecordHeader header, Position position, Position end,
                                   Record& record) const {
    record.position = position;
    record.size = header.size();
    record.stride = layout.stride(record.size);
    return header.is_message() && record.size <= layout.shape.max_message &&
           position + record.stride <= end;
  }

  // The usual case of read(), in fewer steps. `longest` is at most max_message.
  [[gnu::always_inline]] bool read_plain(Position position, std::uint64_t longest,
                                         Record& record) const {
    record.position = position;
    record.size = header(position).plain_size();
    if (record.size > longest) [[unlikely]] {
      return false;
    }
    record.stride = layout.stride(record.size);
    return position + record.stride <= layout.pool_bytes;
  }

  [[nodiscard]] bool is_block(BlockId id) const {
    return id - 1 < layout.units && starts.test(id - 1);
  }
  // These need an id in range.
  [[nodiscard]] Block& block(BlockId id) const {
    return *reinterpret_cast<Block*>(pool + ((id - 1) * layout.unit));
  }
  [[nodiscard]] Note& note(BlockId id, std::uint32_t subscription) const {
    return reinterpret_cast<Note*>(&block(id) + 1)[subscription];
  }
  [[nodiscard]] Position first_position(BlockId id) const {
    return in_pool(((id - 1) * layout.unit) + layout.first_record);
  }
  [[nodiscard]] std::uint32_t end_unit(BlockId id) const {
    return id - 1 + std::clamp(block(id).units.get(), 1U, layout.units - (id - 1));
  }
  [[nodiscard]] Position end_of_room(BlockId id) const { return end_unit(id) * layout.unit; }
  // kNoBlock if none starts at or before it.
  [[nodiscard]] BlockId block_at(Position position) const {
    const auto unit =
        std::min(static_cast<std::uint32_t>(position / layout.unit), layout.units - 1);
    const auto start = starts.find_back(unit);
    return start ? *start + 1 : kNoBlock;
  }

  // The block that has this record, or kNoBlock if it has been freed.
  [[nodiscard]] BlockId block_of(Position position, Sequence sequence) const {
    const BlockId id = block_at(position);
    if (id == kNoBlock || position >= end_of_room(id)) return kNoBlock;
    // A block that has come to lie here since has only later records.
    const Block::Kind kind = block(id).kind.get();
    const bool is_sent = kind == Block::Kind::shared || kind == Block::Kind::single;
    return is_sent && block(id).first_sequence.get() <= sequence ? id : kNoBlock;
  }

  // Calls `visit` with each record of a sent block. Returns the place after the last.
  template <class Visit>
  Record walk(BlockId id, Visit visit) const {
    const bool is_single = block(id).kind.get() == Block::Kind::single;
    const Position end = end_of_room(id);
    Record next{first_position(id), 0, 0, block(id).first_sequence.get()};
    for (Record record = next; read(header(next.position), next.position, end, record);) {
      record.sequence = next.sequence++;
      next.position += record.stride;
      visit(record);
      if (is_single) break;
    }
    return next;
  }

  [[nodiscard]] Word16* holds(std::uint32_t subscription) const {
    return reinterpret_cast<Word16*>(holds_ + (subscription * layout.holds_stride));
  }
  [[nodiscard]] Word16& hold(std::uint32_t subscription, Position position) const {
    return holds(subscription)[layout.hold_index(position)];
  }

  [[nodiscard]] std::uint32_t subscriptions_in_use() const {
    return std::min(notices.subscriptions.get(), layout.subscription_count);
  }
  [[nodiscard]] std::uint32_t receivers_in_use() const {
    return std::min(notices.receivers.get(), layout.shape.max_peers);
  }
  // The subscription that a peer has joined, if any.
  [[nodiscard]] std::optional<std::uint32_t> subscription_of(std::uint32_t peer) const {
    const ReceiverRecord& receiver = receivers[peer];
    const std::uint64_t lease = receiver.lease.get();
    if (lease == 0 || lease != peers[peer].lease.load()) return {};
    const std::uint32_t index = receiver.subscription.get();
    return index < subscriptions.size() ? std::optional(index) : std::nullopt;
  }

  // Format 2 has none, and gets one that stays zero.
  [[nodiscard]] SubscriptionExtra& extra(std::uint32_t subscription) const {
    static SubscriptionExtra none;
    return layout.shape.has_shortcuts ? extras_[subscription] : none;
  }
  // 0 unless the key is that of a peer in the table.
  [[nodiscard]] std::uint64_t lease_of(Lock::Key key) const {
    if (key.peer() >= peers.size()) return 0;
    const std::uint64_t lease = peers[key.peer()].lease.load();
    return Lock::Key(key.peer(), lease) == key ? lease : 0;
  }
  [[nodiscard]] Lock::Key key_of(std::uint32_t peer) const {
    return {peer, peers[peer].lease.load()};
  }
  // Seq_cst: pairs with the store that opens it, for one who has set a flag or armed a wake word.
  [[nodiscard]] bool has_open_window() const { return tail.window.load(seq_cst) != Window::closed; }

  std::byte* const pool;
  SharedGate& gate;
  Tail& tail;
  Chain& chain;
  const Layout layout;
  Notices& notices;
  const std::span<Subscription> subscriptions;
  const std::span<ReceiverRecord> receivers;
  const std::span<PeerRecord> peers;
  const Bitmap used;
  const Bitmap starts;
  const std::span<Word<ChunkState>> chunks;
  const PageSource& pages;

 private:
  std::byte* holds_;
  SubscriptionExtra* extras_;
};

}  // namespace shmq::queues::log
