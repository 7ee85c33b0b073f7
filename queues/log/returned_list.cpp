#include "queues/log/returned_list.hpp"

namespace shmq::queues::log {

void ReturnedList::append(BlockId id) const {
  log_.note(id, index_).next_returned.set(kNoBlock);
  if (const BlockId last = subscription_.last_returned.get(); log_.is_block(last)) {
    log_.note(last, index_).next_returned.set(id);
  } else {
    subscription_.first_returned.set(id);
  }
  subscription_.last_returned.set(id);
}

void ReturnedList::drop_first() const {
  const BlockId first = subscription_.first_returned.get();
  const BlockId next =
      log_.is_block(first) ? log_.note(first, index_).next_returned.get() : kNoBlock;
  subscription_.first_returned.set(next);
  if (next == kNoBlock) subscription_.last_returned.set(kNoBlock);
  subscription_.cursor.set(0);
}

void ReturnedList::drop(BlockId id) const {
  BlockId earlier = subscription_.first_returned.get();
  if (earlier == id) return drop_first();
  for (std::uint32_t left = log_.layout.units; left > 0 && log_.is_block(earlier); --left) {
    Word32& next = log_.note(earlier, index_).next_returned;
    if (next.get() == id) {
      next.set(log_.note(id, index_).next_returned.get());
      if (next.get() == kNoBlock) subscription_.last_returned.set(earlier);
      return;
    }
    earlier = next.get();
  }
}

void ReturnedList::link(BlockId id, std::uint64_t stride) const {
  Note& note = log_.note(id, index_);
  note.holder.set(Note::kAnyone);
  note.returned.add(1);
  if (note.returned.get() == 1) append(id);
  subscription_.returned_bytes.add(stride);
}

void ReturnedList::push(BlockId id, std::uint64_t stride) const {
  link(id, stride);
  if (requeued() == 0) {
    subscription_.due.set(log_.tail.sequence.get());
    subscription_.turn_left.set(0);
  }
  publish(subscription_.returned() + 1);
}

void ReturnedList::note_first_unseen(const Record& record) const {
  extra_.first_unseen.set(record.position);
  extra_.first_unseen_sequence.set(record.sequence);
}

void ReturnedList::add_unseen(BlockId id, const Record& record) const {
  link(id, record.stride);
  log_.hold(index_, record.position).set(Hold::unseen().word());
  if (extra_.unseen.get() == 0 || record.sequence < extra_.first_unseen_sequence.get()) {
    note_first_unseen(record);
  }
  extra_.unseen.add(1);
}

void ReturnedList::publish(std::uint64_t count) const {
  // Seq_cst, both: they pair with Sender::renew_allowance(), which sees the count or is overruled.
  subscription_.returns.store(subscription_.retakes.get() + count, seq_cst);
  if (log_.layout.bound != 0) log_.tail.allowed_until.store(0, seq_cst);
  review();
}

bool ReturnedList::find(Record& record, bool takes_unseen) const {
  // The cursor may be past those of its block. Each later block has one, if only an unseen one.
  for (std::uint64_t left = 2 + std::min<std::uint64_t>(unseen(), log_.layout.units); left > 0;
       --left) {
    const BlockId id = subscription_.first_returned.get();
    if (!log_.is_block(id)) return false;
    Position position = log_.in_pool(subscription_.cursor.get());
    record.sequence = subscription_.cursor_sequence.get();
    if (position == 0) {
      position = log_.first_position(id);
      record.sequence = log_.block(id).first_sequence.get();
    }
    const Position end = log_.end_of_room(id);
    for (; log_.read(log_.header(position), position, end, record); ++record.sequence) {
      const Hold hold(log_.hold(index_, position).get());
      if (hold.is_returned() && (takes_unseen || !hold.is_unseen())) return true;
      position += record.stride;
    }
    drop_first();
    append(id);
  }
  return false;
}

bool ReturnedList::front_unseen(Record& record) const {
  const Position position = log_.in_pool(extra_.first_unseen.get());
  record.sequence = extra_.first_unseen_sequence.get();
  return log_.block_of(position, record.sequence) != kNoBlock &&
         log_.read(log_.header(position), position, log_.layout.pool_bytes, record) &&
         is_unseen(record);
}

void ReturnedList::search_for_unseen() const {
  Sequence oldest = UINT64_MAX;
  BlockId id = subscription_.first_returned.get();
  for (std::uint32_t left = log_.layout.units; left > 0 && log_.is_block(id);
       --left, id = log_.note(id, index_).next_returned.get()) {
    if (log_.block(id).first_sequence.get() > oldest) continue;
    log_.walk(id, [&](const Record& record) {
      if (record.sequence > oldest || !is_unseen(record)) return;
      oldest = record.sequence;
      note_first_unseen(record);
    });
  }
}

void ReturnedList::pop_unseen(const Record& record) const {
  subscription_.returned_bytes.subtract(record.stride);
  const BlockId id = log_.block_of(record.position, record.sequence);
  if (id == kNoBlock) return;
  Word16& in_block = log_.note(id, index_).returned;
  in_block.subtract(1);
  if (in_block.get() == 0) drop(id);
  extra_.unseen.subtract(1);
  if (extra_.unseen.get() != 0) {
    // Usually it is the next record.
    Record next{.position = record.position + record.stride,
                .size = 0,
                .stride = 0,
                .sequence = record.sequence + 1};
    const bool is_next =
        in_block.get() != 0 &&
        log_.read(log_.header(next.position), next.position, log_.end_of_room(id), next) &&
        is_unseen(next);
    is_next ? note_first_unseen(next) : search_for_unseen();
  }
  subscription_.retakes.add(1);
  extra_.unseen_retakes.add(1);
  review();
}

void ReturnedList::unlink(const Record& record) const {
  subscription_.returned_bytes.subtract(record.stride);
  subscription_.cursor.set(record.position + record.stride);
  subscription_.cursor_sequence.set(record.sequence + 1);
  const BlockId id = subscription_.first_returned.get();
  if (!log_.is_block(id)) return;
  Word16& in_block = log_.note(id, index_).returned;
  in_block.subtract(1);
  if (in_block.get() == 0) drop_first();
}

void ReturnedList::pop(const Record& record) const {
  unlink(record);
  const std::uint64_t left = subscription_.turn_left.get();
  subscription_.turn_left.set((left == 0 ? requeued() : left) - 1);
  if (subscription_.turn_left.get() == 0) subscription_.due.set(log_.tail.sequence.get());
  subscription_.retakes.add(1);
  review();
}

bool ReturnedList::discard_some() const {
  constexpr std::uint64_t kOne = std::uint64_t{1} << 32;
  const BlockId first = subscription_.first_returned.get();
  bool has_discarded = false;
  for (Record record; subscription_.returned() != 0 &&
                      subscription_.first_returned.get() == first && find(record, true);) {
    if (unseen() != 0 && is_unseen(record)) extra_.unseen.subtract(1);
    const std::uint64_t counted = (subscription_.discarded.get() & ~(kOne - 1)) + kOne;
    subscription_.discarded.set(counted | (log_.layout.hold_index(record.position) + 1));
    unlink(record);
    log_.hold(index_, record.position).set(0);
    subscription_.discarded.set(counted);
    subscription_.returns.subtract(1);
    has_discarded = true;
  }
  if (unseen() != 0) search_for_unseen();
  subscription_.turn_left.set(0);
  review();
  return has_discarded;
}

void ReturnedList::clear() const {
  subscription_.first_returned.set(kNoBlock);
  subscription_.last_returned.set(kNoBlock);
  subscription_.cursor.set(0);
  subscription_.returned_bytes.set(0);
  subscription_.due.set(0);
  extra_.unseen.set(0);
  subscription_.turn_left.set(0);
}

void ReturnedList::review() const {
  const bool may_have_lost = subscription_.told.get() != subscription_.missed() ||
                             (subscription_.life().is_lossy() && log_.layout.bound != 0);
  const Sequence due = subscription_.returned() != 0 ? subscription_.due.get() : UINT64_MAX;
  subscription_.plain_until.set(may_have_lost || unseen() != 0 ? 0 : due);
}

}  // namespace shmq::queues::log
