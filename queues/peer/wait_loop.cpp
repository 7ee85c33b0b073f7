#include "queues/peer/wait_loop.hpp"

#include <sched.h>

#include <algorithm>
#include <utility>

#include "queues/peer/descriptor_thread.hpp"
#include "queues/segment/cpu_contention.hpp"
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
  if (has_slept_) {
    const bool shares_cpu = was_rung_from_own_cpu(peer_.control_, side_);
    const std::scoped_lock lock(peer_.mutex_);
    peer_.backoffs_[side_].slept(shm::now() - start_, shares_cpu);
  }
  if (!wait_) return;
  peer_.membership_.stop_listening(side_);
  wait_->finish();
}

shmq_status WaitLoop::see_through(Step first, bool has_run_out) {
  has_run_out_ = has_run_out;
  Outcome outcome = judge(first);
  if (!outcome && timeout_ == 0 && step_ == Step::none) outcome = give_up();
  if (outcome) return *outcome;
  start_clock();
  if (timeout_ != 0 && step_ == Step::none && peer_.wait_policy() == SHMQ_WAIT_ADAPTIVE) {
    outcome = peer_.control_.crowded.load(relaxed) != 0 ? look_once() : spin();
  }
  while (!outcome) {
    if (!no_cancel_) no_cancel_.emplace();
    if (step_ == Step::blocked) {
      outcome = outlast_blocker();
    } else if (deadline_ != shm::kNever && shm::now() >= deadline_) {
      outcome = give_up();
    } else if (peer_.wait_policy() == SHMQ_WAIT_SPIN) {
      outcome = spin();
      if (!outcome) do_chores();
      if (!outcome) outcome = retry(Effort::thorough);
    } else {
      outcome = doze();
    }
  }
  return *outcome;
}

void WaitLoop::do_chores() {
  peer_.tick();
  if (!Peer::starts_work(kind_)) return;
  peer_.report_failure();
  // A batch goes on with no timeout once it has moved a message, and must then return.
  if (timeout_ != 0) no_cancel_->act_on_request();
}

shm::Sleeper& WaitLoop::sleeper() {
  return sleeper_ ? *sleeper_ : sleeper_.emplace(peer_.keeps_signal_mask());
}

void WaitLoop::start_clock() {
  start_ = shm::now();
  deadline_ = shm::deadline_after(start_, timeout_);
}

WaitLoop::Outcome WaitLoop::retry(Effort effort) {
  was_glance_ = effort == Effort::glance;
  RetryBudget budget(peer_.control_, effort);
  const Step step = retry_.attempt(retry_.erased, budget);
  has_run_out_ = budget.has_run_out();
  return judge(step);
}

WaitLoop::Outcome WaitLoop::judge(Step step) {
  if (step == Step::done) return SHMQ_OK;
  step_ = step;
  Gate& gate = peer_.control_.gate;
  if (step == Step::damaged) {
    const shm::NoCancel no_cancel;
    gate.set(Gate::kRebuildWanted);
    peer_.recoverer_.patrol();
    shm::fail(SHMQ_CORRUPT,
              "something has overwritten part of its segment, and messages may be spoiled. It "
              "will be rebuilt: run `qtool check`, and find what else writes the file.");
  }
  if (kind_ == Peer::CallKind::settle) return {};
  if (peer_.stuck_detectors_[side_].is_due() && step == Step::none && !was_glance_) {
    look_for_damage();
  }
  const Gate::Word flags = gate.read();
  if ((flags & Gate::kRemoved) != 0) return SHMQ_REMOVED;
  if ((flags & Gate::kShutdown) == 0) return {};
  if (Peer::publishes(kind_) || (step == Step::none && has_stream_ended())) return SHMQ_SHUTDOWN;
  return {};
}

void WaitLoop::look_for_damage() {
  const Totals totals = peer_.totals(side_);
  const bool is_alone = peer_.is_alone(side_);
  const std::scoped_lock lock(peer_.mutex_);
  if (peer_.stuck_detectors_[side_].confirms(side_, totals, is_alone)) {
    peer_.control_.gate.set(Gate::kRebuildWanted);
  }
}

bool WaitLoop::has_stream_ended() {
  // A sender that is not inside a call now will see the shutdown.
  if (!peer_.senders_are_done_ && !peer_.is_anyone_sending()) peer_.senders_are_done_ = true;
  if (peer_.senders_are_done_) return peer_.totals(kReceive).unacked() <= 0;
  step_ = Step::blocked;
  return false;
}

Backoff::Spin WaitLoop::pace(shm::Nanos now) {
  const PeerRecord& self = peer_.self_;
  const std::uint64_t moved = side_ == kSend ? self.sent.load(relaxed) : self.acked.load(relaxed);
  const std::scoped_lock lock(peer_.mutex_);
  return peer_.backoffs_[side_].stall(side_, moved, now);
}

void WaitLoop::stand_back_until(shm::Nanos time) const {
  while (shm::now() < std::min(time, deadline_)) shm::relax();
}

WaitLoop::Outcome WaitLoop::spin() {
  constexpr int kLooksPerClockReading = 32;
  const shm::Nanos start = peer_.wait_policy() == SHMQ_WAIT_SPIN ? shm::now() : start_;
  const auto [stand_back, budget] = pace(start);
  if (budget == 0 && peer_.wait_policy() != SHMQ_WAIT_SPIN) return {};
  if (stand_back != 0) stand_back_until(start + stand_back);
  do {
    for (int looks = 0; looks < kLooksPerClockReading; ++looks) {
      shm::relax();
      if (side_ == kReceive && peer_.stays_empty()) continue;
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
  // One nap outlasts a store that is still in another CPU's buffer.
  const bool naps = peer_.may_miss_wake(side_) || peer_.has_unfenced_calls(side_);
  nap_ = naps ? kFirstNap : Recoverer::kTick;
  return retry(Effort::thorough);
}

shm::Nanos WaitLoop::nap_after(shm::Nanos nap, const Peer& peer, Side side) {
  return 2 * nap < Recoverer::kTick && peer.may_miss_wake(side) ? 2 * nap : Recoverer::kTick;
}

WaitLoop::Outcome WaitLoop::doze() {
  if (!wait_ || !wait_->is_armed()) return arm();
  if (was_glance_) return retry(Effort::thorough);
  has_slept_ = true;
  blocked_since_ = 0;
  // A sleep of a whole tick ends only to find dead peers. No wake-up depends on that.
  const shm::Nanos limit =
      deadline_ == shm::kNever ? nap_ : std::clamp<shm::Nanos>(deadline_ - shm::now(), 0, nap_);
  if (!wait_->sleep(limit, sleeper())) return SHMQ_INTERRUPTED;
  nap_ = nap_after(nap_, peer_, side_);
  if (const Outcome outcome = retry(Effort::thorough)) return outcome;
  do_chores();
  return {};
}

WaitLoop::Outcome WaitLoop::outlast_blocker() {
  // Even a call that may not wait sits out a recovery, or a lock whose holder has lost its CPU.
  // Or it would report full or empty wrongly.
  constexpr shm::Nanos kLeastWait = Repair::kGrace * 3 / 2;
  constexpr shm::Nanos kYieldingTime = 100 * shm::kMicrosecond;
  constexpr shm::Nanos kSuspiciousTime = 4 * shm::kMillisecond;
  const shm::Nanos now = shm::now();
  if (blocked_since_ == 0) blocked_since_ = now;
  const shm::Nanos blocked_for = now - blocked_since_;
  Gate& gate = peer_.control_.gate;
  // A block that no peer can account for is damage.
  if (has_run_out_ && peer_.is_alone(side_)) gate.set(Gate::kRebuildWanted);
  // The one in our way may be dead, and the next tick too late.
  const bool is_suspicious = blocked_for > kSuspiciousTime && !std::exchange(has_patrolled_, true);
  if (const Gate::Word flags = gate.read();
      is_suspicious || (flags & (Gate::kRebuildWanted | Gate::kKeeper)) == Gate::kRebuildWanted) {
    peer_.recoverer_.patrol();
  }
  const shm::Nanos limit = has_run_out_ ? deadline_ : std::max(deadline_, start_ + kLeastWait);
  if (now >= limit) return give_up();

  const shm::Nanos pause = std::min({blocked_for / 4, Recoverer::kTick, limit - now});
  if (blocked_for < kYieldingTime || peer_.wait_policy() == SHMQ_WAIT_SPIN) {
    sched_yield();
  } else if (!Peer::starts_work(kind_)) {
    shm::sleep_for(pause);
  } else if (!sleeper().sleep_for(pause)) {
    return SHMQ_INTERRUPTED;
  }
  do_chores();
  return retry(has_run_out_ ? Effort::brief : Effort::thorough);
}

WaitLoop::Outcome WaitLoop::give_up() {
  if (step_ == Step::none && was_glance_) return retry(Effort::thorough);
  DescriptorThread* thread =
      kind_ == Peer::CallKind::settle ? nullptr : peer_.descriptor_threads_[side_].load();
  if (thread != nullptr && !thread->is_quiet()) {
    const shm::NoCancel no_cancel;
    if (const Outcome outcome = arm()) return outcome;
    thread->watch(*wait_, nap_);
    // Arming and finding nothing has paid any relay, and the watcher now stands in for us.
    wait_.reset();
    peer_.membership_.stop_listening(side_);
  }
  return side_ == kSend ? SHMQ_FULL : SHMQ_EMPTY;
}

}  // namespace shmq::queues
