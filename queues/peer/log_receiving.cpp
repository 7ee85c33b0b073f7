// The other calls that receive from a log.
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

shmq_status LogPeer::acquire_batch(std::span<shmq_message> messages, std::size_t& got,
                                   shm::Nanos timeout) {
  for (bool is_drained = false; got < messages.size() && !is_drained; timeout = 0) {
    // Others get the lock between runs.
    const auto run = messages.subspan(got, std::min(messages.size() - got, kLongestRun));
    const shmq_status status = at_head<CallKind::receive>(timeout, [this, run, &got, &is_drained] {
      Step step = Step::done;
      std::size_t count = 0;
      for (log::Record record; count < run.size(); ++count) {
        if (receiver_.find_plain(record)) [[likely]] {
          receiver_.hold(record);
          add(self_.acked, 1);
          hand_out(record, 1, run[count]);
        } else if (step = acquire_any(run[count], SIZE_MAX); step != Step::done) {
          break;
        }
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

shmq_status LogPeer::ack_batch(std::span<shmq_message> messages) {
  shm::Nanos timeout = 0;
  check_in<CallKind::settle>(timeout);
  std::uint64_t load = 0;
  log::Sequence lowest = UINT64_MAX;
  for (shmq_message& message : messages) {
    log::Delivery delivery;
    if (!read_token(message, delivery) || !receiver_.ack(delivery)) continue;
    load += log::Load::of_one(delivery.stride).word();
    lowest = std::min(lowest, delivery.sequence);
    void_token(message);
  }
  const log::Load acked(load);
  if (acked.count() != 0) {
    receiver_.release(acked);
    after_ack(lowest, acked.bytes());
  }
  if (acked.count() != messages.size()) fail_not_ours("message");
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
