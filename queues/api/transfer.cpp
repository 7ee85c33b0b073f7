// Sending and receiving.
#include "queues/api/handle.hpp"
#include "queues/peer/fast_path.hpp"

using namespace shmq;
using namespace shmq::api;
using queues::Peer;

namespace {

[[gnu::always_inline]] inline Peer& peer_of(shmq_queue& queue) {
  if (!queue.peer) fail_access("SHMQ_ACCESS_PEER");
  return *queue.peer;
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

}  // namespace

shmq_status shmq_send(shmq_queue* queue, const void* data, size_t size, int64_t timeout) {
  return with_handle("send to", queue, [&](shmq_queue& handle) {
    if (data == nullptr && size != 0) fail_null("data");
    return peer_of(handle).send(data, size, timeout);
  });
}

shmq_status shmq_send_batch(shmq_queue* queue, const iovec* messages, size_t count, size_t* sent,
                            int64_t timeout) {
  if (sent != nullptr) *sent = 0;
  const shmq_status status = with_handle("send to", queue, [&](shmq_queue& handle) {
    return peer_of(handle).send_batch(array_of(messages, count, "messages"), required(sent, "sent"),
                                      timeout);
  });
  return unless_any_moved(status, sent);
}

shmq_status shmq_reserve(shmq_queue* queue, size_t size, shmq_loan* loan, int64_t timeout) {
  return with_handle("send to", queue, [&](shmq_queue& handle) {
    return peer_of(handle).reserve(size, required(loan, "loan"), timeout);
  });
}

shmq_status shmq_commit(shmq_queue* queue, shmq_loan* loan, size_t size) {
  return with_handle("commit to", queue, [&](shmq_queue& handle) {
    return peer_of(handle).commit(required(loan, "loan"), size, SHMQ_FOREVER);
  });
}

shmq_status shmq_cancel(shmq_queue* queue, shmq_loan* loan) {
  return with_handle("cancel a loan of", queue, [&](shmq_queue& handle) {
    return peer_of(handle).cancel(required(loan, "loan"), Peer::kSettlingTime);
  });
}

shmq_status shmq_receive(shmq_queue* queue, void* buffer, size_t buffer_size, size_t* size,
                         int64_t timeout) {
  return with_handle("receive from", queue, [&](shmq_queue& handle) {
    return peer_of(handle).receive(array_of(static_cast<std::byte*>(buffer), buffer_size, "buffer"),
                                   required(size, "size"), timeout);
  });
}

shmq_status shmq_acquire(shmq_queue* queue, shmq_message* message, int64_t timeout) {
  return with_handle("receive from", queue, [&](shmq_queue& handle) {
    size_t got = 0;
    return peer_of(handle).acquire({&required(message, "message"), 1}, got, timeout);
  });
}

shmq_status shmq_acquire_batch(shmq_queue* queue, shmq_message* messages, size_t max, size_t* got,
                               int64_t timeout) {
  if (got != nullptr) *got = 0;
  const shmq_status status = with_handle("receive from", queue, [&](shmq_queue& handle) {
    return peer_of(handle).acquire(array_of(messages, max, "messages"), required(got, "got"),
                                   timeout);
  });
  return unless_any_moved(status, got);
}

shmq_status shmq_ack(shmq_queue* queue, shmq_message* message) {
  return with_handle("ack a message of", queue, [&](shmq_queue& handle) {
    return peer_of(handle).ack({&required(message, "message"), 1}, Peer::kSettlingTime);
  });
}

shmq_status shmq_ack_batch(shmq_queue* queue, shmq_message* messages, size_t count) {
  return with_handle("ack a message of", queue, [&](shmq_queue& handle) {
    return peer_of(handle).ack(array_of(messages, count, "messages"), Peer::kSettlingTime);
  });
}

shmq_status shmq_requeue(shmq_queue* queue, shmq_message* message) {
  return with_handle("requeue a message of", queue, [&](shmq_queue& handle) {
    return peer_of(handle).requeue(required(message, "message"));
  });
}

shmq_status shmq_set_wait_policy(shmq_queue* queue, shmq_wait_policy policy) {
  return with_handle("set the wait policy for", queue, [&](shmq_queue& handle) {
    peer_of(handle).set_wait_policy(policy);
    return SHMQ_OK;
  });
}

shmq_status shmq_descriptor(shmq_queue* queue, shmq_event event, int* descriptor) {
  return with_handle("make a descriptor for", queue, [&](shmq_queue& handle) {
    if (handle.process.inherited()) queues::fail_forked();
    if (event != SHMQ_READABLE && event != SHMQ_WRITABLE) {
      shm::fail(SHMQ_INVALID, "there is no such event. Use SHMQ_READABLE or SHMQ_WRITABLE.");
    }
    int& result = required(descriptor, "descriptor");
    result = peer_of(handle).descriptor(event == SHMQ_READABLE ? queues::kReceive : queues::kSend);
    return SHMQ_OK;
  });
}
