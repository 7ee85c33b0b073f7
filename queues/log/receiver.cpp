#include "queues/log/receiver.hpp"

#include "queues/log/head.hpp"
#include "queues/log/returned_list.hpp"
#include "queues/log/run.hpp"

namespace shmq::queues::log {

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
  for (Word64* word : {&self_.run_end, &self_.cursor, &self_.abandoned_run_end, &self_.acquired,
                       &self_.released, &self_.requeued, &self_.holds_from}) {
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
  // While there are unseen ones the head stays, or they would tell of a gap that comes after them.
  delivery.is_returned = returned.unseen() != 0;
  Step step = Step::done;
  if (!delivery.is_returned) {
    step = Head(log_, head).seek(delivery);
  } else if (!returned.front_unseen(delivery)) {
    step = Step::damaged;
  }
  if (head.skipped.get() != skipped) returned.review();
  delivery.deliveries = 1;
  if (returned.requeued() == 0 || step == Step::damaged) return step;
  if (step == Step::done && delivery.sequence < head.due.get()) return step;
  if (!returned.front(delivery)) return Step::damaged;
  delivery.is_returned = true;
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

// The head moves last. Until then, a rebuild takes all of this back.
void Receiver::claim(const Record& first, const Record& last) const {
  Subscription& head = *subscription_;
  const std::uint64_t acquired = begin_holds(first.sequence);
  self_.run_stride.set((last.position - first.position) / (last.sequence - first.sequence));
  self_.cursor.set(before(first.sequence));
  self_.run_end.set(last.sequence + 1);
  set_hold(last);
  self_.acquired.set(acquired + Load::of_one(last.stride).word());
  head.position.set(last.position + last.stride);
  head.taken.add(last.sequence + 1 - first.sequence);
}

void Receiver::hold_any(const Delivery& delivery) const {
  if (!delivery.is_returned) {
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
  const ReturnedList returned(log_, index_);
  delivery.deliveries == 1 ? returned.pop_unseen(delivery) : returned.pop(delivery);
}

std::uint64_t Receiver::tell_losses() const {
  const std::uint64_t untold = subscription_->missed() - subscription_->told.get();
  subscription_->told.add(untold);
  ReturnedList(log_, index_).review();
  return untold;
}

bool Receiver::is_pinned(const Delivery& delivery) const {
  return log_.block_of(log_.in_pool(delivery.position), delivery.sequence) != kNoBlock;
}

bool Receiver::ack(const Delivery& delivery) const {
  return (is_in_chain(delivery.sequence) || is_pinned(delivery)) &&
         clear(hold_at(log_.in_pool(delivery.position)), Hold::by(peer_, delivery.deliveries));
}

BlockId Receiver::mark_returned(const Delivery& delivery) const {
  const Hold held = Hold::by(peer_, delivery.deliveries);
  if (log_.in_pool(delivery.position) != delivery.position) return kNoBlock;
  const BlockId id = log_.block_of(delivery.position, delivery.sequence);
  if (id == kNoBlock || hold_at(delivery.position).get() != held.word()) return kNoBlock;
  log_.note(id, index_).holder.set(Note::kAnyone);
  hold_at(delivery.position).set(Hold::returned(delivery.deliveries).word());
  return id;
}

void Receiver::count_requeue(const Delivery& delivery) const {
  self_.requeued.add(1);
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
  // Seq_cst, both: they pair with the store that drops a block, and Reclaimer::has_holds().
  self_.fence.fetch_add(0, seq_cst);
  return log_.layout.bound != 0 || sequence < log_.chain.oldest_sequence.load(seq_cst) ||
         subscription_->sequence() >= log_.notices.awaited_sequence.get();
}

}  // namespace shmq::queues::log
