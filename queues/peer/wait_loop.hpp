// The rest of a call whose first attempt failed: spin, then sleep, until it works or time runs out.
#pragma once

#include <optional>

#include "queues/peer/peer.hpp"
#include "shm/cancellation.hpp"
#include "shm/sleeper.hpp"

namespace shmq::queues {

class WaitLoop {
 public:
  WaitLoop(Peer& peer, Peer::CallKind kind, shm::Nanos timeout, Peer::Retry retry);
  WaitLoop(const WaitLoop&) = delete;
  WaitLoop& operator=(const WaitLoop&) = delete;
  ~WaitLoop();

  // The first sleep after a wake-up that may have been missed.
  static constexpr shm::Nanos kFirstNap = 50 * shm::kMicrosecond;
  // Each later one is twice as long, until no call is under way. Look at the queue after this.
  static shm::Nanos nap_after(shm::Nanos nap, const Peer& peer, Side side);

  shmq_status see_through(Step first, bool has_run_out);

 private:
  // Nothing, while the call goes on.
  using Outcome = std::optional<shmq_status>;

  Outcome retry(Effort effort);
  Outcome judge(Step step);
  void look_for_damage();
  bool has_stream_ended();

  // Each waits a little, in its own way, and then tries again.
  Outcome spin();
  Outcome look_once();
  Outcome doze();
  Outcome outlast_blocker();

  Backoff::Spin pace(shm::Nanos now);
  void stand_back_until(shm::Nanos time) const;
  Outcome arm();
  Outcome give_up();
  void start_clock();
  // Between two sleeps.
  void do_chores();
  shm::Sleeper& sleeper();

  Peer& peer_;
  Peer::CallKind kind_;
  Side side_;
  shm::Nanos timeout_;
  Peer::Retry retry_;
  shm::Nanos start_ = 0;
  shm::Nanos deadline_ = 0;
  shm::Nanos blocked_since_ = 0;
  Step step_ = Step::none;  // of the last attempt
  bool was_glance_;
  bool has_run_out_ = false;
  bool has_slept_ = false;
  bool has_patrolled_ = false;
  // How long the next sleep may last. It is short while a wake-up may have been missed.
  shm::Nanos nap_ = Recoverer::kTick;
  std::optional<shm::NoCancel> no_cancel_;
  std::optional<shm::Sleeper> sleeper_;
  std::optional<WakeWord::Wait> wait_;
};

}  // namespace shmq::queues
