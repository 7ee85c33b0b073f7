// Sending and receiving.
#include "queues/api/handle.hpp"
#include "queues/peer/log_calls.hpp"
#include "queues/peer/slot_calls.hpp"
#include "shm/failure.hpp"

using namespace shmq;
using namespace shmq::api;
using queues::Peer;

namespace {

queues::LogPeer& log_peer_of(shmq_queue& queue) {
  if (queue.peer() == nullptr) fail_access("SHMQ_ACCESS_PEER");
  if (queue.log_peer) return *queue.log_peer;
  shm::fail(SHMQ_UNSUPPORTED,
            "only the algorithm log keeps track of single messages. Create the queue with --size.");
}

// A pointer may be NULL if nothing is read through it.
template <class T>
[[gnu::always_inline]] inline std::span<T> array_of(T* elements, size_t count, const char* name) {
  if (elements == nullptr && count != 0) fail_null(name);
  return {elements, count};
}

// A batch that fails after it has moved some messages has still moved them.
shmq_status unless_any_moved(shmq_status status, const size_t* moved) {
  return moved != nullptr && *moved != 0 ? SHMQ_OK : status;
}

[[gnu::always_inline]] inline bool is_log(const shmq_queue* queue) {
  return queue != nullptr && queue->log_peer;
}

// These are out of line, so that the log's usual case needs no stack frame.

[[gnu::noinline]] shmq_status send_in_any_case(shmq_queue* queue, const void* data, size_t size,
                                               int64_t timeout) {
  return with_peer("send to", queue, [&](auto& peer) SHMQ_INLINED {
    if (data == nullptr && size != 0) fail_null("data");
    return peer.send(data, size, timeout);
  });
}

[[gnu::noinline]] shmq_status reserve_in_any_case(shmq_queue* queue, size_t size, shmq_loan* loan,
                                                  int64_t timeout) {
  return with_peer("send to", queue, [&](auto& peer) SHMQ_INLINED {
    return peer.reserve(size, required(loan, "loan"), timeout);
  });
}

[[gnu::noinline]] shmq_status commit_in_any_case(shmq_queue* queue, shmq_loan* loan, size_t size) {
  return with_peer("commit to", queue, [&](auto& peer) SHMQ_INLINED {
    return peer.commit(required(loan, "loan"), size, SHMQ_FOREVER);
  });
}

[[gnu::noinline]] shmq_status receive_in_any_case(shmq_queue* queue, void* buffer,
                                                  size_t buffer_size, size_t* size,
                                                  int64_t timeout) {
  return with_peer("receive from", queue, [&](auto& peer) SHMQ_INLINED {
    return peer.receive(array_of(static_cast<std::byte*>(buffer), buffer_size, "buffer"),
                        required(size, "size"), timeout);
  });
}

[[gnu::noinline]] shmq_status acquire_in_any_case(shmq_queue* queue, shmq_message* message,
                                                  int64_t timeout) {
  return with_peer("receive from", queue, [&](auto& peer) SHMQ_INLINED {
    return peer.acquire(required(message, "message"), timeout);
  });
}

[[gnu::noinline]] shmq_status ack_in_any_case(shmq_queue* queue, shmq_message* message) {
  return with_peer("ack a message of", queue, [&](auto& peer) SHMQ_INLINED {
    return peer.ack(required(message, "message"), Peer::kSettlingTime);
  });
}

}  // namespace

shmq_status shmq_send(shmq_queue* queue, const void* data, size_t size, int64_t timeout) {
  const auto in_any_case = [=]() SHMQ_INLINED {
    return send_in_any_case(queue, data, size, timeout);
  };
  if (!is_log(queue) || data == nullptr) [[unlikely]] {
    return in_any_case();
  }
  return queue->log_peer->send_or(data, size, in_any_case);
}

shmq_status shmq_send_batch(shmq_queue* queue, const iovec* messages, size_t count, size_t* sent,
                            int64_t timeout) {
  if (sent != nullptr) *sent = 0;
  const shmq_status status = with_peer("send to", queue, [&](auto& peer) SHMQ_INLINED {
    return peer.send_batch(array_of(messages, count, "messages"), required(sent, "sent"), timeout);
  });
  return unless_any_moved(status, sent);
}

shmq_status shmq_reserve(shmq_queue* queue, size_t size, shmq_loan* loan, int64_t timeout) {
  const auto in_any_case = [=]() SHMQ_INLINED {
    return reserve_in_any_case(queue, size, loan, timeout);
  };
  if (!is_log(queue) || loan == nullptr) [[unlikely]] {
    return in_any_case();
  }
  return queue->log_peer->reserve_or(size, *loan, in_any_case);
}

shmq_status shmq_commit(shmq_queue* queue, shmq_loan* loan, size_t size) {
  const auto in_any_case = [=]() SHMQ_INLINED { return commit_in_any_case(queue, loan, size); };
  if (!is_log(queue) || loan == nullptr) [[unlikely]] {
    return in_any_case();
  }
  return queue->log_peer->commit_or(*loan, size, in_any_case);
}

shmq_status shmq_cancel(shmq_queue* queue, shmq_loan* loan) {
  return with_peer("cancel a loan of", queue, [&](auto& peer) SHMQ_INLINED {
    return peer.cancel(required(loan, "loan"), Peer::kSettlingTime);
  });
}

shmq_status shmq_send_tracked(shmq_queue* queue, const void* data, size_t size,
                              shmq_receipt* receipt, int64_t timeout) {
  return with_handle("send to", queue, [&](shmq_queue& handle) {
    if (data == nullptr && size != 0) fail_null("data");
    return log_peer_of(handle).send_tracked(data, size, required(receipt, "receipt"), timeout);
  });
}

shmq_status shmq_is_acked(shmq_queue* queue, const shmq_receipt* receipt, bool* acked) {
  return with_handle("follow a message of", queue, [&](shmq_queue& handle) {
    return log_peer_of(handle).is_acked(required(receipt, "receipt"), required(acked, "acked"));
  });
}

shmq_status shmq_receive(shmq_queue* queue, void* buffer, size_t buffer_size, size_t* size,
                         int64_t timeout) {
  const auto in_any_case = [=]() SHMQ_INLINED {
    return receive_in_any_case(queue, buffer, buffer_size, size, timeout);
  };
  if (!is_log(queue) || buffer == nullptr || size == nullptr) [[unlikely]] {
    return in_any_case();
  }
  return queue->log_peer->receive_or({static_cast<std::byte*>(buffer), buffer_size}, *size,
                                     in_any_case);
}

shmq_status shmq_acquire(shmq_queue* queue, shmq_message* message, int64_t timeout) {
  const auto in_any_case = [=]() SHMQ_INLINED {
    return acquire_in_any_case(queue, message, timeout);
  };
  if (!is_log(queue) || message == nullptr) [[unlikely]] {
    return in_any_case();
  }
  return queue->log_peer->acquire_or(*message, in_any_case);
}

shmq_status shmq_acquire_batch(shmq_queue* queue, shmq_message* messages, size_t max, size_t* got,
                               int64_t timeout) {
  if (got != nullptr) *got = 0;
  const shmq_status status = with_peer("receive from", queue, [&](auto& peer) SHMQ_INLINED {
    return peer.acquire_batch(array_of(messages, max, "messages"), required(got, "got"), timeout);
  });
  return unless_any_moved(status, got);
}

shmq_status shmq_ack(shmq_queue* queue, shmq_message* message) {
  const auto in_any_case = [=]() SHMQ_INLINED { return ack_in_any_case(queue, message); };
  if (!is_log(queue) || message == nullptr) [[unlikely]] {
    return in_any_case();
  }
  return queue->log_peer->ack_or(*message, in_any_case);
}

shmq_status shmq_ack_batch(shmq_queue* queue, shmq_message* messages, size_t count) {
  return with_peer("ack a message of", queue, [&](auto& peer) SHMQ_INLINED {
    return peer.ack_batch(array_of(messages, count, "messages"));
  });
}

shmq_status shmq_requeue(shmq_queue* queue, shmq_message* message) {
  return with_peer("requeue a message of", queue, [&](auto& peer) SHMQ_INLINED {
    return peer.requeue(required(message, "message"), Peer::kSettlingTime);
  });
}

shmq_status shmq_set_wait_policy(shmq_queue* queue, shmq_wait_policy policy) {
  return with_peer("set the wait policy for", queue, [&](auto& peer) SHMQ_INLINED {
    peer.set_wait_policy(policy);
    return SHMQ_OK;
  });
}

shmq_status shmq_descriptor(shmq_queue* queue, shmq_event event, int* descriptor) {
  const shm::NoCancel no_cancel;
  return with_peer("make a descriptor for", queue, [&](Peer& peer) {
    if (queue->process.inherited()) queues::fail_forked();
    if (event != SHMQ_READABLE && event != SHMQ_WRITABLE) {
      shm::fail(SHMQ_INVALID, "there is no such event. Use SHMQ_READABLE or SHMQ_WRITABLE.");
    }
    int& result = required(descriptor, "descriptor");
    // Whoever polls a topic must not miss what is sent before its first receive.
    if (event == SHMQ_READABLE && queue->log_peer &&
        queue->log_peer->subscribe_privately({}, kRestTimeout) != SHMQ_OK) {
      fail_busy(*queue);
    }
    result = peer.descriptor(event == SHMQ_READABLE ? queues::kReceive : queues::kSend);
    return SHMQ_OK;
  });
}
