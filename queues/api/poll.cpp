// Polling. A visit is the caller's code, so it runs outside the library's error handling, and an
// exception or a thread's cancellation passes through here on its way out.
#include "queues/api/handle.hpp"

using namespace shmq;
using namespace shmq::api;

shmq_status shmq_poll(shmq_queue* queue, shmq_verdict (*visit)(const shmq_message*, void*),
                      void* context, size_t max, size_t* got, int64_t timeout) {
  for (*got = 0; *got < max; timeout = 0) {
    shmq_message message;
    if (const shmq_status status = shmq_acquire(queue, &message, timeout); status != SHMQ_OK) {
      return *got != 0 ? SHMQ_OK : status;
    }
    const shmq_verdict verdict = visit(&message, context);
    ++*got;
    if (verdict < SHMQ_HOLD) {
      (verdict & SHMQ_REQUEUE) != 0 ? shmq_requeue(queue, &message) : shmq_ack(queue, &message);
    }
    if ((verdict & SHMQ_ACK_AND_STOP) != 0) break;
  }
  return SHMQ_OK;
}
