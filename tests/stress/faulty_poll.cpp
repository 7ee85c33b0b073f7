// Preloaded in place of the library's shmq_poll, with the fault that $FAULT names.
#include <shmq/shmq.h>

#include <cstdlib>
#include <deque>
#include <string_view>

namespace {

bool has(std::string_view fault) {
  const char* chosen = std::getenv("FAULT");
  return chosen != nullptr && chosen == fault;
}

void settle(shmq_queue* queue, shmq_message& message, shmq_verdict verdict) {
  if (verdict >= SHMQ_HOLD) return;
  (verdict & SHMQ_REQUEUE) != 0 ? shmq_requeue(queue, &message) : shmq_ack(queue, &message);
}

}  // namespace

shmq_status shmq_poll(shmq_queue* queue, shmq_verdict (*visit)(const shmq_message*, void*),
                      void* context, size_t max, size_t* got, int64_t timeout) {
  std::deque<shmq_message> taken;
  std::deque<shmq_message> unacked;
  shmq_status status = SHMQ_OK;
  for (*got = 0; *got < max; timeout = 0) {
    // It holds its whole run, so a death or a stop charges each message a delivery.
    const size_t ahead = has("holds its run") ? max - *got : 1;
    for (shmq_message next; taken.size() < ahead; timeout = 0) {
      status = shmq_acquire(queue, &next, timeout);
      if (status != SHMQ_OK) break;
      taken.push_back(next);
    }
    if (taken.empty()) break;
    const shmq_verdict verdict = visit(&taken.front(), context);
    ++*got;
    if (has("acks late") && verdict == SHMQ_ACK) {
      unacked.push_back(taken.front());
    } else {
      settle(queue, taken.front(), verdict);
    }
    taken.pop_front();
    if ((verdict & SHMQ_ACK_AND_STOP) != 0 && !has("never stops")) break;
  }
  for (shmq_message& message : unacked) shmq_ack(queue, &message);
  for (shmq_message& message : taken) shmq_requeue(queue, &message);
  if (*got == 0) return status;
  if (has("miscounts")) --*got;
  return SHMQ_OK;
}
