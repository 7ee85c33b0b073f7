// Receiving from a log, in every case.
#include <cstring>
#include <string>

#include "queues/peer/log_calls.hpp"
#include "shm/failure.hpp"

namespace shmq::queues {

Step LogPeer::acquire_any(shmq_message& message, std::size_t longest) {
  log::Delivery delivery;
  if (const Step step = receiver_.find(delivery); step != Step::done) return step;
  if (delivery.size > longest) {
    message.size = delivery.size;
    return Step::done;
  }
  receiver_.hold_any(delivery);
  add(self_.acked, 1);
  hand_out(delivery, delivery.deliveries, message);
  message.missed = receiver_.tell_losses();
  return Step::done;
}

shmq_status LogPeer::finish_receive(shmq_message& message, std::span<std::byte> buffer,
                                    std::size_t& size) {
  size = message.size;
  if (size > buffer.size()) {
    shm::fail(SHMQ_TOO_LARGE, "the buffer has " + std::to_string(buffer.size()) +
                                  " bytes, and the next message has " + std::to_string(size) +
                                  ". Call again with a longer one, or use shmq_acquire().");
  }
  copy_message(buffer.data(), message.data, size);
  return ack(message, 0);
}

std::size_t LogPeer::hold_run(std::span<shmq_message> run) {
  shmq_message* next = run.data();
  const std::size_t count = receiver_.hold_run(
      run.size(), [&](const log::Record& record) SHMQ_INLINED { hand_out(record, 1, *next++); });
  add(self_.acked, count);
  return count;
}

void LogPeer::tell_of_ack(log::Sequence sequence, std::uint64_t bytes) {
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

[[gnu::always_inline]] inline bool LogPeer::has_reply_come(shm::Nanos timeout) {
  return watch_for_reply(timeout, [this] { return stays_empty(); });
}

shmq_status LogPeer::receive(std::span<std::byte> buffer, std::size_t& size, shm::Nanos timeout) {
  if (buffer.size() < shortest_buffer_) fail_short_buffer(buffer.size());
  if (has_reply_come(timeout) && receive_at_once(buffer, size)) return SHMQ_OK;
  shmq_message held;
  log::Record record;
  bool is_copied = false;
  const shmq_status status = at_head<CallKind::receive>(timeout, [&, buffer]() {
    log::Subscription& head = receiver_.subscription();
    if (!receiver_.find_plain(head, std::min(buffer.size(), longest_copy_), record)) [[unlikely]] {
      return acquire_any(held, buffer.size());
    }
    receiver_.prefetch_after(record);
    copy_message(buffer.data(), receiver_.payload(record), record.size);
    receiver_.pass(head, record);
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

shmq_status LogPeer::acquire(shmq_message& message, shm::Nanos timeout) {
  if (has_reply_come(timeout) && acquire_at_once(message)) return SHMQ_OK;
  const shmq_status status = at_head<CallKind::receive>(timeout, [this, &message] {
    return hold_run({&message, 1}) != 0 ? Step::done : acquire_any(message, SIZE_MAX);
  });
  if (status == SHMQ_OK) after_acquire();
  return status;
}

shmq_status LogPeer::acquire_batch(std::span<shmq_message> messages, std::size_t& got,
                                   shm::Nanos timeout) {
  for (bool is_drained = false; got < messages.size() && !is_drained; timeout = 0) {
    // Others get the lock between runs.
    const auto run = messages.subspan(got, std::min(messages.size() - got, kLongestRun));
    const shmq_status status = at_head<CallKind::receive>(timeout, [this, run, &got, &is_drained] {
      Step step = Step::done;
      std::size_t count = 0;
      for (; count < run.size(); ++count) {
        count += hold_run(run.subspan(count));
        if (count == run.size()) break;
        step = acquire_any(run[count], SIZE_MAX);
        if (step != Step::done) break;
      }
      got += count;
      is_drained = count < run.size();
      return count != 0 ? Step::done : step;
    });
    if (status != SHMQ_OK) return got != 0 ? SHMQ_OK : status;
    after_acquire();
  }
  return SHMQ_OK;
}

std::uint64_t LogPeer::ack_any(const shmq_message& message) const {
  log::Delivery delivery;
  const bool is_ours = read_token(message, delivery) && delivery.stride != 0 &&
                       receiver_.ack(delivery, shm::is_only_thread());
  return is_ours ? delivery.stride : 0;
}

shmq_status LogPeer::ack(shmq_message& message, shm::Nanos /*timeout*/) {
  return ack_batch({&message, 1});
}

shmq_status LogPeer::ack_batch(std::span<shmq_message> messages) {
  shm::Nanos timeout = 0;
  check_in<CallKind::settle>(timeout);
  const bool is_only_thread = shm::is_only_thread();
  std::uint64_t count = 0;
  std::uint64_t bytes = 0;
  log::Sequence lowest = UINT64_MAX;
  for (shmq_message& message : messages) {
    std::uint64_t stride = ack_plain(message, is_only_thread);
    if (stride == 0) [[unlikely]] {
      stride = ack_any(message);
      if (stride == 0) continue;
    }
    ++count;
    bytes += stride;
    lowest = std::min(lowest, message.token[1]);
    void_token(message);
  }
  if (count != 0) {
    receiver_.release(log::Load::of(count, bytes));
    after_ack(lowest, bytes);
  }
  if (count != messages.size()) fail_not_ours("message");
  return SHMQ_OK;
}

shmq_status LogPeer::requeue(shmq_message& message) {
  log::Delivery delivery;
  if (!read_token(message, delivery)) fail_not_ours("message");
  const shmq_status status = at_head<CallKind::settle>(kSettlingTime, [&] {
    if (!receiver_.requeue(delivery)) fail_not_ours("message");
    return Step::done;
  });
  if (status != SHMQ_OK && !receiver_.abandon(delivery)) fail_not_ours("message");
  void_token(message);
  notify(kReceive);
  // Senders may discard it now.
  if (!receiver_.subscription().life().holds_senders()) notify(kSend);
  return control_.gate.has(Gate::kRemoved) ? SHMQ_REMOVED : SHMQ_OK;
}

void LogPeer::fail_unsubscribed() {
  shm::fail(SHMQ_REMOVED,
            "this handle's subscription has been removed. Make it again (qtool subscribe), and "
            "open a new handle.");
}

}  // namespace shmq::queues
