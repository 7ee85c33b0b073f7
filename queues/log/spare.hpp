// The spare block. A short loan is copied to the tail when it is committed, so its block can serve
// the next short loan too, which then has no room to find or to free. One word says who has it.
//
// The caller has the tail's lock, or a sole sender's window, except where it says otherwise.
#pragma once

#include "queues/log/log.hpp"

namespace shmq::queues::log {

// A block that one peer may write with no lock held.
struct Loan {
  BlockId block;
  std::uint64_t number;  // for the spare block: its SpareLoan
  bool is_spare = false;
  Position position = 0;  // of its room
};

class SpareLoan {
 public:
  explicit constexpr SpareLoan(std::uint64_t word) : word_(word) {}
  constexpr SpareLoan(std::uint32_t peer, std::uint64_t size, std::uint64_t number)
      : word_(number << 32 | size << 16 | (peer + 1)) {}
  // It needs no lock.
  static SpareLoan of(const Log& log) { return SpareLoan(log.tail.spare_loan.get()); }

  explicit constexpr operator bool() const { return word_ != 0; }
  [[nodiscard]] constexpr std::uint64_t word() const { return word_; }
  [[nodiscard]] constexpr std::uint32_t peer() const {
    return static_cast<std::uint32_t>(word_ & 0xffff) - 1;
  }
  [[nodiscard]] constexpr std::uint64_t size() const { return word_ >> 16 & 0xffff; }

 private:
  std::uint64_t word_;
};

class Spare {
 public:
  [[gnu::always_inline]] explicit Spare(const Log& log) : log_(log) {}

  // A bound counts loans, and a growing log would keep a chunk for it.
  static bool suits(const Layout& layout) {
    return layout.shape.has_shortcuts && layout.bound == 0 && !layout.shape.grows;
  }
  static std::uint32_t units(const Layout& layout) {
    return layout.units_for(layout.stride(layout.longest_moved_loan));
  }

  // The block, with no number yet. Its block is kNoBlock if there is none.
  [[nodiscard, gnu::always_inline]] Loan find() const {
    const BlockId id = log_.tail.spare.get();
    const Position position = log_.first_position(id);
    const bool fits = id - 1 < log_.layout.units &&
                      position + log_.layout.longest_moved_loan <= log_.layout.pool_bytes;
    return {fits ? id : kNoBlock, 0, true, position};
  }
  // False if there is none, or it is lent. `size` is at most longest_moved_loan.
  [[gnu::always_inline]] bool lend(std::uint32_t peer, std::uint64_t size, Loan& found) const {
    Tail& tail = log_.tail;
    if (found.block == kNoBlock || tail.spare_loan.get() != 0) [[unlikely]] {
      return false;
    }
    const std::uint64_t number = tail.last_loan.get() + 1;
    tail.last_loan.set(number);
    found.number = SpareLoan(peer, size, number).word();
    tail.spare_loan.set(found.number);
    return true;
  }
  [[nodiscard, gnu::always_inline]] bool is_lent_as(Loan loan) const {
    return log_.tail.spare_loan.get() == loan.number;
  }
  [[gnu::always_inline]] void end_loan() const { log_.tail.spare_loan.set(0); }

 private:
  const Log& log_;
};

// The open loans, which need no lock to count.
inline std::uint64_t loans_in(const Log& log) {
  return log.tail.loans.get() + (SpareLoan::of(log) ? 1 : 0);
}
inline std::uint64_t loans_of(const Log& log, std::uint32_t peer) {
  // Acquire: pairs with add(). In this order, as the spare's loan can become a plain one.
  const bool has_spare = SpareLoan::of(log).peer() == peer;
  return log.peers[peer].loans.load(acquire) + (has_spare ? 1 : 0);
}

}  // namespace shmq::queues::log
