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
};

class Receiver {
 public:
  // Until join(), it has the first subscription's place and no life of it.
  Receiver(const Log& log, std::uint32_t peer)
      : log_(log),
        subscription_(log.subscriptions.data()),
        holds_(log.holds(0)),
        self_(log.receivers[peer]),
        peer_(peer) {}

  // Once, and before any other call. It needs no lock.
  void join(std::uint32_t subscription, SubscriptionState life);

  [[nodiscard, gnu::always_inline]] Subscription& subscription() const { return *subscription_; }
  [[nodiscard, gnu::always_inline]] bool has_ended() const {
    return subscription_->life() != life_;
  }

  // The usual case: a first delivery, from the head's own block, with no loss to tell of.
  [[gnu::always_inline]] bool find_plain(Record& record) const {
    const Subscription& head = *subscription_;
    record.sequence = head.sequence();
    // Seq_cst: pairs with Reclaimer::is_hazard().
    if (record.sequence >= head.plain_until.get() ||
        head.block_sequence.get() < log_.chain.oldest_sequence.load(seq_cst)) [[unlikely]] {
      return false;
    }
    const Position position = log_.in_pool(head.position.get());
    return log_.read(log_.header(position), position, log_.layout.pool_bytes, record);
  }
  // Any case. Neither of the two takes the message.
  Step find(Delivery& delivery) const;
  // A hint that needs no lock.
  [[nodiscard]] bool looks_empty() const;

  // Takes a first delivery, with no hold: it has been copied.
  [[gnu::always_inline]] void pass(const Record& record) const {
    prefetch_to_read(log_.pool + record.position + kPrefetchDistance);
    subscription_->position.set(record.position + record.stride);
    subscription_->taken.add(1);
  }
  // Takes a first delivery.
  [[gnu::always_inline]] void hold(const Record& record) const {
    if (self_.held().count() == 0) self_.holds_from.set(record.sequence);
    if (const BlockId id = subscription_->block.get(); id - 1 < log_.layout.units) {
      Word16& holder = log_.note(id, index_).holder;
      const auto us = static_cast<std::uint16_t>(peer_ + 1);
      if (const std::uint16_t noted = holder.get(); noted != us && noted != Note::kAnyone) {
        holder.set(noted == 0 ? us : Note::kAnyone);
      }
    }
    Word16& word = hold_at(record.position);
    prefetch_to_write(&word + kPrefetchDistance / 16);
    word.set(Hold::by(peer_, 1).word());
    self_.acquired.add(Load::of_one(record.stride).word());
    pass(record);
  }
  // Takes whatever find() has given.
  void hold_any(const Delivery& delivery) const;
  // How many messages have been lost since the last call of this.
  [[nodiscard]] std::uint64_t tell_losses() const;

  // These take a position, a sequence number and deliveries that may be stale, and give false
  // unless we hold that message. They fill in the rest.

  // It needs no lock. The caller then counts it with release().
  [[gnu::always_inline]] bool ack(Delivery& delivery) const {
    // Seq_cst: pairs with Reclaimer::has_holds(), and gives the block to the sender that frees it.
    return identify(delivery) &&
           hold_at(delivery.position)
               .replace(Hold::by(peer_, delivery.deliveries).word(), 0, seq_cst);
  }
  // Seq_cst: pairs with ReceiverRecord::held(), and is the fence before a look at the wake words.
  [[gnu::always_inline]] void release(Load load) const {
    self_.released.fetch_add(load.word(), seq_cst);
  }
  bool requeue(Delivery& delivery) const;
  // A requeue that needs no lock, and leaves the list to a rebuild.
  bool abandon(Delivery& delivery) const;

  // Whether senders that found the log full may gain, now that this message is done with.
  [[nodiscard]] bool may_have_made_room(Sequence sequence) const;

 private:
  static constexpr std::uint64_t kPrefetchDistance = 512;

  [[nodiscard, gnu::always_inline]] Word16& hold_at(Position position) const {
    return holds_[log_.layout.hold_index(position)];
  }
  // A position is used again only after its block has been dropped.
  [[gnu::always_inline]] bool identify(Delivery& delivery) const {
    const Position position = log_.in_pool(delivery.position);
    if (delivery.sequence < log_.chain.oldest_sequence.get()) [[unlikely]] {
      if (!is_pinned(position, delivery.sequence)) return false;
    }
    return log_.read(log_.header(position), position, log_.layout.pool_bytes, delivery);
  }
  [[nodiscard]] bool is_pinned(Position position, Sequence sequence) const;
  // The message's block, or kNoBlock.
  BlockId mark_returned(Delivery& delivery) const;
  void count_requeue(const Delivery& delivery) const;

  const Log& log_;
  Subscription* subscription_;
  SubscriptionState life_{UINT64_MAX};
  Word16* holds_;
  ReceiverRecord& self_;
  std::uint32_t peer_;
  std::uint32_t index_ = 0;
};

// The block that has this record, or kNoBlock if it has been freed.
BlockId block_of(const Log& log, Position position, Sequence sequence);

}  // namespace shmq::queues::log
