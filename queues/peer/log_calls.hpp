// The usual case of each call on a log, which the C API inlines, and what the other cases share.
#pragma once

#include "queues/peer/fast_path.hpp"
#include "queues/peer/log_peer.hpp"
#include "shm/cancellation.hpp"

namespace shmq::queues {

template <Peer::CallKind kKind, Side kSide, class Attempt>
[[gnu::always_inline]] inline shmq_status LogPeer::persist(shm::Nanos timeout, Attempt attempt) {
  return perform<kKind>(timeout, [this, attempt](const RetryBudget& budget) SHMQ_INLINED {
    const Look look = budget.is_glance() ? Look::cheap : Look::close;
    Step step = attempt(look);
    if (step == Step::done || step == Step::none) [[likely]] {
      return step;
    }
    if (step == Step::locked) keep_trying([&] { return (step = attempt(look)) != Step::locked; });
    return explain(kSide, step);
  });
}

template <class Work>
bool LogPeer::briefly_at_tail(Work work) {
  const auto attempt = [&] {
    return sending_.with_lock([&] {
      work();
      return Step::done;
    }) == Step::done;
  };
  return attempt() || keep_trying(attempt);
}

// Sending

template <bool kIsShort>
[[gnu::always_inline]] inline bool LogPeer::try_send(const void* data, std::size_t size) {
  if (size > (kIsShort ? longest_short_copy_ : longest_copy_) || !is_routine<CallKind::send>())
      [[unlikely]] {
    return false;
  }
  return sending_.send_at_once<kIsShort>(data, size);
}

[[gnu::always_inline]] inline shmq_status LogPeer::send_or(const void* data, std::size_t size,
                                                           auto otherwise) {
  if (!try_send<true>(data, size)) [[unlikely]] {
    return otherwise();
  }
  return notify_at_end(kReceive);
}

// A loan's token has the block and the size, the loan's number, and the handle. The spare block's
// has the handle's identity turned round.
inline constexpr int kLoanSizeShift = 28;

[[gnu::always_inline]] inline void LogPeer::hand_out(log::Loan lent, std::size_t size,
                                                     shmq_loan& loan) const {
  loan.data = log_.pool + lent.position;
  loan.size = size;
  loan.token[0] = size << kLoanSizeShift | lent.block;
  loan.token[1] = lent.number;
  loan.token[2] = lent.is_spare ? ~identity_ : identity_;
  loan.reserved[0] = loan.reserved[1] = loan.reserved[2] = 0;
}

[[gnu::always_inline]] inline log::Loan LogPeer::loan_of(const shmq_loan& loan) const {
  return {static_cast<log::BlockId>(loan.token[0] & ((1U << kLoanSizeShift) - 1)), loan.token[1],
          loan.token[2] == ~identity_};
}

[[gnu::always_inline]] inline shmq_status LogPeer::reserve_or(std::size_t size, shmq_loan& loan,
                                                              auto otherwise) {
  log::Loan lent;
  if (size >= spare_loan_limit_ || !is_routine<CallKind::send>() ||
      !sending_.reserve_at_once(size, lent)) [[unlikely]] {
    return otherwise();
  }
  hand_out(lent, size, loan);
  return SHMQ_OK;
}

template <bool kIsShort>
[[gnu::always_inline]] inline bool LogPeer::try_commit(shmq_loan& loan, std::size_t size) {
  const log::Loan lent = loan_of(loan);
  // Its reserve has looked at the clock. The caller may have moved `loan.data` on as it wrote.
  if (!lent.is_spare || size > loan.token[0] >> kLoanSizeShift ||
      (kIsShort && size > kLongestShortCopy) || process_.inherited() ||
      !sending_.commit_at_once<kIsShort>(lent, log_.pool + log_.first_position(lent.block), size))
      [[unlikely]] {
    return false;
  }
  void_token(loan);
  return true;
}

// The spare block is room again, so senders must hear of it too.
[[gnu::always_inline]] inline shmq_status LogPeer::after_commit() {
  const auto& wake_words = control_.wake_words;
  return wake_words[kReceive].is_armed() || wake_words[kSend].is_armed() ? tell_of_commit()
                                                                         : SHMQ_OK;
}

[[gnu::always_inline]] inline shmq_status LogPeer::commit_or(shmq_loan& loan, std::size_t size,
                                                             auto otherwise) {
  if (!try_commit<true>(loan, size)) [[unlikely]] {
    return otherwise();
  }
  return after_commit();
}

// Receiving

// A message's token has the position and the deliveries, the sequence number, and the handle and
// the stride.
inline constexpr int kDeliveriesShift = 40;
inline constexpr std::uint64_t kStrideBits = UINT32_MAX;
inline constexpr std::uint64_t kStrideGrain = 16;

// The fields that differ between the messages of a run.
[[gnu::always_inline]] inline void LogPeer::point_at(const log::Delivery& delivery,
                                                     shmq_message& message) const {
  message.data = receiving_.receiver().payload(delivery);
  message.size = delivery.size;
  message.token[0] = std::uint64_t{delivery.deliveries} << kDeliveriesShift | delivery.position;
  message.token[1] = message.sequence = delivery.sequence;
  message.token[2] = token_base_ | delivery.stride / kStrideGrain;
}

[[gnu::always_inline]] inline void LogPeer::hand_out(const log::Delivery& delivery,
                                                     shmq_message& message) const {
  point_at(delivery, message);
  message.deliveries = delivery.deliveries;
  message.missed = 0;
}

[[gnu::always_inline]] inline bool LogPeer::read_token(const shmq_message& message,
                                                       log::Delivery& delivery) const {
  delivery.position = message.token[0] & ((std::uint64_t{1} << kDeliveriesShift) - 1);
  delivery.deliveries = static_cast<std::uint32_t>(message.token[0] >> kDeliveriesShift);
  delivery.sequence = message.token[1];
  delivery.stride = (message.token[2] & kStrideBits) * kStrideGrain;
  return (message.token[2] ^ token_base_) - 1 < kStrideBits;
}

// The position is out of range unless it is a first delivery.
[[gnu::always_inline]] inline bool LogPeer::read_plain_token(const shmq_message& message,
                                                             log::Record& record) const {
  const std::uint64_t grains = message.token[2] ^ token_base_;
  record.position = message.token[0] ^ (std::uint64_t{1} << kDeliveriesShift);
  record.sequence = message.token[1];
  record.stride = grains * kStrideGrain;
  return grains - 1 < kStrideBits;
}

template <class Work>
[[gnu::always_inline]] inline void LogPeer::settle(Work work) {
  while (!receiving_.settle(shm::is_only_thread(), work)) [[unlikely]] {
    // The other thread waits for nothing meanwhile, but may need our CPU.
    if (keep_trying([this] { return !receiving_.is_settling(); })) continue;
    const shm::NoCancel no_cancel;
    shm::sleep_for(20 * shm::kMicrosecond);
  }
}

// max_messages counts only those that wait.
[[gnu::always_inline]] inline shmq_status LogPeer::after_acquire() {
  if (log_.layout.shape.max_messages != 0) [[unlikely]] {
    return notify_at_end(kSend);
  }
  return SHMQ_OK;
}

[[gnu::always_inline]] inline shmq_status LogPeer::after_ack(log::Sequence sequence,
                                                             std::uint64_t bytes) {
  const Control& control = control_;
  if (control.wake_words[kSend].is_armed() || control.gate.has(Gate::kShutdown) ||
      log_.layout.shape.grows) [[unlikely]] {
    return tell_of_ack(sequence, bytes);
  }
  return SHMQ_OK;
}

template <bool kIsShort>
[[gnu::always_inline]] inline shmq_status LogPeer::copy_out_or(std::span<std::byte> buffer,
                                                               std::size_t& size, auto otherwise) {
  log::Record copied;
  const auto copy = [&](const log::Record& record) SHMQ_INLINED {
    const std::byte* payload = receiving_.receiver().payload(record);
    kIsShort ? copy_short(buffer.data(), payload, record.size)
             : copy_message(buffer.data(), payload, record.size);
    size = record.size;
    copied = record;
  };
  if (buffer.size() < shortest_buffer_ || !is_routine<CallKind::receive>()) [[unlikely]] {
    return otherwise();
  }
  const std::size_t longest =
      std::min(kIsShort ? longest_short_copy_ : longest_copy_, buffer.size());
  const bool is_in_run = receiving_.keeps_run();
  if (!receiving_.receive_at_once(longest, copy)) [[unlikely]] {
    return otherwise();
  }
  return is_in_run ? SHMQ_OK : after_ack(copied.sequence, copied.stride);
}

[[gnu::always_inline]] inline shmq_status LogPeer::receive_or(std::span<std::byte> buffer,
                                                              std::size_t& size, auto otherwise) {
  return copy_out_or<true>(buffer, size, otherwise);
}

[[gnu::always_inline]] inline shmq_status LogPeer::acquire_or(shmq_message& message,
                                                              auto otherwise) {
  const auto take = [&](const log::Delivery& delivery)
                        SHMQ_INLINED { hand_out(delivery, message); };
  if (!is_routine<CallKind::receive>()) [[unlikely]] {
    return otherwise();
  }
  const bool is_in_run = receiving_.keeps_run();
  if (!receiving_.acquire_at_once(take)) [[unlikely]] {
    return otherwise();
  }
  return is_in_run ? SHMQ_OK : after_acquire();
}

[[gnu::always_inline]] inline shmq_status LogPeer::ack_or(shmq_message& message, auto otherwise) {
  log::Record record;
  if (!read_plain_token(message, record)) [[unlikely]] {
    return otherwise();
  }
  // Its acquire has looked at the clock.
  if (receiving_.keeps_run() && !process_.inherited() && receiving_.ack_in_run(record.sequence)) {
    void_token(message);
    return SHMQ_OK;
  }
  if (!is_routine<CallKind::settle>()) [[unlikely]] {
    return otherwise();
  }
  bool is_acked = false;
  receiving_.settle(shm::is_only_thread(), [&]() SHMQ_INLINED {
    log::Load acked(0);
    is_acked = receiving_.ack_plain(record, acked);
    if (is_acked) receiving_.release(acked);
  });
  if (!is_acked) [[unlikely]] {
    return otherwise();
  }
  void_token(message);
  return after_ack(record.sequence, record.stride);
}

}  // namespace shmq::queues
