// The one fast path of every call and every algorithm. The C API inlines it.
#pragma once

#include "queues/peer/peer.hpp"

namespace shmq::queues {

// After a loan or a message has been finished.
template <class Finished>
[[gnu::always_inline]] inline void void_token(Finished& finished) {
  finished.data = nullptr;
  finished.token[2] = 0;
}

template <Peer::CallKind kKind>
[[gnu::always_inline]] inline bool Peer::is_routine() const {
  // Acquire: pairs with the store in attend().
  const shm::Nanos due = attention_due_[static_cast<std::size_t>(kKind)].load(acquire);
  // Unsigned, so that a clock that makes no sense is like one that has run out.
  if (static_cast<std::uint64_t>(due - 1 - clock_.read()) >= Recoverer::kTick) [[unlikely]] {
    return false;
  }
  return !process_.inherited();
}

template <Peer::CallKind kKind>
[[gnu::always_inline]] inline shmq_status Peer::check_in(shm::Nanos& timeout) {
  if (is_routine<kKind>()) [[likely]] {
    return SHMQ_OK;
  }
  shm::Nanos left = timeout;
  const shmq_status status = attend(kKind, left);
  timeout = left;
  return status;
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

template <class IsEmpty, class StaysEmpty>
[[gnu::always_inline]] inline bool Peer::watch_for_reply(shm::Nanos timeout, IsEmpty is_empty,
                                                         StaysEmpty stays_empty) {
  constexpr int kWatches = 64;
  Backoff& backoff = backoffs_[kReceive];
  // Before the segment is read, which a child of fork() may not have.
  if (!backoff.is_eager() || timeout == 0 || !is_routine<CallKind::receive>()) return false;
  // Relaxed: hints.
  const std::uint64_t moved = self_.acked.load(relaxed);
  if (!backoff.has_moved_one(moved) || wait_policy() == SHMQ_WAIT_SLEEP ||
      control_.crowded.load(relaxed) != 0 || !is_empty()) {
    return false;
  }
  backoff.stall_briefly(moved);
  for (int watches = 0; watches < kWatches; ++watches) {
    // Looks with no pause between them make a round trip longer.
    shm::relax();
    if (!stays_empty()) return true;
  }
  return false;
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
