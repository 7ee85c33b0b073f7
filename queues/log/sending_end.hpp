// One peer's attempts at the tail, each of them whole: take the lock, look at the gate, do the work
// and give the lock up. None waits. LogPeer adds the waiting and the waking, and the models run
// these as they are.
//
// A sole sender takes the lock only to change blocks. In between it has a Window on the tail's
// block, and its calls have no fence. Nobody ever takes that block from it. Two things must reckon
// with a message that is still in its store buffer: a sleeper looks again after a first short nap,
// and a shutdown waits for the buffer to drain (shut_down, below).
#pragma once

#include <atomic>
#include <functional>

#include "queues/log/sender.hpp"

namespace shmq::queues::log {

class SendingEnd {
 public:
  using Look = Sender::Look;

  // A sole one then needs take_end(), and must be used by one thread at a time.
  SendingEnd(const Log& log, Lock::Key key, bool is_sole)
      : log_(log), key_(key), sent_(log.peers[key.peer()].sent), is_sole_(is_sole) {}

  // Step::owned if there is a sole sender, or a loan that could not be committed beside one.
  Step take_end();
  // It needs no lock.
  void leave_end();
  [[nodiscard]] bool is_sole() const { return is_sole_; }

  // The usual cases, which stay within the tail's block. If one gives false it has done nothing.
  // `kIsShort` is as for Sender::append_in_block().

  template <bool kIsShort>
  [[gnu::always_inline]] bool send_at_once(const void* data, std::size_t size) {
    return at_once([&](Tail& tail) SHMQ_INLINED { return append<kIsShort>(tail, data, size); });
  }
  // Returns how many.
  [[gnu::always_inline]] std::size_t send_run_at_once(std::span<const iovec> run) {
    std::size_t count = 0;
    at_once([&](Tail& /*tail*/) SHMQ_INLINED {
      count = sender().append_short_run(run);
      add(sent_, count);
      return true;
    });
    return count;
  }
  // `size` is at most longest_moved_loan.
  [[gnu::always_inline]] bool reserve_at_once(std::size_t size, Loan& loan) {
    // It sends nothing, so it need not show the call. A rebuild takes the allowance back.
    if (has_window_) {
      loan = spare_;
      return !log_.gate.has(kNoMoreSends) && log_.tail.allowed_until.get() != 0 &&
             Spare(log_).lend(key_.peer(), size, loan);
    }
    return under_lock([&](Tail& /*tail*/) SHMQ_INLINED {
      loan = Spare(log_).find();
      return Spare(log_).lend(key_.peer(), size, loan);
    });
  }
  // For the spare block, whose room is `data`.
  template <bool kIsShort>
  [[gnu::always_inline]] bool commit_at_once(Loan loan, const void* data, std::size_t size) {
    return at_once([&](Tail& tail) SHMQ_INLINED {
      if (!Spare(log_).is_lent_as(loan) || !append<kIsShort>(tail, data, size)) return false;
      Spare(log_).end_loan();
      return true;
    });
  }

  // Any case. `sent`, unless null, gets the message's position and sequence number.

  Step send(const void* data, std::size_t size, Look look, Record* sent = nullptr);
  // From the front, for as long as each is_short(). The first one is.
  Step send_run(std::span<const iovec> run, Look look, std::size_t& count);
  [[nodiscard]] bool is_short(const iovec& message) const {
    return message.iov_base != nullptr &&
           message.iov_len <= std::min(log_.layout.shape.max_message, kLongestCopyUnderLock);
  }
  // In a growing log the loan then needs take_pages(), with no lock held, as that may take seconds.
  Step reserve(std::size_t size, Look look, Loan& loan);
  [[nodiscard]] bool take_pages(Loan loan) const;
  // After that has failed. Step::blocked if another try may work, and else Step::none.
  Step cancel_for_lack_of_memory(Loan loan);
  // These give Step::none unless the loan is ours.
  Step commit(Loan loan, std::size_t size, Record* sent = nullptr);
  Step cancel(Loan loan);
  // A cancel that needs no lock.
  [[nodiscard]] bool abandon(Loan loan) const { return sender().abandon(loan); }

  // For work that sends nothing, and leaves a window open. Any thread may call it.
  template <class Work>
  Step with_lock(Work work) const {
    if (!log_.tail.lock.try_take(key_)) return Step::locked;
    const Unlocker unlocker(log_.tail.lock);
    return work();
  }

 private:
  static constexpr SharedGate::Word kNoMoreSends = SharedGate::kRemoved | SharedGate::kShutdown;

  [[nodiscard, gnu::always_inline]] Sender sender() const { return {log_, key_}; }

  template <bool kIsShort>
  [[gnu::always_inline]] bool append(Tail& tail, const void* data, std::size_t size) {
    if (!sender().append_in_block<kIsShort>(tail, data, size)) return false;
    add(sent_, 1);
    return true;
  }

  template <class Work>
  [[gnu::always_inline]] bool at_once(Work work) {
    if (!has_window_) return under_lock(work);
    Tail& tail = log_.tail;
    tail.window.set(Window::in_call);
    std::atomic_signal_fence(seq_cst);  // pairs with the drain in shut_down()
    if (log_.gate.has(kNoMoreSends | SharedGate::kShuttingDown) || !work(tail)) [[unlikely]] {
      tail.window.set(Window::open);
      return false;
    }
    tail.window.set(Window::open);
    return true;
  }
  template <class Work>
  [[gnu::always_inline]] bool under_lock(Work work) {
    Tail& tail = log_.tail;
    if (!tail.lock.try_take(key_)) [[unlikely]] {
      return false;
    }
    const Unlocker unlocker(tail.lock);
    // Seq_cst: a receiver that has seen a shutdown, and then the lock free, waits for no more.
    if (log_.gate.has(kNoMoreSends) || tail.owner.holder()) [[unlikely]] {
      return false;
    }
    return work(tail);
  }

  template <class Work>
  Step at_tail(SharedGate::Word turned_away_by, Work work);
  void count_send(std::size_t size, Record* sent);
  void close_window();

  const Log log_;  // a copy, which saves each access a load
  const Lock::Key key_;
  Shared<std::uint64_t>& sent_;
  const bool is_sole_;
  bool has_window_ = false;
  Loan spare_{};  // as it was when the window opened
};

// Ends the stream. `drain` returns once every store that another CPU has made is visible.
void shut_down(const Log& log, const std::function<void()>& drain);

// After a shutdown: whether a call that did not see it may still send.
bool is_anyone_sending(const Log& log);

}  // namespace shmq::queues::log
