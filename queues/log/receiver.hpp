// Taking messages from a subscription, and finishing them. The caller has the subscription's lock,
// except where it says otherwise.
#pragma once

#include "queues/algorithms/hot_path.hpp"
#include "queues/algorithms/index_queue.hpp"
#include "queues/log/log.hpp"

namespace shmq::queues::log {

// A message that is next, or that a peer holds.
struct Delivery : Record {
  std::uint32_t deliveries;  // this one included
  bool is_returned = false;
};

class Receiver {
 public:
  // Until join(), it has the first subscription's place and no life of it.
  Receiver(const Log& log, std::uint32_t peer)
      : log_(log),
        subscription_(log.subscriptions.data()),
        holds_(log.holds(0)),
        self_(log.receivers[peer]),
        peer_(peer),
        first_hold_(Hold::by(peer, 1)) {}

  // Once, and before any other call. It needs no lock.
  void join(std::uint32_t subscription, SubscriptionState life);

  [[nodiscard, gnu::always_inline]] const Log& log() const { return log_; }
  [[nodiscard]] std::uint32_t index() const { return index_; }
  [[nodiscard, gnu::always_inline]] ReceiverRecord& record() const { return self_; }
  [[nodiscard, gnu::always_inline]] Subscription& subscription() const { return *subscription_; }
  [[nodiscard, gnu::always_inline]] const std::byte* payload(const Record& record) const {
    return log_.pool + record.position;
  }

  // Where these take a `head`, it is subscription(), which would be loaded again after each atomic.

  [[nodiscard, gnu::always_inline]] bool has_ended(const Subscription& head) const {
    return head.life() != life_;
  }

  // The usual case: a first delivery, from the head's own block, with no loss to tell of.
  // `longest` is at most max_message.
  [[gnu::always_inline]] bool find_plain(const Subscription& head, std::uint64_t longest,
                                         Record& record) const {
    record.sequence = head.sequence();
    // Seq_cst: pairs with Reclaimer::is_hazard().
    if (record.sequence >= head.plain_until.get() ||
        head.block_sequence.get() < log_.chain.oldest_sequence.load(seq_cst)) [[unlikely]] {
      return false;
    }
    const Position position = head.position.get();
    return log_.is_in_pool(position) && log_.read_plain(position, longest, record);
  }
  // Any case. Neither of the two takes the message.
  Step find(Delivery& delivery) const;
  // A hint that needs no lock.
  [[nodiscard]] bool looks_empty() const;
  // After that has given true: whether the next header is still unwritten. It looks at nothing
  // else, so it notices a change at once.
  [[nodiscard, gnu::always_inline]] bool stays_unwritten() const {
    // Relaxed, as there.
    const Position position = log_.in_pool(subscription_->position.load(relaxed));
    if (log_.header_word(position).load(relaxed) != 0) return false;
    prefetch_to_read(log_.pool + position + kCacheLine - RecordHeader::kBytes);
    return true;
  }

  // Before a copy that is longer than pass() looks ahead for.
  [[gnu::always_inline]] void prefetch_after(const Record& record) const {
    const Position start = record.position + kReadAhead;
    const Position end = std::min(start + record.stride, subscription_->prefetch_limit.get());
    for (Position line = start; line < end; line += kCacheLine) prefetch_to_read(log_.pool + line);
  }
  // Takes a first delivery, with no hold: it has been copied.
  [[gnu::always_inline]] void pass(Subscription& head, const Record& record) const {
    prefetch(record, head.prefetch_limit.get());
    head.position.set(record.position + record.stride);
    head.taken.add(1);
  }
  // Whether hold() may come without prepare_to_hold().
  [[nodiscard, gnu::always_inline]] bool is_prepared_to_hold(const Subscription& head) const {
    return head.noted_for.get() == peer_ + 1;
  }
  // Notes us in the head's block.
  void prepare_to_hold() const;
  // Takes a first delivery.
  [[gnu::always_inline]] void hold(Subscription& head, const Record& record) const {
    const std::uint64_t acquired = begin_holds(record.sequence);
    set_hold(record);
    self_.acquired.set(acquired + Load::of_one(record.stride).word());
    pass(head, record);
  }
  // Takes up to `most` that find_plain() would give, and calls `visit` with each. Returns how many.
  template <class Visit>
  [[gnu::always_inline]] std::size_t hold_run(std::size_t most, Visit visit) const {
    Subscription& head = *subscription_;
    Record record;
    const std::uint64_t longest = log_.layout.shape.max_message;
    if (!find_plain(head, longest, record)) return 0;
    if (!is_prepared_to_hold(head)) prepare_to_hold();
    const Sequence first = record.sequence;
    const Position start = record.position;
    const Sequence end = std::min(first + most, head.plain_until.get());
    const Position limit = head.prefetch_limit.get();
    const std::uint64_t acquired = begin_holds(first);
    // Copies, which no atomic makes the compiler load again.
    std::byte* const pool = log_.pool;
    Word16* const holds = holds_;
    const std::uint64_t holds_per_kib = log_.layout.holds_per_kib;
    const std::uint16_t ours = first_hold_.word();
    prefetch_to_write(&hold_at(start) + kHoldsAhead);
    // The inner loop is for records of one length, as in Claimed::list().
    do {
      const std::uint64_t same = RecordHeader::message(record.size).word();
      const Position last = log_.layout.pool_bytes - record.stride;
      do {
        prefetch(record, limit);
        holds[Layout::hold_index(record.position, holds_per_kib)].set(ours);
        visit(record);
        record.position += record.stride;
      } while (++record.sequence < end && header_word_in(pool, record.position).get() == same &&
               record.position <= last);
    } while (record.sequence < end && log_.read_plain(record.position, longest, record));
    const Position next = record.position;
    const std::uint64_t count = record.sequence - first;
    self_.acquired.set(acquired + Load::of(count, next - start).word());
    head.position.set(next);
    head.taken.add(count);
    return count;
  }
  // Takes `last` and the records from the head up to it, which are `first` and on, as a run.
  void claim(const Record& first, const Record& last) const;
  // Takes whatever find() has given.
  void hold_any(const Delivery& delivery) const;
  // How many messages have been lost since the last call of this.
  [[nodiscard]] std::uint64_t tell_losses() const;

  // These take a delivery that may be stale, and give false unless we hold that message. They do
  // not use its size. One of the handle's threads at a time may call them.

  // It needs no lock. The caller then counts it with release().
  [[nodiscard]] bool ack(const Delivery& delivery) const;
  // The usual case of that: a first delivery, whose block is in the chain. If it gives false,
  // ack() may still work.
  [[gnu::always_inline]] bool ack_plain(Position position, Sequence sequence) const {
    return position <= log_.layout.pool_bytes && is_in_chain(sequence) &&
           clear(hold_at(position), first_hold_);
  }
  template <class Read, class Done>
  [[gnu::always_inline]] std::size_t ack_plain_run(std::size_t count, Load& acked, Read read,
                                                   Done done) const {
    // Copies, as in hold_run().
    Word16* const holds = holds_;
    const std::uint64_t holds_per_kib = log_.layout.holds_per_kib;
    const Position last = log_.layout.pool_bytes;
    const Sequence oldest = log_.chain.oldest_sequence.get();
    const Hold ours = first_hold_;
    std::uint64_t bytes = 0;
    std::size_t index = 0;
    for (Record record; index < count && read(index, record) && record.position <= last &&
                        record.sequence >= oldest &&
                        clear(holds[Layout::hold_index(record.position, holds_per_kib)], ours);
         ++index) {
      bytes += record.stride;
      done(index, record);
    }
    acked = Load(acked.word() + Load::of(index, bytes).word());
    return index;
  }
  [[gnu::always_inline]] void release(Load load) const {
    if (log_.layout.shape.has_shortcuts) [[likely]] {
      return self_.released.add(load.word());
    }
    // Seq_cst: a sleeper of release 1.1 counts on a fence before our look at the wake words.
    self_.released.fetch_add(load.word(), seq_cst);
  }
  // Gives a hold to a message of our run. It needs no lock, since the run keeps the block.
  void hold_from_run(const Record& record) const {
    set_hold(record);
    self_.released.subtract(Load::of_one(record.stride).word());
  }
  bool requeue(const Delivery& delivery) const;
  // A requeue that needs no lock, and leaves the list to a rebuild.
  bool abandon(const Delivery& delivery) const;

  // Whether senders that found the log full may gain, now that this message is done with. It has
  // the fence that an ack lacks, and any thread may call it.
  [[nodiscard]] bool may_have_made_room(Sequence sequence) const;

 private:
  // Far enough to hide a miss to another die.
  static constexpr std::uint64_t kReadAhead = 2048;
  static constexpr std::size_t kHoldsAhead = 128;

  // Only what has been written: a line that a sender is about to write would have to go back.
  [[gnu::always_inline]] void prefetch(const Record& record, Position limit) const {
    if (const Position ahead = record.position + kReadAhead; ahead < limit) {
      prefetch_to_read(log_.pool + ahead);
      prefetch_to_read(log_.pool + ahead + kCacheLine);
    }
  }
  void prefetch_for_jump(BlockId next) const;
  // Returns the Load that we have acquired so far.
  [[nodiscard, gnu::always_inline]] std::uint64_t begin_holds(Sequence first) const {
    const std::uint64_t acquired = self_.acquired.get();
    if (Load(acquired - self_.released.get()).count() == 0) self_.holds_from.set(first);
    return acquired;
  }
  [[gnu::always_inline]] void set_hold(const Record& record) const {
    Word16& word = hold_at(record.position);
    prefetch_to_write(&word + kHoldsAhead);
    word.set(first_hold_.word());
  }

  [[nodiscard, gnu::always_inline]] Word16& hold_at(Position position) const {
    return holds_[log_.layout.hold_index(position)];
  }
  // A position is used again only after its block has been dropped.
  [[nodiscard, gnu::always_inline]] bool is_in_chain(Sequence sequence) const {
    return sequence >= log_.chain.oldest_sequence.get();
  }
  // The store gives the block to the sender that frees it, through Reclaimer::has_holds().
  [[gnu::always_inline]] static bool clear(Word16& word, Hold ours) {
    if (word.get() != ours.word()) [[unlikely]] {
      return false;
    }
    word.set(0);
    return true;
  }
  [[nodiscard]] bool is_pinned(const Delivery& delivery) const;
  // The message's block, or kNoBlock.
  BlockId mark_returned(const Delivery& delivery) const;
  void count_requeue(const Delivery& delivery) const;

  const Log log_;  // a copy, which saves each access a load
  Subscription* subscription_;
  SubscriptionState life_{UINT64_MAX};
  Word16* holds_;
  ReceiverRecord& self_;
  std::uint32_t peer_;
  std::uint32_t index_ = 0;
  Hold first_hold_;
};

}  // namespace shmq::queues::log
