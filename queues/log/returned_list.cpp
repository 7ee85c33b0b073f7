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

void ReturnedList::link(BlockId id, std::uint64_t stride) const {
  Note& note = log_.note(id, index_);
  note.holder.set(Note::kAnyone);
  note.returned.add(1);
  if (note.returned.get() == 1) append(id);
  subscription_.returned_bytes.add(stride);
}

void ReturnedList::push(BlockId id, std::uint64_t stride) const {
  link(id, stride);
  if (subscription_.returned() == 0) {
    subscription_.due.set(log_.tail.sequence.get());
    subscription_.turn_left.set(0);
  }
  publish(subscription_.returned() + 1);
}

void ReturnedList::publish(std::uint64_t count) const {
  // Seq_cst, both: they pair with Sender::renew_allowance(), which sees the count or is overruled.
  subscription_.returns.store(subscription_.retakes.get() + count, seq_cst);
  if (log_.layout.bound != 0) log_.tail.allowed_until.store(0, seq_cst);
  review();
}

bool ReturnedList::front(Record& record) const {
  // The cursor may be past those of its block. The next block has one for certain.
  for (int block = 0; block < 2; ++block) {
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
      if (Hold(log_.hold(index_, position).get()).is_returned()) return true;
      position += record.stride;
    }
    drop_first();
    append(id);
  }
  return false;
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
  subscription_.turn_left.set((left == 0 ? subscription_.returned() : left) - 1);
  if (subscription_.turn_left.get() == 0) subscription_.due.set(log_.tail.sequence.get());
  subscription_.retakes.add(1);
  review();
}

bool ReturnedList::discard_some() const {
  constexpr std::uint64_t kOne = std::uint64_t{1} << 32;
  const BlockId first = subscription_.first_returned.get();
  bool has_discarded = false;
  for (Record record; subscription_.returned() != 0 &&
                      subscription_.first_returned.get() == first && front(record);) {
    const std::uint64_t counted = (subscription_.discarded.get() & ~(kOne - 1)) + kOne;
    subscription_.discarded.set(counted | (log_.layout.hold_index(record.position) + 1));
    unlink(record);
    log_.hold(index_, record.position).set(0);
    subscription_.discarded.set(counted);
    subscription_.returns.subtract(1);
    has_discarded = true;
  }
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
  subscription_.turn_left.set(0);
}

void ReturnedList::review() const {
  const bool may_have_lost = subscription_.told.get() != subscription_.missed() ||
                             (subscription_.life().is_lossy() && log_.layout.bound != 0);
  const Sequence due = subscription_.returned() != 0 ? subscription_.due.get() : UINT64_MAX;
  subscription_.plain_until.set(may_have_lost ? 0 : due);
}

}  // namespace shmq::queues::log
