// Polling: acquire, visit and settle in a loop, which on a log of format 3 goes through runs. A
// visit is the caller's code, so it runs outside the library's error handling, and an exception or
// a thread's cancellation passes through here on its way out.
#include <algorithm>
#include <string>

#include "queues/api/handle.hpp"
#include "queues/peer/log_calls.hpp"
#include "queues/peer/slot_calls.hpp"
#include "shm/failure.hpp"

namespace shmq::api {
namespace {

constexpr const char* kAction = "poll";

class Poll {
 public:
  Poll(shmq_queue& queue, std::size_t most) : queue_(queue), most_(most) {}
  Poll(const Poll&) = delete;
  Poll& operator=(const Poll&) = delete;
  ~Poll() {
    if (is_in_visit_) requeue();
    if (runs_ != nullptr) attempt([&] { runs_->return_run(); });
  }

  shmq_status run(queues::LogPeer::Visit visit, void* context, std::size_t& got,
                  shm::Nanos timeout) {
    if (const shmq_status status = borrow_run(timeout); status != SHMQ_OK) return status;
    for (; got < most_; timeout = 0) {
      if (got != 0 && runs_ != nullptr && runs_->has_nothing_for_poll()) break;
      if (const shmq_status status = acquire(most_ - got, timeout); status != SHMQ_OK) {
        return got != 0 ? SHMQ_OK : status;
      }
      is_in_visit_ = true;
      unsigned verdict = 0;
      if (runs_ != nullptr) {
        verdict = runs_->visit_run(message_, visit, context, most_ - got, got);
      } else {
        verdict = visit(&message_, context);
        ++got;
      }
      is_in_visit_ = false;
      if (const shmq_status status = settle(verdict, got); status != SHMQ_OK) return status;
      if ((verdict & SHMQ_ACK_AND_STOP) != 0) break;
    }
    return SHMQ_OK;
  }

 private:
  shmq_status attempt(auto work) {
    return with_handle(kAction, &queue_, [&](shmq_queue& /*handle*/) {
      work();
      return SHMQ_OK;
    });
  }

  shmq_status borrow_run(shm::Nanos& timeout) {
    if (!queue_.log_peer || most_ < 2) return SHMQ_OK;
    return with_handle(kAction, &queue_, [&](shmq_queue& handle) {
      bool has_run = false;
      const shmq_status status = handle.log_peer->borrow_run(has_run, timeout);
      if (has_run) runs_ = &*handle.log_peer;
      return status;
    });
  }

  shmq_status acquire(std::size_t most, shm::Nanos timeout) {
    if (runs_ == nullptr) return shmq_acquire(&queue_, &message_, timeout);
    return with_handle(kAction, &queue_, [&](shmq_queue& /*handle*/) {
      return runs_->acquire_from_run(message_, most, timeout);
    });
  }

  // The poll's deadline leaves no time to wait for a stopped peer.
  shmq_status requeue() {
    const shm::Nanos start = shm::now();
    const shmq_status status =
        with_peer(kAction, &queue_, [&](auto& peer) { return peer.requeue(message_, 0); });
    // Each further one would be held up as long.
    if (shm::now() - start > queues::Repair::kGrace) most_ = 0;
    return status;
  }
  shmq_status ack() {
    if (queue_.log_peer) return shmq_ack(&queue_, &message_);
    return with_handle(kAction, &queue_,
                       [&](shmq_queue& handle) { return handle.slot_peer->ack(message_, 0); });
  }

  // A message that its visit has settled already is left as it is.
  shmq_status settle(unsigned verdict, std::size_t got) {
    if (queue_.process.inherited()) return attempt(queues::fail_forked);
    shmq_status status = SHMQ_OK;
    switch (verdict & ~unsigned{SHMQ_ACK_AND_STOP}) {
      case SHMQ_ACK:
        status = ack();
        break;
      case SHMQ_REQUEUE:
        stop_before_requeued(got);
        status = requeue();
        break;
      case SHMQ_HOLD:
        if (runs_ != nullptr) status = attempt([&] { runs_->keep_in_hand(); });
        break;
      default:
        requeue();
        return attempt([&] {
          shm::fail(SHMQ_INVALID, "a visit returned " + std::to_string(static_cast<int>(verdict)) +
                                      ", so its message was requeued. Return a shmq_verdict.");
        });
    }
    if (status != SHMQ_INVALID) return status;
    // It may have been requeued.
    stop_before_requeued(got);
    return SHMQ_OK;
  }

  // Or a message that is always requeued would keep the poll going until `most`.
  void stop_before_requeued(std::size_t got) {
    if (std::exchange(has_requeued_, true) || got >= most_) return;
    const auto own = queue_.subscription();
    const std::int64_t waiting =
        queue_.mapped.totals(own ? std::optional(own->index) : std::nullopt).depth();
    most_ =
        got + std::min(most_ - got, static_cast<std::size_t>(std::max<std::int64_t>(waiting, 0)));
  }

  shmq_queue& queue_;
  std::size_t most_;
  queues::LogPeer* runs_ = nullptr;  // while the poll has its handle's run
  bool is_in_visit_ = false;
  bool has_requeued_ = false;
  shmq_message message_{};
};

}  // namespace
}  // namespace shmq::api

shmq_status shmq_poll(shmq_queue* queue, shmq_verdict (*visit)(const shmq_message*, void*),
                      void* context, size_t max, size_t* got, int64_t timeout) {
  using namespace shmq::api;
  if (got != nullptr) *got = 0;
  const shmq_status status = with_peer(kAction, queue, [&](auto& /*peer*/) {
    required(visit, "visit");
    required(got, "got");
    return SHMQ_OK;
  });
  return status == SHMQ_OK ? Poll(*queue, max).run(visit, context, *got, timeout) : status;
}
