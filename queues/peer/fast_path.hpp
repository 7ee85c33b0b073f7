// The one fast path of every call and every algorithm. The C API inlines it.
#pragma once

#include "queues/peer/peer.hpp"

// For a lambda, which C++20 gives no place for [[gnu::always_inline]].
#define SHMQ_INLINED __attribute__((always_inline))

namespace shmq::queues {

// After a loan or a message has been finished.
template <class Finished>
[[gnu::always_inline]] inline void void_token(Finished& finished) {
  finished.data = nullptr;
  finished.token[2] = 0;
}

template <Peer::CallKind kKind>
[[gnu::always_inline]] inline shmq_status Peer::check_in(shm::Nanos& timeout) {
  // A commit or an ack usually follows the call that gave it its work, and one look does for both.
  const bool has_just_looked = !starts_work(kKind) && has_just_looked_.load(relaxed);
  has_just_looked_.store(starts_work(kKind), relaxed);
  // Acquire: pairs with the store in attend().
  if ((!has_just_looked &&
       shm::coarse_now() >= attention_due_[static_cast<std::size_t>(kKind)].load(acquire)) ||
      process_.inherited()) [[unlikely]] {
    shm::Nanos left = timeout;
    const shmq_status status = attend(kKind, left);
    timeout = left;
    return status;
  }
  return SHMQ_OK;
}

template <Peer::CallKind kKind, class Attempt>
[[gnu::always_inline]] inline shmq_status Peer::perform(shm::Nanos timeout, Attempt attempt) {
  if (const shmq_status status = check_in<kKind>(timeout); status != SHMQ_OK) return status;
  RetryBudget budget(control_, timeout == 0 ? Effort::thorough : Effort::glance);
  const Step step = attempt(budget);
  if (step == Step::done) [[likely]] {
    return SHMQ_OK;
  }
  // A copy, so that the first attempt's own can stay in registers.
  Attempt again = attempt;
  return stall(kKind, timeout, step, budget.has_run_out(),
               {&again, [](void* erased, RetryBudget& renewed) {
                  return (*static_cast<Attempt*>(erased))(renewed);
                }});
}

// The pauses grow, so that the one who has it gets through a run of calls undisturbed.
template <class Try>
[[gnu::noinline]] bool Peer::keep_trying(Try try_once) const {
  // Relaxed: a hint. In a crowd, the one who has it may be waiting for our CPU.
  const int longest = control_.crowded.load(relaxed) != 0 ? 16 : 512;
  for (int pauses = 4; pauses <= longest; pauses *= 2) {
    for (int i = 0; i < pauses; ++i) shm::relax();
    if (try_once()) return true;
  }
  return false;
}

}  // namespace shmq::queues
