// The usual case of each call on a log, which the C API inlines, and what the other cases share.
#pragma once

#include "queues/peer/fast_path.hpp"
#include "queues/peer/log_peer.hpp"

namespace shmq::queues {

[[gnu::always_inline]] inline bool LogPeer::take(log::Lock& lock) const {
  if (lock.try_take(key_)) [[likely]] {
    return true;
  }
  return keep_trying([this, &lock] { return lock.try_take(key_); });
}

template <Peer::CallKind kKind, class Operation>
[[gnu::always_inline]] inline shmq_status LogPeer::at_tail(shm::Nanos timeout,
                                                           Operation operation) {
  return perform<kKind>(timeout, [this, operation](const RetryBudget& budget) SHMQ_INLINED {
    if (!take(log_.tail.lock)) return Step::blocked;
    const log::Unlocker unlocker(log_.tail.lock);
    // Seq_cst: a receiver that has seen a shutdown, and then the lock free, waits for no more.
    if (control_.gate.has(turned_away_by(kKind))) [[unlikely]] {
      return Step::blocked;
    }
    return operation(budget.is_glance() ? Look::cheap : Look::close);
  });
}

template <Peer::CallKind kKind, class Operation>
[[gnu::always_inline]] inline shmq_status LogPeer::at_head(shm::Nanos timeout,
                                                           Operation operation) {
  return perform<kKind>(timeout, [this, operation](const RetryBudget& /*budget*/) SHMQ_INLINED {
    log::Subscription& head = receiver_.subscription();
    if (!take(head.lock)) return Step::blocked;
    const log::Unlocker unlocker(head.lock);
    if (control_.gate.has(turned_away_by(kKind))) [[unlikely]] {
      return Step::blocked;
    }
    if (kKind == CallKind::receive && receiver_.has_ended(head)) [[unlikely]] {
      if (log_.layout.is_topic()) fail_unsubscribed();
      return Step::damaged;
    }
    return operation();
  });
}

[[gnu::always_inline]] inline bool LogPeer::send_at_once(const void* data, std::size_t size) {
  if (size > longest_short_copy_ || !is_routine<CallKind::send>()) [[unlikely]] {
    return false;
  }
  log::Tail& tail = log_.tail;
  if (!tail.lock.try_take(key_)) [[unlikely]] {
    return false;
  }
  {
    const log::Unlocker unlocker(tail.lock);
    if (control_.gate.has(turned_away_by(CallKind::send)) ||
        !sender().append_short(tail, data, size)) [[unlikely]] {
      return false;
    }
    add(self_.sent, 1);
  }
  notify(kReceive);
  return true;
}

// A token has the position and the deliveries, the sequence number, and the handle and the stride.
inline constexpr int kDeliveriesShift = 40;
inline constexpr std::uint64_t kStrideBits = UINT32_MAX;
inline constexpr std::uint64_t kStrideGrain = 16;

[[gnu::always_inline]] inline void LogPeer::hand_out(const log::Record& record,
                                                     std::uint32_t deliveries,
                                                     shmq_message& message) const {
  message.data = receiver_.payload(record);
  message.size = record.size;
  message.deliveries = deliveries;
  message.token[0] = std::uint64_t{deliveries} << kDeliveriesShift | record.position;
  message.token[1] = message.sequence = record.sequence;
  message.token[2] = token_base_ | record.stride / kStrideGrain;
  message.missed = 0;
}

[[gnu::always_inline]] inline bool LogPeer::read_token(const shmq_message& message,
                                                       log::Delivery& delivery) const {
  delivery.position = message.token[0] & ((std::uint64_t{1} << kDeliveriesShift) - 1);
  delivery.deliveries = static_cast<std::uint32_t>(message.token[0] >> kDeliveriesShift);
  delivery.sequence = message.token[1];
  delivery.stride = (message.token[2] & kStrideBits) * kStrideGrain;
  return (message.token[2] ^ token_base_) <= kStrideBits;
}

// Clears the hold of a first delivery, and gives its stride. Or else 0, and it has done nothing.
[[gnu::always_inline]] inline std::uint64_t LogPeer::ack_plain(const shmq_message& message,
                                                               bool is_only_thread) const {
  // Each is out of range if the high part of its word is another.
  const log::Position position = message.token[0] ^ (std::uint64_t{1} << kDeliveriesShift);
  const std::uint64_t grains = message.token[2] ^ token_base_;
  if (grains - 1 >= kStrideBits || !receiver_.ack_plain(position, message.token[1], is_only_thread))
      [[unlikely]] {
    return 0;
  }
  return grains * kStrideGrain;
}

// max_messages counts only those that wait.
[[gnu::always_inline]] inline void LogPeer::after_acquire() {
  if (log_.layout.shape.max_messages != 0) [[unlikely]] {
    notify(kSend);
  }
}

[[gnu::always_inline]] inline void LogPeer::after_ack(log::Sequence sequence, std::uint64_t bytes) {
  if (control_.wake_words[kSend].is_armed() || control_.gate.has(Gate::kShutdown) ||
      log_.layout.shape.grows) [[unlikely]] {
    tell_of_ack(sequence, bytes);
  }
}

[[gnu::always_inline]] inline bool LogPeer::receive_at_once(std::span<std::byte> buffer,
                                                            std::size_t& size) {
  if (buffer.size() < shortest_buffer_ || !is_routine<CallKind::receive>()) [[unlikely]] {
    return false;
  }
  log::Subscription& head = receiver_.subscription();
  if (!head.lock.try_take(key_)) [[unlikely]] {
    return false;
  }
  log::Record record;
  {
    const log::Unlocker unlocker(head.lock);
    // After a shutdown, this may be the last message, which other receivers must hear of.
    if (control_.gate.has(Gate::kRemoved | Gate::kShutdown) || receiver_.has_ended(head) ||
        !receiver_.find_plain(head, longest_short_copy_, record) || record.size > buffer.size())
        [[unlikely]] {
      return false;
    }
    size = record.size;
    if (record.size > 2 * kCacheLine) [[unlikely]] {
      receiver_.prefetch_after(record);
    }
    copy_short(buffer.data(), receiver_.payload(record), record.size);
    receiver_.pass(head, record);
    add(self_.acked, 1);
  }
  if (control_.wake_words[kSend].is_armed() || log_.layout.shape.grows) [[unlikely]] {
    tell_of_ack(record.sequence, record.stride);
  }
  return true;
}

[[gnu::always_inline]] inline bool LogPeer::acquire_at_once(shmq_message& message) {
  if (!is_routine<CallKind::receive>()) [[unlikely]] {
    return false;
  }
  log::Subscription& head = receiver_.subscription();
  if (!head.lock.try_take(key_)) [[unlikely]] {
    return false;
  }
  {
    const log::Unlocker unlocker(head.lock);
    log::Record record;
    if (control_.gate.has(turned_away_by(CallKind::receive)) || receiver_.has_ended(head) ||
        !receiver_.find_plain(head, log_.layout.shape.max_message, record) ||
        !receiver_.is_prepared_to_hold(head)) [[unlikely]] {
      return false;
    }
    hand_out(record, 1, message);
    receiver_.hold(head, record);
    add(self_.acked, 1);
  }
  after_acquire();
  return true;
}

[[gnu::always_inline]] inline bool LogPeer::ack_at_once(shmq_message& message) {
  if (!is_routine<CallKind::settle>()) [[unlikely]] {
    return false;
  }
  const std::uint64_t stride = ack_plain(message, shm::is_only_thread());
  if (stride == 0) [[unlikely]] {
    return false;
  }
  receiver_.release(log::Load::of_one(stride));
  void_token(message);
  after_ack(message.token[1], stride);
  return true;
}

}  // namespace shmq::queues
