#include "queues/log/receiver.hpp"

#include "queues/log/head.hpp"
#include "queues/log/returned_list.hpp"

namespace shmq::queues::log {

BlockId block_of(const Log& log, Position position, Sequence sequence) {
  const BlockId id = log.block_at(position);
  if (id == kNoBlock || position >= log.end_of_room(id)) return kNoBlock;
  // A block that has come to lie here since has only later records.
  const Block& block = log.block(id);
  const Block::Kind kind = block.kind.get();
  const bool is_sent = kind == Block::Kind::shared || kind == Block::Kind::single;
  return is_sent && block.first_sequence.get() <= sequence ? id : kNoBlock;
}

void Receiver::join(std::uint32_t subscription, SubscriptionState life) {
  index_ = subscription;
  subscription_ = &log_.subscriptions[subscription];
  life_ = life;
  holds_ = log_.holds(subscription);
  // Seq_cst: other peers are raising it too.
  for (std::uint32_t in_use = 0; in_use <= peer_;) {
    if (log_.notices.receivers.compare_exchange(in_use, peer_ + 1, seq_cst)) break;
  }
  // The record's last peer may have been further on, in another subscription.
  for (Word64* word : {&self_.acquired, &self_.released, &self_.requeued, &self_.holds_from}) {
    word->set(0);
  }
  self_.subscription.set(subscription);
  self_.state.set(life.word());
  self_.lease.set(log_.peers[peer_].lease.load());
}

Step Receiver::find(Delivery& delivery) const {
  Subscription& head = *subscription_;
  const ReturnedList returned(log_, index_);
  const std::uint64_t skipped = head.skipped.get();
  const Step step = Head(log_, head).seek(delivery);
  if (head.skipped.get() != skipped) returned.review();
  delivery.deliveries = 1;
  if (head.returned() == 0 || step == Step::damaged) return step;
  if (step == Step::done && delivery.sequence < head.due.get()) return step;
  if (!returned.front(delivery)) return Step::damaged;
  const Hold hold(hold_at(delivery.position).get());
  delivery.deliveries =
      std::min(hold.deliveries(log_.header(delivery.position)) + 1, kMostDeliveries);
  return Step::done;
}

// So that these misses come together, and not one after another.
void Receiver::prefetch_for_jump(BlockId next) const {
  if (next - 1 >= log_.layout.units) return;
  const Position first = log_.first_position(next);
  prefetch_to_read(&log_.block(next));
  prefetch_to_read(log_.pool + first);
  prefetch_to_read(&log_.chain);
  prefetch_to_write(&subscription_->lock);
  prefetch_to_write(&subscription_->block);
  prefetch_to_write(&self_);
  prefetch_to_write(&hold_at(first));
}

bool Receiver::looks_empty() const {
  // In a growing log, the head's block may be a hole by now.
  if (log_.layout.shape.grows) return false;
  // Relaxed: without the lock, the header may even be some other block's payload.
  const Subscription& head = *subscription_;
  const Position position = log_.in_pool(head.position.load(relaxed));
  if (const RecordHeader header(log_.header_word(position).load(relaxed)); !header.is_unwritten()) {
    if (header.is_jump()) prefetch_for_jump(header.next());
    return false;
  }
  // So that the payload travels beside its header, and not after it.
  prefetch_to_read(log_.pool + position + kCacheLine - RecordHeader::kBytes);
  return head.plain_until.load(relaxed) == UINT64_MAX &&
         head.block_sequence.load(relaxed) >= log_.chain.oldest_sequence.load(relaxed);
}

void Receiver::prepare_to_hold() const {
  const auto us = static_cast<std::uint16_t>(peer_ + 1);
  if (const BlockId id = subscription_->block.get(); id - 1 < log_.layout.units) {
    Word16& holder = log_.note(id, index_).holder;
    if (const std::uint16_t noted = holder.get(); noted != us && noted != Note::kAnyone) {
      holder.set(noted == 0 ? us : Note::kAnyone);
    }
  }
  subscription_->noted_for.set(us);
}

void Receiver::hold_any(const Delivery& delivery) const {
  if (delivery.deliveries == 1) {
    if (!is_prepared_to_hold(*subscription_)) prepare_to_hold();
    return hold(*subscription_, delivery);
  }
  if (delivery.deliveries > Hold::kMostHeld) {
    // Relaxed: other subscriptions may raise the count too, and the hold that follows carries it.
    Word64& word = log_.header_word(delivery.position);
    std::uint64_t seen = word.load(relaxed);
    for (std::uint32_t tries = 0; tries < kMostSubscriptions; ++tries) {
      const RecordHeader header(seen);
      if (header.deliveries() >= delivery.deliveries ||
          word.compare_exchange(seen, header.with_deliveries(delivery.deliveries).word(),
                                relaxed)) {
        break;
      }
    }
  }
  hold_at(delivery.position).set(Hold::by(peer_, delivery.deliveries).word());
  self_.acquired.add(Load::of_one(delivery.stride).word());
  ReturnedList(log_, index_).pop(delivery);
}

std::uint64_t Receiver::tell_losses() const {
  const std::uint64_t untold = subscription_->missed() - subscription_->told.get();
  subscription_->told.add(untold);
  ReturnedList(log_, index_).review();
  return untold;
}

bool Receiver::is_pinned(const Delivery& delivery) const {
  return block_of(log_, log_.in_pool(delivery.position), delivery.sequence) != kNoBlock;
}

bool Receiver::ack(const Delivery& delivery, bool is_only_thread) const {
  return (is_in_chain(delivery.sequence) || is_pinned(delivery)) &&
         clear(hold_at(log_.in_pool(delivery.position)), Hold::by(peer_, delivery.deliveries),
               is_only_thread);
}

BlockId Receiver::mark_returned(const Delivery& delivery) const {
  const Hold held = Hold::by(peer_, delivery.deliveries);
  if (log_.in_pool(delivery.position) != delivery.position) return kNoBlock;
  const BlockId id = block_of(log_, delivery.position, delivery.sequence);
  if (id == kNoBlock || hold_at(delivery.position).get() != held.word()) return kNoBlock;
  log_.note(id, index_).holder.set(Note::kAnyone);
  // Seq_cst: another thread may be acking a copy of the message.
  return hold_at(delivery.position)
                 .replace(held.word(), Hold::returned(delivery.deliveries).word(), seq_cst)
             ? id
             : kNoBlock;
}

void Receiver::count_requeue(const Delivery& delivery) const {
  self_.requeued.fetch_add(1, relaxed);  // for reports
  release(Load::of_one(delivery.stride));
}

bool Receiver::requeue(const Delivery& delivery) const {
  const BlockId id = mark_returned(delivery);
  if (id == kNoBlock) return false;
  ReturnedList(log_, index_).push(id, delivery.stride);
  count_requeue(delivery);
  return true;
}

bool Receiver::abandon(const Delivery& delivery) const {
  if (mark_returned(delivery) == kNoBlock) return false;
  // Seq_cst: pairs with the load that starts a rebuild of the subscription.
  subscription_->abandoned.fetch_add(1, seq_cst);
  count_requeue(delivery);
  return true;
}

bool Receiver::may_have_made_room(Sequence sequence) const {
  // Seq_cst: pairs with the store that drops a block.
  return log_.layout.bound != 0 || sequence < log_.chain.oldest_sequence.load(seq_cst) ||
         subscription_->sequence() >= log_.notices.awaited_sequence.get();
}

}  // namespace shmq::queues::log
