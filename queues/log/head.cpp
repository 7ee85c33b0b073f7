#include "queues/log/head.hpp"

#include "queues/algorithms/hot_path.hpp"
#include "queues/log/backlog.hpp"

namespace shmq::queues::log {

// Seq_cst on the hazard and on the chain, throughout: they pair with Reclaimer::is_hazard(). A
// block is read only if it is still in the chain after it has become our hazard.

void Head::forget_place() const {
  subscription_.block_sequence.set(0);
  subscription_.block.set(kNoBlock);
}

void Head::skip_to(Sequence sequence) const {
  const Sequence head = subscription_.sequence();
  if (sequence > head) subscription_.skipped.add(sequence - head);
}

Step Head::settle_in(BlockId id, Sequence least, Sequence& at) const {
  if (id - 1 >= log_.layout.units) return Step::damaged;
  const Block& block = log_.block(id);
  const Position first = log_.first_position(id);
  prefetch_to_read(log_.pool + first);
  at = block.first_sequence.get();
  if (at < least || at >= kSequenceLimit) return Step::damaged;
  skip_to(at);
  subscription_.block_sequence.set(at);
  subscription_.byte_base.set(block.first_byte.get() - first);
  subscription_.position.set(first);
  subscription_.noted_for.set(0);
  subscription_.prefetch_limit.set(block.next.get() != kNoBlock ? block.end.get() : 0);
  subscription_.passed.set(at);
  return Step::done;
}

Step Head::restart(Sequence& at) const {
  const Sequence oldest = log_.chain.oldest_sequence.load(seq_cst);
  const BlockId id = log_.chain.oldest_block.load(seq_cst);
  if (oldest < kFirstSequence || oldest >= kSequenceLimit) return Step::damaged;
  if (id == kNoBlock) {
    if (subscription_.block.get() != kNoBlock) forget_place();
    skip_to(oldest);
    return Step::none;
  }
  subscription_.block_sequence.set(0);
  subscription_.block.store(id, seq_cst);
  return log_.chain.oldest_block.load(seq_cst) == id ? settle_in(id, oldest, at) : Step::done;
}

Step Head::follow(BlockId next, Sequence& at) const {
  // Every block has a record, so damage cannot lead round in a circle.
  if (at <= subscription_.block_sequence.get()) return Step::damaged;
  subscription_.block.store(next, seq_cst);
  return at >= log_.chain.oldest_sequence.load(seq_cst) ? settle_in(next, at, at) : Step::done;
}

Step Head::seek(Record& record) const {
  // Only senders that keep overtaking a lossy head use these up.
  constexpr int kMostRestarts = 1000;
  Sequence at = subscription_.sequence();  // of the record at the head's position
  if (log_.layout.bound != 0 && subscription_.life().is_lossy()) {
    skip_to(oldest_kept_for_lossy(log_));
  }
  for (int restarts = 0; restarts < kMostRestarts;) {
    const BlockId id = subscription_.block.get();
    Step step = Step::done;
    if (id - 1 >= log_.layout.units ||
        subscription_.block_sequence.get() < log_.chain.oldest_sequence.load(seq_cst)) {
      ++restarts;
      step = restart(at);
    } else if (const Block& block = log_.block(id);
               at < subscription_.sequence() && block.next.get() != kNoBlock &&
               block.end_sequence.get() <= subscription_.sequence()) {
      at = block.end_sequence.get();
      step = follow(block.next.get(), at);
    } else {
      Position position = log_.in_pool(subscription_.position.get());
      RecordHeader header = log_.header(position);
      for (; log_.read(header, position, log_.layout.pool_bytes, record); ++at) {
        record.sequence = at;
        if (at >= subscription_.sequence()) return Step::done;
        position += record.stride;
        subscription_.position.set(position);
        header = log_.header(position);
      }
      if (header.is_unwritten() && at == subscription_.sequence()) return Step::none;
      step = header.is_jump() ? follow(header.next(), at) : Step::damaged;
    }
    if (step == Step::damaged) forget_place();
    if (step != Step::done) return step;
  }
  forget_place();
  return Step::blocked;
}

}  // namespace shmq::queues::log
