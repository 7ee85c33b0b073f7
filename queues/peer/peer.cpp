#include "queues/peer/peer.hpp"

#include <string>
#include <utility>

#include "queues/peer/descriptor_thread.hpp"
#include "queues/peer/wait_loop.hpp"
#include "queues/segment/cpu_contention.hpp"
#include "shm/cancellation.hpp"
#include "shm/failure.hpp"

namespace shmq::queues {
namespace {

std::uint64_t new_identity() {
  static std::atomic<std::uint64_t> last{0};
  // Spread out, so that a token that was never filled in is unlikely to match, even in its high
  // half.
  return (last.fetch_add(1, relaxed) + 1) * 0x9e3779b97f4a7c15;
}

std::uint64_t usual_capacity(const Geometry& geometry) {
  constexpr std::uint64_t kUsualRecord = 128;
  const std::uint64_t size = geometry.header.size;
  return size != 0 ? std::min(geometry.capacity(), size / kUsualRecord) : geometry.capacity();
}

}  // namespace

void fail_forked() {
  shm::fail(SHMQ_FORKED,
            "this handle was inherited through fork(). Open a new one in this process, or get one "
            "from shmq_reopen().");
}

Peer::Peer(MappedQueue& queue, Recoverer& recoverer, const shmq_options& options,
           std::array<Wake, 2> wake)
    : control_(queue.control()),
      queue_(queue),
      recoverer_(recoverer),
      membership_(queue, recoverer),
      self_(membership_.record()),
      identity_(new_identity()),
      tick_due_(shm::coarse_now() + Recoverer::kTick),
      keeps_signal_mask_(options.keep_signal_mask),
      wake_(wake),
      backoffs_{Backoff(usual_capacity(queue.geometry())),
                Backoff(usual_capacity(queue.geometry()))} {
  set_wait_policy(options.wait_policy);
  clock_.check();
}

Peer::~Peer() = default;

void Peer::stop_descriptor_threads() {
  // A child has no copy of the thread, which may have had its mutex. And its descriptor's number
  // may be another file's by now.
  if (process_.inherited()) return;
  for (const Side side : {kReceive, kSend}) {
    if (const DescriptorThread* thread = descriptor_threads_[side].exchange(nullptr)) {
      delete thread;
      membership_.stop_listening(side);
    }
  }
}

void Peer::set_wait_policy(shmq_wait_policy policy) {
  if (policy != SHMQ_WAIT_ADAPTIVE && policy != SHMQ_WAIT_SPIN && policy != SHMQ_WAIT_SLEEP) {
    shm::fail(SHMQ_INVALID,
              "there is no such wait policy. Use SHMQ_WAIT_ADAPTIVE, SHMQ_WAIT_SPIN or "
              "SHMQ_WAIT_SLEEP.");
  }
  policy_.store(policy, relaxed);
}

int Peer::descriptor(Side side) {
  const std::scoped_lock lock(descriptor_mutex_);
  if (descriptor_threads_[side] == nullptr) {
    membership_.start_listening(side);
    try {
      descriptor_threads_[side] = new DescriptorThread(*this, side);
    } catch (const std::exception&) {
      membership_.stop_listening(side);
      throw;
    }
  }
  return descriptor_threads_[side].load()->descriptor();
}

void Peer::rest_descriptor(Side side) {
  if (DescriptorThread* thread = descriptor_threads_[side]) thread->watch_for_now();
}

shmq_status Peer::attend(CallKind kind, shm::Nanos& timeout) {
  if (process_.inherited()) fail_forked();
  tick();
  std::atomic<shm::Nanos>& due = attention_due_[static_cast<std::size_t>(kind)];
  if (starts_work(kind)) {
    report_failure();
    if (due.load(acquire) == 0) {
      if (const shmq_status status = join(side_of(kind), timeout); status != SHMQ_OK) return status;
    }
  }
  // Release: pairs with the load in is_routine().
  due.store(tick_due_.load(relaxed), release);
  return SHMQ_OK;
}

shmq_status Peer::ring(Side side) {
  note_ringing_cpu(control_, side);
  control_.wake_words[side].notify(wake_[side]);
  return SHMQ_OK;
}

void Peer::tick() {
  if (shm::coarse_now() < tick_due_.load(relaxed)) return;
  const std::unique_lock turn(tick_mutex_, std::try_to_lock);
  if (!turn) return;
  const shm::NoCancel no_cancel;
  std::exception_ptr failure;
  try {
    clock_.check();
    recoverer_.tick();
    keep_house();
  } catch (const std::exception&) {
    failure = std::current_exception();
  }
  const std::scoped_lock lock(mutex_);
  if (failure) failure_ = failure;
  has_failure_.store(failure_ != nullptr, relaxed);
  for (StuckDetector& detector : stuck_detectors_) detector.tick(shm::coarse_now());
  // A little early, so that a sleep of one tick always ends in the next, by the coarse clock.
  tick_due_.store(shm::coarse_now() + (Recoverer::kTick * 3 / 4), relaxed);
  if (!DescriptorThread::is_current()) record_own_cpus(self_);
}

void Peer::report_failure() {
  if (!has_failure_.load(relaxed)) return;
  const std::scoped_lock lock(mutex_);
  has_failure_.store(false, relaxed);
  if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
}

shmq_status Peer::stall(CallKind kind, shm::Nanos timeout, Step first, bool has_run_out,
                        Retry retry) {
  return WaitLoop(*this, kind, timeout, retry).see_through(first, has_run_out);
}

void Peer::fail_not_ours(const char* what) const {
  if (process_.inherited()) fail_forked();
  shm::fail(SHMQ_INVALID, std::string("this handle does not have that ") + what + ". Finish each " +
                              what + " once, through the handle that gave it.");
}

void Peer::fail_too_large(std::size_t size) const {
  const Geometry& geometry = queue_.geometry();
  shm::fail(SHMQ_TOO_LARGE,
            "the message has " + std::to_string(size) + " bytes, and max_message is " +
                std::to_string(geometry.max_message()) +
                (geometry.header.size != 0
                     ? ", half of the size. Split it, or create the queue with a higher --size."
                     : ". Split it, or create the queue with a higher --max-message."));
}

void Peer::fail_short_buffer(std::size_t size) const {
  shm::fail(SHMQ_TOO_LARGE, "the buffer has " + std::to_string(size) +
                                " bytes, but a message may have " +
                                std::to_string(queue_.geometry().max_message()) +
                                ". Size it by shmq_max_message(), or use shmq_acquire().");
}

void Peer::fail_longer_than_loan(std::uint64_t lent, std::size_t size) {
  shm::fail(SHMQ_TOO_LARGE, "the loan has " + std::to_string(lent) + " bytes, not " +
                                std::to_string(size) + ". Commit fewer, or cancel it.");
}

bool Peer::is_fit_for_batch(const iovec& message, bool is_first) const {
  const bool is_null = message.iov_base == nullptr && message.iov_len != 0;
  if (!is_first) return !is_null && message.iov_len <= queue_.geometry().max_message();
  if (is_null) shm::fail(SHMQ_INVALID, "an iovec's base is NULL. Point it at the message.");
  return true;
}

}  // namespace shmq::queues
