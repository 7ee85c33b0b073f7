// Appending to the log. The caller has the tail's lock. A sole sender's window is enough for the
// calls that stay within the tail's block.
#pragma once

#include <sys/uio.h>

#include "queues/algorithms/hot_path.hpp"
#include "queues/algorithms/index_queue.hpp"
#include "queues/log/pool.hpp"
#include "queues/log/reclaimer.hpp"
#include "queues/log/spare.hpp"

namespace shmq::queues::log {

class Sender {
 public:
  using Look = Reclaimer::Look;

  // The key names the caller's peer record.
  [[gnu::always_inline]] Sender(const Log& log, Lock::Key key) : log_(log), key_(key) {}

  // The usual case: the block has room, and no bound is near. `size` is at most kLongestShortCopy
  // if `kIsShort`, and else kLongestCopyUnderLock. `tail` is the log's, which would be loaded again
  // after each atomic.
  template <bool kIsShort>
  [[gnu::always_inline]] bool append_in_block(Tail& tail, const void* data,
                                              std::size_t size) const {
    const Position position = Log::tamed(tail.position.get());
    const Position end = position + log_.layout.stride(size);
    if (end > log_.layout.pool_bytes || end > tail.limit.get() ||
        tail.sequence.get() >= tail.allowed_until.get()) [[unlikely]] {
      return false;
    }
    // Only reports read this without the lock. Storing it first spares the copy a register.
    tail.position.set(end);
    kIsShort ? write_short(log_.pool, position, end, data, size) : write(position, end, data, size);
    tail.sequence.add(1);
    return true;
  }
  // The same for as many short ones as it can from the front. Returns how many.
  [[nodiscard]] std::size_t append_short_run(std::span<const iovec> run) const;
  // `size` is at most kLongestCopyUnderLock. After a cheap look, Step::none may be wrong.
  Step append(const void* data, std::size_t size, Look look) const;

  Step lend(std::uint64_t size, Look look, Loan& loan) const;
  // These two need no lock.
  [[nodiscard]] bool has(Loan loan, std::uint64_t size) const;
  // Leaves the loan to a rebuild, unless it is the spare's. False if it is not ours.
  [[nodiscard]] bool abandon(Loan loan) const;
  // These need a loan that we have, and `size` is within it.
  void commit(Loan loan, std::uint64_t size) const;
  void cancel(Loan loan) const;
  // In a growing log, for a loan that the system had no memory for. True if another try may work.
  [[nodiscard]] bool cancel_for_lack_of_memory(Loan loan) const;

 private:
  // The next call's lock waits for our stores, so their lines must be ours already. This is far
  // enough ahead to hide a miss to another die.
  static constexpr std::uint64_t kPrefetchDistance = 2048;

  [[gnu::always_inline]] static void write_short(std::byte* pool, Position position, Position end,
                                                 const void* data, std::size_t size) {
    clear_header(pool, end);
    std::byte* const payload = pool + position;
    prefetch_to_write(payload + kPrefetchDistance);
    prefetch_to_write(payload + kPrefetchDistance + kCacheLine);
    if (size - 32 <= 32) [[likely]] {
      copy_short(payload, data, size);  // with no further test of the size
    } else {
      for (std::size_t line = 2; line < 5 && size > (2 * kCacheLine) - RecordHeader::kBytes;
           ++line) {
        prefetch_to_write(payload + kPrefetchDistance + (line * kCacheLine));
      }
      copy_short(payload, data, size);
    }
    header_word_in(payload, 0).set(RecordHeader::message(size).word());
  }
  void write(Position position, Position end, const void* data, std::size_t size) const;
  // Clearing the next header first keeps old bytes from looking like one.
  [[gnu::always_inline]] static void clear_header(std::byte* pool, Position position) {
    header_word_in(pool, position).set(0);
  }
  [[gnu::always_inline]] static void publish(std::byte* pool, Position position, Position end,
                                             std::uint64_t size) {
    clear_header(pool, end);
    header_word_in(pool, position).set(RecordHeader::message(size).word());
  }

  Step append_anywhere(const void* data, std::size_t size, Look look) const;
  [[nodiscard]] bool renew_allowance() const;
  [[nodiscard]] Step refuse_at_bound(Look look) const;
  Step find_room(Request request, Look look, BlockId& id) const;
  void link(BlockId id, Block::Kind kind, std::uint64_t size) const;
  void shorten_tail_block() const;
  void begin_loan(Loan loan, std::uint64_t size) const;
  void end_loan(BlockId id) const;
  [[nodiscard]] bool lend_spare(std::uint64_t size, Loan& loan) const;
  void free_idle_spare() const;

  const Log& log_;
  Lock::Key key_;
};

}  // namespace shmq::queues::log
