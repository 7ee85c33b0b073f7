#include "queues/log/sender.hpp"

#include "queues/log/backlog.hpp"
#include "queues/log/residency.hpp"

namespace shmq::queues::log {
namespace {

// Each new block frees up to this many, so that a send seldom has to when it is in a hurry.
constexpr std::uint32_t kReclaimedEachTime = 2;
// Of the pinned ones, before the log grows or a lossy subscription loses.
constexpr std::uint32_t kFewPinned = 16;

// Whether blocks that have been read should go before one of `units` is placed.
bool wants_clear_pool(const Log& log, std::uint32_t units) {
  const Layout& layout = log.layout;
  // Memory that we have is better than new.
  if (layout.shape.grows && units >= layout.chunk_units) return true;
  if (layout.shape.size == 0 || units < layout.units / 4) return false;
  // One that split the pool would leave room for only one of the longest. The same length can stay.
  const BlockId last = log.tail.block.get();
  return !log.is_block(last) || last - 1 + units != log.end_unit(last) || (last - 1) % units != 0;
}

}  // namespace

bool Sender::renew_allowance() const {
  Tail& tail = log_.tail;
  const Sequence next = tail.sequence.get();
  if (next < tail.allowed_until.get()) return true;
  const std::uint64_t bound = log_.layout.bound;
  if (bound == 0) {
    tail.allowed_until.set(UINT64_MAX);
    return true;
  }
  const std::uint64_t count = bounded_count(log_);
  if (count >= bound) return false;
  // Seq_cst: pairs with ReturnedList::publish(). A requeue adds to the messages waiting, and either
  // the second count sees it, or it takes the allowance back.
  tail.allowed_until.store(next + (bound - count), seq_cst);
  if (log_.layout.shape.capacity == 0 && bounded_count(log_) > count) tail.allowed_until.set(0);
  return true;
}

Step Sender::refuse_at_bound(Look look) const {
  return look == Look::cheap || is_surely_at_bound(log_) ? Step::none : Step::blocked;
}

Step Sender::find_room(Request request, Look look, BlockId& id) const {
  const Pool pool(log_);
  const Reclaimer reclaimer(log_, key_);
  const auto claims = [&](Pool::Reach reach) {
    id = pool.claim(request, reach);
    if (id != kNoBlock && log_.notices.is_full.get() != 0) log_.notices.is_full.set(0);
    return id != kNoBlock;
  };
  free_idle_spare();
  // Long messages are few, and a head does not leave one until its next call.
  if (request.least_units > log_.layout.block_units) {
    look = Look::close;
    reclaimer.prefetch_for_oldest();
  }
  if (wants_clear_pool(log_, request.least_units)) {
    reclaimer.drop_all_read_blocks();
    reclaimer.free_unpinned(kFewPinned);
  }
  if (claims(Pool::Reach::near)) return Step::done;
  reclaimer.drop_read_blocks(Reclaimer::kAll, look);
  reclaimer.free_unpinned(kFewPinned);
  if (claims(Pool::Reach::anywhere)) return Step::done;
  if (look == Look::close) reclaimer.free_unpinned(Reclaimer::kAll);
  const bool was_about_to_unpin = look == Look::close && reclaimer.is_block_about_to_unpin();
  for (std::uint32_t left = 2 * log_.layout.units; left > 0; --left) {
    if (claims(Pool::Reach::anywhere)) return Step::done;
    if (reclaimer.squeeze(look)) continue;
    // Free memory in the wrong place is worth trading.
    if (!log_.layout.shape.grows || look == Look::cheap || !Residency(log_).give_back(0)) break;
  }
  if (look == Look::cheap) return Step::none;
  // Whatever has unpinned itself meanwhile must not make the log look full.
  const bool is_about_to_unpin = reclaimer.is_block_about_to_unpin();
  reclaimer.free_unpinned(kFewPinned);
  if (claims(Pool::Reach::anywhere)) return Step::done;
  log_.notices.awaited_sequence.set(reclaimer.end_of_oldest());
  log_.notices.is_full.set(1);
  return was_about_to_unpin || is_about_to_unpin ? Step::blocked : Step::none;
}

void Sender::shorten_tail_block() const {
  Tail& tail = log_.tail;
  const BlockId id = tail.block.get();
  if (!log_.is_block(id)) return;
  Pool(log_).shorten(id, log_.in_pool(tail.position.get()));
  tail.limit.set(std::min(tail.limit.get(), log_.end_of_room(id)));
}

// The block's first record is whole.
void Sender::link(BlockId id, Block::Kind kind, std::uint64_t size) const {
  // Note::returned counts a block's records in 16 bits.
  constexpr std::uint64_t kMostRecords = 1 << 15;
  Tail& tail = log_.tail;
  const Sequence sequence = tail.sequence.get();
  const Position old_end = log_.in_pool(tail.position.get());
  const std::uint64_t bytes_before = tail.byte_base.get() + old_end;
  const Position first = log_.first_position(id);
  Block& block = log_.block(id);
  block.next.set(kNoBlock);
  block.first_sequence.set(sequence);
  block.first_byte.set(bytes_before);
  // The message is sent: if we die now, a rebuild does the rest.
  block.kind.set(kind);

  if (const BlockId last = tail.block.get(); log_.is_block(last)) {
    log_.header_word(old_end).set(RecordHeader::jump(id).word());
    Block& closed = log_.block(last);
    closed.end_sequence.set(sequence);
    closed.end.set(old_end);
    closed.next.set(id);
    Pool(log_).shorten(last, old_end);
  } else {
    log_.chain.oldest_block.set(id);
  }
  tail.block.set(id);
  tail.byte_base.set(bytes_before - first);
  tail.position.set(first + log_.layout.stride(size));
  tail.limit.set(
      kind == Block::Kind::single
          ? 0
          : std::min(log_.end_of_room(id), first + (kMostRecords * log_.layout.least_stride)));
  tail.sequence.set(sequence + 1);

  const Reclaimer reclaimer(log_, key_);
  reclaimer.drop_read_blocks(kReclaimedEachTime, Look::cheap);
  reclaimer.free_unpinned(kReclaimedEachTime);
}

void Sender::write(Position position, Position end, const void* data, std::size_t size) const {
  for (Position line = position; line < end; line += kCacheLine) {
    prefetch_to_write(log_.pool + line + kPrefetchDistance);
  }
  copy_message(log_.pool + position, data, size);
  publish(log_.pool, position, end, size);
}

Step Sender::append_anywhere(const void* data, std::size_t size, Look look) const {
  Tail& tail = log_.tail;
  const std::uint64_t stride = log_.layout.stride(size);
  const Position position = log_.in_pool(tail.position.get());
  if (position + stride <= std::min(tail.limit.get(), log_.layout.pool_bytes)) {
    write(position, position + stride, data, size);
    tail.position.set(position + stride);
    tail.sequence.add(1);
    return Step::done;
  }
  shorten_tail_block();
  const std::uint32_t least = log_.layout.units_for(stride);
  BlockId id = kNoBlock;
  const Step step = find_room({least, std::max(least, log_.layout.block_units)}, look, id);
  if (step != Step::done) return step;
  const Position first = log_.first_position(id);
  write(first, first + stride, data, size);
  link(id, Block::Kind::shared, size);
  return Step::done;
}

Step Sender::append(const void* data, std::size_t size, Look look) const {
  return renew_allowance() ? append_anywhere(data, size, look) : refuse_at_bound(look);
}

std::size_t Sender::append_short_run(std::span<const iovec> run) const {
  Tail& tail = log_.tail;
  const Layout& layout = log_.layout;
  std::byte* const pool = log_.pool;
  const Sequence sequence = tail.sequence.get();
  const Position limit = std::min(tail.limit.get(), layout.pool_bytes);
  const std::uint64_t longest =
      std::min<std::uint64_t>(layout.shape.max_message, kLongestShortCopy);
  run = run.first(std::min(run.size(), std::max(tail.allowed_until.get(), sequence) - sequence));
  Position position = log_.in_pool(tail.position.get());
  std::size_t count = 0;
  // Most batches have one length, whose stride is then worked out once.
  std::size_t known = 0;
  std::uint64_t stride = layout.stride(known);
  for (const auto [data, size] : run) {
    if (size != known) [[unlikely]] {
      if (size > longest) break;
      known = size;
      stride = layout.stride(size);
    }
    const Position end = position + stride;
    if (end > limit || data == nullptr) break;
    write_short(pool, position, end, data, size);
    position = end;
    ++count;
  }
  tail.position.set(position);
  tail.sequence.set(sequence + count);
  return count;
}

// So it never keeps a message out, and it moves on with the tail.
void Sender::free_idle_spare() const {
  const BlockId id = log_.tail.spare.get();
  if (id == kNoBlock || SpareLoan::of(log_)) return;
  log_.tail.spare.set(kNoBlock);
  if (log_.is_block(id) && log_.block(id).kind.get() == Block::Kind::spare) Pool(log_).free(id);
}

bool Sender::lend_spare(std::uint64_t size, Loan& loan) const {
  if (!Spare::suits(log_.layout) || size > log_.layout.longest_moved_loan) return false;
  if (log_.tail.spare.get() == kNoBlock) {
    // Only from room that is free: it may be longer than this loan needs.
    const std::uint32_t units = Spare::units(log_.layout);
    const BlockId id = Pool(log_).claim({units, units, true, true}, Pool::Reach::anywhere);
    if (id == kNoBlock) return false;
    log_.block(id).kind.set(Block::Kind::spare);
    log_.tail.spare.set(id);
  }
  loan = Spare(log_).find();
  return Spare(log_).lend(key_.peer(), size, loan);
}

void Sender::begin_loan(Loan loan, std::uint64_t size) const {
  Tail& tail = log_.tail;
  Block& block = log_.block(loan.block);
  block.owner.set(static_cast<std::uint16_t>(key_.peer()));
  block.end_sequence.set(loan.number);
  block.end.set(size);
  block.kind.set(Block::Kind::loan);
  add(log_.peers[key_.peer()].loans, 1);
  tail.loans.add(1);
  tail.loan_bytes.add(log_.layout.stride(size));
  if (log_.layout.bound != 0) tail.allowed_until.set(0);
}

Step Sender::lend(std::uint64_t size, Look look, Loan& loan) const {
  if (!renew_allowance()) return refuse_at_bound(look);
  if (lend_spare(size, loan)) return Step::done;
  // Some senders ask for the most that they could need, and commit little of it.
  const bool is_brief =
      size <= log_.layout.longest_moved_loan || log_.tail.was_last_loan_moved.get() != 0;
  // Or the gap between the two blocks would be too short for the next long message.
  if (!is_brief) shorten_tail_block();
  const std::uint32_t units = log_.layout.units_for(log_.layout.stride(size));
  const Step step = find_room({units, units, true, is_brief}, look, loan.block);
  if (step != Step::done) return step;

  log_.tail.last_loan.add(1);
  loan = {loan.block, log_.tail.last_loan.get(), false, log_.first_position(loan.block)};
  begin_loan(loan, size);
  return Step::done;
}

bool Sender::has(Loan loan, std::uint64_t size) const {
  if (!log_.is_block(loan.block)) return false;
  const Block& block = log_.block(loan.block);
  const bool is_ours =
      loan.is_spare ? block.kind.get() == Block::Kind::spare && Spare(log_).is_lent_as(loan)
                    : block.kind.get() == Block::Kind::loan && block.owner.get() == key_.peer() &&
                          block.end_sequence.get() == loan.number;
  return is_ours &&
         log_.first_position(loan.block) + log_.layout.stride(size) <= log_.end_of_room(loan.block);
}

bool Sender::abandon(Loan loan) const {
  // Seq_cst: another thread may be ending a copy of the loan.
  if (loan.is_spare) return log_.tail.spare_loan.replace(loan.number, 0, seq_cst);
  // Seq_cst, both: they pair with the exchange of the flag that starts a rebuild.
  if (!has(loan, 0) ||
      !log_.block(loan.block).kind.replace(Block::Kind::loan, Block::Kind::abandoned, seq_cst)) {
    return false;
  }
  log_.tail.has_abandoned_loan.fetch_or(1, seq_cst);
  return true;
}

void Sender::end_loan(BlockId id) const {
  subtract(log_.peers[key_.peer()].loans, 1);
  log_.tail.loans.subtract(1);
  log_.tail.loan_bytes.subtract(log_.layout.stride(log_.block(id).end.get()));
}

void Sender::commit(Loan loan, std::uint64_t size) const {
  const Position first = log_.first_position(loan.block);
  if (loan.is_spare) {
    if (append_in_block<false>(log_.tail, log_.pool + first, size)) return Spare(log_).end_loan();
    // The block may have to join the chain, so it becomes a plain loan.
    begin_loan(loan, size);
    log_.tail.spare.set(kNoBlock);
    Spare(log_).end_loan();
  }
  end_loan(loan.block);
  const bool is_short = size <= log_.layout.longest_moved_loan;
  if (log_.block(loan.block).end.get() > log_.layout.longest_moved_loan) {
    log_.tail.was_last_loan_moved.set(is_short ? 1 : 0);
  }
  if (is_short && append_anywhere(log_.pool + first, size, Look::cheap) == Step::done) {
    return Pool(log_).free(loan.block);
  }
  const Position end = first + log_.layout.stride(size);
  publish(log_.pool, first, end, size);
  Pool(log_).shorten(loan.block, end);
  link(loan.block, Block::Kind::single, size);
}

void Sender::cancel(Loan loan) const {
  if (loan.is_spare) return Spare(log_).end_loan();
  end_loan(loan.block);
  Pool(log_).free(loan.block);
}

bool Sender::cancel_for_lack_of_memory(Loan loan) const {
  // While the loan stands, its own chunks stay, and another try needs fewer.
  const Reclaimer reclaimer(log_, key_);
  reclaimer.drop_all_read_blocks();
  reclaimer.free_unpinned(Reclaimer::kAll);
  const bool has_gained = Residency(log_).give_back(0) || reclaimer.squeeze(Look::close);
  cancel(loan);
  log_.notices.awaited_sequence.set(reclaimer.end_of_oldest());
  log_.notices.is_full.set(1);
  return has_gained;
}

}  // namespace shmq::queues::log
