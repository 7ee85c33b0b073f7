#include <atomic>
#include <cstring>
#include <string>
#include <tuple>

#include "queues/peer/fast_path.hpp"
#include "queues/peer/wait_loop.hpp"
#include "queues/segment/cpu_contention.hpp"

namespace shmq::queues {
namespace {

std::uint64_t new_identity() {
  static std::atomic<std::uint64_t> last{0};
  // Spread out, so that a token that was never filled in is unlikely to match.
  return (last.fetch_add(1, relaxed) + 1) * 0x9e3779b97f4a7c15;
}

// A timeout that two waits share.
class Countdown {
 public:
  explicit Countdown(shm::Nanos timeout)
      : deadline_(timeout < 0 ? shm::kNever : shm::deadline_after(shm::now(), timeout)) {}

  [[nodiscard]] shm::Nanos left() const {
    if (deadline_ == shm::kNever) return SHMQ_FOREVER;
    return std::max<shm::Nanos>(deadline_ - shm::now(), 0);
  }

 private:
  shm::Nanos deadline_;
};

}  // namespace

void fail_forked() {
  shm::fail(SHMQ_FORKED,
            "this handle was inherited through fork(). Open a new one in this process.");
}

Peer::Peer(MappedQueue& queue, Recoverer& recoverer, shmq_wait_policy policy)
    : control_(queue.control()),
      slots_(queue.slots()),
      retry_budget_(control_),
      queue_(queue),
      recoverer_(recoverer),
      membership_(queue, recoverer),
      self_(membership_.record()),
      engine_(queue.make_engine(membership_.index())),
      // With a ring for each sender, only the right one can use the room that an ack makes.
      wake_{Wake::one, slots_.count() > queue.geometry().header.capacity ? Wake::all : Wake::one},
      identity_(new_identity()),
      tick_due_(shm::coarse_now() + Recoverer::kTick) {
  calls_ = self_.section.load(relaxed) & ~(PeerRecord::kOneCall - 1);
  set_wait_policy(policy);
}

Peer::~Peer() {
  for (const Side side : {kReceive, kSend}) {
    if (!descriptor_threads_[side]) continue;
    if (process_.inherited()) {
      // Its thread was not copied and may have had its mutex, and its descriptor's number may be
      // another file's by now.
      std::ignore = descriptor_threads_[side].release();
    } else {
      descriptor_threads_[side].reset();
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
  policy_ = policy;
}

int Peer::descriptor(Side side) {
  if (!descriptor_threads_[side]) {
    membership_.start_listening(side);
    try {
      descriptor_threads_[side] = std::make_unique<DescriptorThread>(queue_, *engine_, side);
    } catch (const std::exception&) {
      membership_.stop_listening(side);
      throw;
    }
  }
  return descriptor_threads_[side]->descriptor();
}

shmq_status Peer::attend(CallKind kind, shm::Nanos& timeout) {
  if (process_.inherited()) fail_forked();
  tick();
  shm::Nanos& due = attention_due_[static_cast<std::size_t>(kind)];
  if (due == 0 && (kind == CallKind::send || kind == CallKind::receive)) {
    const Countdown countdown(timeout);
    while (!membership_.take_role(side_of(kind))) {
      if (control_.gate.has(Gate::kRemoved)) return SHMQ_REMOVED;
      const shm::Nanos left = countdown.left();
      if (left == 0) {
        // Or an edge-triggered caller would wait for an edge that has already come.
        if (const auto& thread = descriptor_threads_[side_of(kind)]) thread->watch_for_now();
        return kind == CallKind::send ? SHMQ_FULL : SHMQ_EMPTY;
      }
      if (!shm::sleep_for(left < 0 ? Recoverer::kTick : std::min(left, Recoverer::kTick))) {
        return SHMQ_INTERRUPTED;
      }
    }
    timeout = countdown.left();
  }
  due = tick_due_;
  return SHMQ_OK;
}

void Peer::tick() {
  if (shm::coarse_now() < tick_due_) return;
  record_own_cpus(self_);
  recoverer_.tick();
  for (StuckDetector& detector : stuck_detectors_) detector.tick(shm::coarse_now());
  // A little early, so that a sleep of one tick always ends in the next, by the coarse clock.
  tick_due_ = shm::coarse_now() + (Recoverer::kTick * 3 / 4);
}

shmq_status Peer::stall(CallKind kind, shm::Nanos timeout, Step first, Retry retry) {
  return WaitLoop(*this, kind, timeout, retry).see_through(first);
}

shmq_status Peer::send_large(const void* data, std::size_t size, shm::Nanos timeout) {
  const Countdown countdown(timeout);
  shmq_loan loan{};
  if (const shmq_status status = reserve(size, loan, timeout); status != SHMQ_OK) return status;
  std::memcpy(loan.data, data, size);
  return commit(loan, size, countdown.left());
}

shmq_status Peer::receive_large(std::byte* buffer, std::size_t& size, shm::Nanos timeout) {
  const Countdown countdown(timeout);
  shmq_message message{};
  std::size_t got = 0;
  if (const shmq_status status = acquire({&message, 1}, got, timeout); status != SHMQ_OK) {
    return status;
  }
  std::memcpy(buffer, message.data, message.size);
  size = message.size;
  const shm::Nanos left = countdown.left();
  return ack({&message, 1}, left < 0 ? kSettlingTime : std::min(left, kSettlingTime));
}

// The stake goes last: while it stands, a keeper leaves the slot alone, and our death is noticed.
void Peer::abandon(Claim claim, Kind kind, Shared<std::uint64_t>& stake) {
  engine_->abandon(claim, kind);
  control_.gate.set(Gate::kRebuildWanted);
  subtract(stake, 1);
}

void Peer::fail_not_ours(const char* what) const {
  if (process_.inherited()) fail_forked();
  shm::fail(SHMQ_INVALID, std::string("this handle does not have that ") + what + ". Finish each " +
                              what + " once, through the handle that gave it.");
}

void Peer::fail_too_large(std::size_t size) const {
  shm::fail(SHMQ_TOO_LARGE, "the message has " + std::to_string(size) +
                                " bytes, and max_message is " +
                                std::to_string(slots_.max_message()) +
                                ". Split it, or create the queue with a higher --max-message.");
}

}  // namespace shmq::queues
