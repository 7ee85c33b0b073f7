#include "queues/log/reclaimer.hpp"

#include <iterator>

#include "queues/algorithms/hot_path.hpp"
#include "queues/log/pool.hpp"
#include "queues/log/returned_list.hpp"

namespace shmq::queues::log {

Sequence Reclaimer::end_of_oldest() const {
  const BlockId id = log_.chain.oldest_block.get();
  const bool is_closed = id != log_.tail.block.get() && log_.is_block(id);
  return is_closed ? log_.block(id).end_sequence.get() : log_.tail.sequence.get();
}

void Reclaimer::prefetch_for_oldest() const {
  const BlockId id = log_.chain.oldest_block.get();
  if (id - 1 >= log_.layout.units) return;
  prefetch_to_write(&log_.chain);
  prefetch_to_write(&log_.block(id));
  prefetch_to_write(log_.pool + log_.first_position(id));
  for (std::uint32_t index = 0; index < std::min(log_.subscriptions_in_use(), 4U); ++index) {
    prefetch_to_read(&log_.subscriptions[index].block);
    prefetch_to_read(&log_.hold(index, log_.first_position(id)));
  }
}

bool Reclaimer::has_been_passed(Sequence end, Look look, bool by_lossy_too) const {
  for (const Subscription& subscription : log_.subscriptions.first(log_.subscriptions_in_use())) {
    const SubscriptionState life = subscription.life();
    if (!life.is_active() || (life.is_lossy() && !by_lossy_too)) continue;
    if (subscription.passed.get() >= end) continue;
    if (look == Look::cheap || subscription.sequence() < end) return false;
  }
  return true;
}

bool Reclaimer::is_read_by_all(Look look) const {
  if (!log_.is_block(log_.chain.oldest_block.get())) return false;
  const Sequence end = end_of_oldest();
  return log_.tail.sequence.get() - end >= log_.layout.shape.history &&
         has_been_passed(end, look, true);
}

// Seq_cst, both: they pair with Head and Lock::try_take(), each of which is followed by
// a look at the chain. So a head that is not seen here will see that the block has been dropped.
bool Reclaimer::is_hazard(std::uint32_t subscription, BlockId id) const {
  const Subscription& head = log_.subscriptions[subscription];
  return head.block.load(seq_cst) == id && head.lock.holder();
}

bool may_have_holds(const Log& log, BlockId id, std::uint32_t subscription) {
  const Word16& noted = log.note(id, subscription).holder;
  const std::uint16_t holder = noted.get();
  if (holder == 0) return false;
  // One receiver that acks in order spares us the cache lines of all its holds. It notes a requeue
  // before it moves on, so the note is read again.
  return holder > log.receivers.size() ||
         log.receivers[holder - 1U].holds_from.get() < log.block(id).end_sequence.get() ||
         noted.get() != holder;
}

bool Reclaimer::has_holds(std::uint32_t subscription, BlockId id) const {
  const Block& block = log_.block(id);
  const bool is_single = block.kind.get() == Block::Kind::single;
  if (!is_single && !may_have_holds(log_, id, subscription)) return false;
  const Position first = log_.first_position(id);
  const Position end = is_single ? first + log_.layout.least_stride
                                 : std::min(block.end.get(), log_.end_of_room(id));
  const Word16* holds = log_.holds(subscription);
  const std::uint64_t last = log_.layout.hold_index(log_.in_pool(end));
  // Backwards: a message of a run can get a hold for as long as the run's last one has its own.
  // Seq_cst: pairs with the fence in Receiver::may_have_made_room().
  return std::any_of(std::reverse_iterator(holds + last),
                     std::reverse_iterator(holds + std::min(log_.layout.hold_index(first), last)),
                     [](const Word16& hold) { return hold.load(seq_cst) != 0; });
}

void Reclaimer::retire(BlockId id) const {
  for (std::uint32_t index = 0; index < log_.subscriptions_in_use(); ++index) {
    // In this order: a head sets holds only while its block is a hazard.
    if (is_hazard(index, id) || has_holds(index, id)) return pin(log_, id);
  }
  Pool(log_).free(id);
}

void pin(const Log& log, BlockId id) {
  Tail& tail = log.tail;
  if (const BlockId last = tail.last_pinned.get(); tail.pinned.get() != 0 && log.is_block(last)) {
    log.block(last).next_pinned.set(id);
  } else {
    tail.first_pinned.set(id);
  }
  tail.last_pinned.set(id);
  tail.pinned.add(1);
}

void Reclaimer::free_unpinned(std::uint32_t most) const {
  Tail& tail = log_.tail;
  for (std::uint32_t left = std::min({most, tail.pinned.get(), log_.layout.units}); left > 0;
       --left) {
    const BlockId id = tail.first_pinned.get();
    if (!log_.is_block(id)) return;
    tail.first_pinned.set(log_.block(id).next_pinned.get());
    tail.pinned.subtract(1);
    retire(id);
  }
}

void Reclaimer::drop_oldest() const {
  Tail& tail = log_.tail;
  const BlockId id = log_.chain.oldest_block.get();
  if (!log_.is_block(id)) return;
  Block& block = log_.block(id);
  if (id == tail.block.get()) {
    block.end_sequence.set(tail.sequence.get());
    block.end.set(tail.position.get());
    tail.limit.set(0);
    tail.block.set(kNoBlock);
    Pool(log_).shorten(id, log_.in_pool(block.end.get()));
  }
  log_.chain.oldest_byte.set(block.first_byte.get() + block.end.get() - log_.first_position(id));
  // Seq_cst, both: see is_hazard().
  log_.chain.oldest_block.store(block.next.get(), seq_cst);
  log_.chain.oldest_sequence.store(block.end_sequence.get(), seq_cst);
  retire(id);
}

void Reclaimer::drop_read_blocks(std::uint32_t most, Look look) const {
  for (most = std::min(most, log_.layout.units);
       most > 0 && log_.chain.oldest_block.get() != log_.tail.block.get() && is_read_by_all(look);
       --most) {
    drop_oldest();
  }
}

void Reclaimer::drop_all_read_blocks() const {
  drop_read_blocks(kAll, Look::close);
  if (!log_.has_open_window() && is_read_by_all(Look::close)) drop_oldest();
  for (std::uint32_t left = log_.layout.units; left > 0 && discard_returned(true);) --left;
}

bool Reclaimer::discard_returned(bool of_ended_only) const {
  bool has_discarded = false;
  for (std::uint32_t index = 0; index < log_.subscriptions_in_use(); ++index) {
    Subscription& subscription = log_.subscriptions[index];
    const SubscriptionState life = subscription.life();
    if ((of_ended_only ? life.is_active() : life.holds_senders()) || subscription.returned() == 0 ||
        !subscription.lock.try_take(key_)) {
      continue;
    }
    const Unlocker unlocker(subscription.lock);
    has_discarded = ReturnedList(log_, index).discard_some() || has_discarded;
  }
  return has_discarded;
}

bool Reclaimer::squeeze(Look look) const {
  // Returned messages are older than any that a head has yet to read.
  if (log_.tail.pinned.get() != 0 && (discard_returned(true) || discard_returned(false))) {
    free_unpinned(kAll);
    return true;
  }
  if (!log_.is_block(log_.chain.oldest_block.get()) ||
      !has_been_passed(end_of_oldest(), look, false)) {
    return false;
  }
  drop_oldest();
  return true;
}

bool Reclaimer::is_block_about_to_unpin() const {
  if (log_.tail.pinned.get() == 0) return false;
  const Sequence oldest = log_.chain.oldest_sequence.get();
  const auto in_use = log_.subscriptions.first(log_.subscriptions_in_use());
  return std::any_of(in_use.begin(), in_use.end(), [&](const Subscription& subscription) {
    return subscription.life().holds_senders() && subscription.block.get() != kNoBlock &&
           subscription.block_sequence.get() < oldest && subscription.lock.holder();
  });
}

}  // namespace shmq::queues::log
