// Appending to the log. The caller has the tail's lock.
#pragma once

#include "queues/algorithms/hot_path.hpp"
#include "queues/algorithms/index_queue.hpp"
#include "queues/log/pool.hpp"
#include "queues/log/reclaimer.hpp"

namespace shmq::queues::log {

// A block that one peer may write with no lock held.
struct Loan {
  BlockId block;
  std::uint64_t number;
};

class Sender {
 public:
  using Look = Reclaimer::Look;

  // The key names the caller's peer record.
  [[gnu::always_inline]] Sender(const Log& log, Lock::Key key) : log_(log), key_(key) {}

  // `size` is at most kLongestCopyUnderLock. After a cheap look, Step::none may be wrong.
  [[gnu::always_inline]] Step append(const void* data, std::size_t size, Look look) const {
    Tail& tail = log_.tail;
    const Position position = log_.in_pool(tail.position.get());
    const Position end = position + log_.layout.stride(size);
    const Sequence sequence = tail.sequence.get();
    if (end > std::min(tail.limit.get(), log_.layout.pool_bytes) ||
        sequence >= tail.allowed_until.get()) [[unlikely]] {
      return append_slowly(*this, data, size, look);
    }
    write(position, end, data, size);
    tail.position.set(end);
    tail.sequence.set(sequence + 1);
    return Step::done;
  }

  Step lend(std::uint64_t size, Look look, Loan& loan) const;
  // These two need no lock.
  [[nodiscard]] bool has(Loan loan, std::uint64_t size) const;
  // Leaves the loan to a rebuild. False if it is not ours.
  [[nodiscard]] bool abandon(Loan loan) const;
  // These need a loan that we have, and `size` is within it.
  void commit(Loan loan, std::uint64_t size) const;
  void cancel(Loan loan) const;
  // In a growing log, for a loan that the system had no memory for. True if another try may work.
  [[nodiscard]] bool cancel_for_lack_of_memory(Loan loan) const;

  // Of the record that was sent last.
  [[nodiscard]] Position last_position(std::uint64_t size) const {
    return log_.tail.position.get() - log_.layout.stride(size);
  }

 private:
  // Far enough to hide a miss to another die.
  static constexpr std::uint64_t kPrefetchDistance = 2048;

  [[gnu::always_inline]] void write(Position position, Position end, const void* data,
                                    std::size_t size) const {
    // The next call's lock waits for these stores, so their lines must be ours already.
    std::byte* payload = log_.pool + position;
    prefetch_to_write(payload + kPrefetchDistance);
    prefetch_to_write(payload + kPrefetchDistance + kCacheLine);
    copy_message(payload, data, size);
    publish(position, end, size);
  }
  // Clearing the next header first keeps old bytes from looking like one.
  [[gnu::always_inline]] void publish(Position position, Position end, std::uint64_t size) const {
    log_.header_word(end).set(0);
    log_.header_word(position).set(RecordHeader::message(size).word());
  }

  // By value, so that the fast path can keep a Sender in registers.
  static Step append_slowly(Sender sender, const void* data, std::size_t size, Look look);
  Step append_anywhere(const void* data, std::size_t size, Look look) const;
  [[nodiscard]] bool renew_allowance() const;
  [[nodiscard]] Step refuse_at_bound(Look look) const;
  Step find_room(Request request, Look look, BlockId& id) const;
  void link(BlockId id, Block::Kind kind, std::uint64_t size) const;
  void shorten_tail_block() const;
  void end_loan(BlockId id) const;

  const Log& log_;
  Lock::Key key_;
};

}  // namespace shmq::queues::log
