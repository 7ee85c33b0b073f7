#include "queues/peer/wait_loop.hpp"

#include <sched.h>

#include <algorithm>

#include "shm/failure.hpp"

namespace shmq::queues {

WaitLoop::WaitLoop(Peer& peer, Peer::CallKind kind, shm::Nanos timeout, Peer::Retry retry)
    : peer_(peer),
      kind_(kind),
      side_(Peer::side_of(kind)),
      timeout_(timeout),
      retry_(retry),
      was_glance_(timeout != 0) {}

WaitLoop::~WaitLoop() {
  if (has_slept_) peer_.backoffs_[side_].slept(shm::now() - start_);
  if (!wait_) return;
  peer_.membership_.stop_listening(side_);
  wait_->finish();
}

shmq_status WaitLoop::see_through(Step first) {
  Outcome outcome = judge(first);
  if (!outcome && timeout_ == 0 && step_ == Step::none) outcome = give_up();
  if (outcome) return *outcome;
  start_clock();
  if (timeout_ != 0 && step_ == Step::none && peer_.policy_ == SHMQ_WAIT_ADAPTIVE) {
    outcome = peer_.control_.crowded.load(relaxed) != 0 ? look_once() : spin();
  }
  while (!outcome) {
    if (step_ == Step::blocked) {
      outcome = outlast_blocker();
    } else if (deadline_ != shm::kNever && shm::now() >= deadline_) {
      outcome = give_up();
    } else if (peer_.policy_ == SHMQ_WAIT_SPIN) {
      outcome = spin();
      peer_.tick();
      if (!outcome) outcome = retry(Effort::thorough);
    } else {
      outcome = doze();
    }
  }
  return *outcome;
}

void WaitLoop::start_clock() {
  start_ = shm::now();
  deadline_ = shm::deadline_after(start_, timeout_);
}

WaitLoop::Outcome WaitLoop::retry(Effort effort) {
  was_glance_ = effort == Effort::glance;
  return judge(retry_.attempt(peer_, retry_.operation, effort));
}

WaitLoop::Outcome WaitLoop::judge(Step step) {
  if (step == Step::done) return SHMQ_OK;
  step_ = step;
  Gate& gate = peer_.control_.gate;
  if (step == Step::damaged) {
    gate.set(Gate::kRebuildWanted);
    peer_.recoverer_.patrol();
    shm::fail(SHMQ_CORRUPT,
              "something has overwritten part of its segment, and messages may be spoiled. It "
              "will be rebuilt: run `qtool check`, and find what else writes the file.");
  }
  if (kind_ == Peer::CallKind::settle) return {};
  if (StuckDetector& detector = peer_.stuck_detectors_[side_];
      detector.is_due() && step == Step::none && !was_glance_) {
    if (detector.confirms(side_, peer_.queue_.totals(), is_alone())) gate.set(Gate::kRebuildWanted);
  }
  const Gate::Word flags = gate.read();
  if ((flags & Gate::kRemoved) != 0) return SHMQ_REMOVED;
  if ((flags & Gate::kShutdown) == 0) return {};
  if (Peer::publishes(kind_) || (step == Step::none && has_stream_ended())) return SHMQ_SHUTDOWN;
  return {};
}

bool WaitLoop::has_stream_ended() {
  if (!peer_.senders_are_done_) {
    // A sender that the fence does not show inside a call will see the shutdown.
    peer_.queue_.fence_peers();
    const auto peers = peer_.queue_.peers();
    peer_.senders_are_done_ = std::none_of(peers.begin(), peers.end(), [](const PeerRecord& peer) {
      // Acquire: pairs with the release that ends a Section.
      return (peer.section.load(acquire) & PeerRecord::kPublishing) != 0 && peer.lease.load() != 0;
    });
  }
  if (peer_.senders_are_done_) return peer_.queue_.totals().unacked() <= 0;
  step_ = Step::blocked;
  return false;
}

Backoff::Spin WaitLoop::pace(shm::Nanos now) {
  const PeerRecord& self = peer_.self_;
  const std::uint64_t moved = side_ == kSend ? self.sent.load(relaxed) : self.acked.load(relaxed);
  return peer_.backoffs_[side_].stall(side_, moved, peer_.queue_.geometry().header.capacity, now);
}

void WaitLoop::stand_back_until(shm::Nanos time) const {
  while (shm::now() < std::min(time, deadline_)) shm::relax();
}

WaitLoop::Outcome WaitLoop::spin() {
  constexpr int kLooksPerClockReading = 32;
  const shm::Nanos start = peer_.policy_ == SHMQ_WAIT_SPIN ? shm::now() : start_;
  const auto [stand_back, budget] = pace(start);
  if (stand_back != 0) stand_back_until(start + stand_back);
  do {
    for (int looks = 0; looks < kLooksPerClockReading; ++looks) {
      shm::relax();
      if (const Outcome outcome = retry(Effort::glance); outcome || step_ != Step::none) {
        return outcome;
      }
    }
  } while (shm::now() < std::min(start + budget, deadline_));
  return {};
}

// In a crowd, the peer that we wait for probably needs our CPU. A sleep is better than a yield: it
// tends to leave one peer of each side running, where two of one side would fight over their end.
WaitLoop::Outcome WaitLoop::look_once() {
  stand_back_until(start_ + pace(start_).stand_back);
  return retry(Effort::glance);
}

WaitLoop::Outcome WaitLoop::arm() {
  if (!wait_) {
    peer_.membership_.start_listening(side_);
    wait_.emplace(peer_.control_.wake_words[side_]);
  }
  wait_->arm();
  // In-place queues, and the counters that end a stream, change by plain stores.
  if (peer_.queue_.algorithm().info.in_place || peer_.control_.gate.has(Gate::kShutdown)) {
    peer_.queue_.fence_peers();
  }
  return retry(Effort::thorough);
}

WaitLoop::Outcome WaitLoop::doze() {
  if (!wait_ || !wait_->is_armed()) return arm();
  if (was_glance_) return retry(Effort::thorough);
  has_slept_ = true;
  blocked_since_ = 0;
  // The limit is for finding dead peers. No wake-up depends on it.
  const shm::Nanos limit = deadline_ == shm::kNever ? Recoverer::kTick
                                                    : std::clamp<shm::Nanos>(deadline_ - shm::now(),
                                                                             0, Recoverer::kTick);
  if (!wait_->sleep(limit)) return SHMQ_INTERRUPTED;
  if (const Outcome outcome = retry(Effort::thorough)) return outcome;
  peer_.tick();
  return {};
}

WaitLoop::Outcome WaitLoop::outlast_blocker() {
  // Even a call that may not wait sits out a recovery, or it would report full or empty wrongly.
  constexpr shm::Nanos kLeastWaitAtGate = Recoverer::kGrace * 3 / 2;
  constexpr shm::Nanos kYieldingTime = 100 * shm::kMicrosecond;
  const shm::Nanos now = shm::now();
  if (blocked_since_ == 0) blocked_since_ = now;
  const bool has_run_out = peer_.retry_budget_.has_run_out();
  // A block that no peer can account for is damage.
  if (has_run_out && is_alone()) peer_.retry_budget_.ask_for_rebuild();
  const Gate::Word gate = peer_.control_.gate.read();
  if ((gate & (Gate::kRebuildWanted | Gate::kKeeper)) == Gate::kRebuildWanted) {
    peer_.recoverer_.patrol();
  }
  const shm::Nanos limit = has_run_out ? deadline_ : std::max(deadline_, start_ + kLeastWaitAtGate);
  if (now >= limit) return give_up();

  const shm::Nanos blocked_for = now - blocked_since_;
  if (blocked_for < kYieldingTime || peer_.policy_ == SHMQ_WAIT_SPIN) {
    sched_yield();
  } else if (!shm::sleep_for(std::min({blocked_for / 4, Recoverer::kTick, limit - now})) &&
             (kind_ == Peer::CallKind::send || kind_ == Peer::CallKind::receive)) {
    return SHMQ_INTERRUPTED;
  }
  peer_.tick();
  return retry(has_run_out ? Effort::brief : Effort::thorough);
}

bool WaitLoop::is_alone() const {
  const auto peers = peer_.queue_.peers();
  return std::none_of(peers.begin(), peers.end(), [](const PeerRecord& peer) {
    return peer.is_busy() && peer.lease.load() != 0;
  });
}

WaitLoop::Outcome WaitLoop::give_up() {
  if (step_ == Step::none && was_glance_) return retry(Effort::thorough);
  DescriptorThread* thread =
      kind_ == Peer::CallKind::settle ? nullptr : peer_.descriptor_threads_[side_].get();
  if (thread != nullptr && !thread->is_quiet()) {
    if (const Outcome outcome = arm()) return outcome;
    thread->watch(*wait_);
    // Arming and finding nothing has paid any relay, and the watcher now stands in for us.
    wait_.reset();
    peer_.membership_.stop_listening(side_);
  }
  return side_ == kSend ? SHMQ_FULL : SHMQ_EMPTY;
}

}  // namespace shmq::queues
