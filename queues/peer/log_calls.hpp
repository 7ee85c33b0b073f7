// The calls on a log that the C API inlines.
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
    log::Lock& lock = receiver_.subscription().lock;
    if (!take(lock)) return Step::blocked;
    const log::Unlocker unlocker(lock);
    if (control_.gate.has(turned_away_by(kKind))) [[unlikely]] {
      return Step::blocked;
    }
    if (kKind == CallKind::receive && receiver_.has_ended()) [[unlikely]] {
      if (log_.layout.is_topic()) fail_unsubscribed();
      return Step::damaged;
    }
    return operation();
  });
}

[[gnu::always_inline]] inline shmq_status LogPeer::send(const void* data, std::size_t size,
                                                        shm::Nanos timeout) {
  if (size > longest_copy_) [[unlikely]] {
    return send_by_loan(data, size, timeout, nullptr);
  }
  const shmq_status status =
      at_tail<CallKind::send>(timeout, [this, data, size](Look look) SHMQ_INLINED {
        const Step step = sender().append(data, size, look);
        if (step == Step::done) add(self_.sent, 1);
        return step;
      });
  if (status == SHMQ_OK) notify(kReceive);
  return status;
}

// A token has the position and the deliveries, the sequence number, and the handle.
inline constexpr int kDeliveriesShift = 40;

[[gnu::always_inline]] inline void LogPeer::hand_out(const log::Record& record,
                                                     std::uint32_t deliveries,
                                                     shmq_message& message) const {
  message.data = log_.pool + record.position;
  message.size = record.size;
  message.deliveries = deliveries;
  message.token[0] = std::uint64_t{deliveries} << kDeliveriesShift | record.position;
  message.token[1] = message.sequence = record.sequence;
  message.token[2] = identity_;
  message.missed = 0;
}

[[gnu::always_inline]] inline bool LogPeer::read_token(const shmq_message& message,
                                                       log::Delivery& delivery) const {
  delivery.position = message.token[0] & ((std::uint64_t{1} << kDeliveriesShift) - 1);
  delivery.deliveries = static_cast<std::uint32_t>(message.token[0] >> kDeliveriesShift);
  delivery.sequence = message.token[1];
  return message.token[2] == identity_;
}

// max_messages counts only those that wait.
[[gnu::always_inline]] inline void LogPeer::after_acquire() {
  if (log_.layout.shape.max_messages != 0) notify(kSend);
}

[[gnu::always_inline]] inline void LogPeer::after_ack(log::Sequence sequence, std::uint64_t bytes) {
  constexpr std::uint64_t kBytesBetweenLooks = 1 << 20;
  // Room comes a block at a time, so most acks are nothing to wake a sender for.
  if (control_.wake_words[kSend].is_armed() && receiver_.may_have_made_room(sequence)) {
    notify(kSend);
  }
  notify_if_shut_down();
  if (log_.layout.shape.grows) {
    const std::uint64_t done = bytes_done_.load(relaxed) + bytes;
    bytes_done_.store(done, relaxed);
    if (done >= kBytesBetweenLooks) give_back_memory();
  }
}

[[gnu::always_inline]] inline shmq_status LogPeer::receive(std::span<std::byte> buffer,
                                                           std::size_t& size, shm::Nanos timeout) {
  if (buffer.size() < shortest_buffer_) fail_short_buffer(buffer.size());
  shmq_message held;
  log::Record record;
  bool is_copied = false;
  const shmq_status status = at_head<CallKind::receive>(timeout, [&, buffer]() SHMQ_INLINED {
    if (!receiver_.find_plain(record) || record.size > std::min(buffer.size(), longest_copy_))
        [[unlikely]] {
      return acquire_any(held, buffer.size());
    }
    copy_message(buffer.data(), log_.pool + record.position, record.size);
    receiver_.pass(record);
    add(self_.acked, 1);
    is_copied = true;
    return Step::done;
  });
  if (status != SHMQ_OK) return status;
  if (!is_copied) [[unlikely]] {
    return finish_receive(held, buffer, size);
  }
  size = record.size;
  after_ack(record.sequence, record.stride);
  return SHMQ_OK;
}

[[gnu::always_inline]] inline shmq_status LogPeer::acquire(shmq_message& message,
                                                           shm::Nanos timeout) {
  const shmq_status status = at_head<CallKind::receive>(timeout, [this, &message]() SHMQ_INLINED {
    log::Record record;
    if (!receiver_.find_plain(record)) [[unlikely]] {
      return acquire_any(message, SIZE_MAX);
    }
    receiver_.hold(record);
    add(self_.acked, 1);
    hand_out(record, 1, message);
    return Step::done;
  });
  if (status == SHMQ_OK) after_acquire();
  return status;
}

[[gnu::always_inline]] inline shmq_status LogPeer::ack(shmq_message& message, shm::Nanos timeout) {
  log::Delivery delivery;
  if (!read_token(message, delivery)) fail_not_ours("message");
  check_in<CallKind::settle>(timeout);
  if (!receiver_.ack(delivery)) fail_not_ours("message");
  receiver_.release(log::Load::of_one(delivery.stride));
  void_token(message);
  after_ack(delivery.sequence, delivery.stride);
  return SHMQ_OK;
}

}  // namespace shmq::queues
