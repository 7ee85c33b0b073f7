// The rest of a call whose first attempt failed: spin, then sleep, until it works or time runs out.
#pragma once

#include <optional>

#include "queues/peer/peer.hpp"

namespace shmq::queues {

class WaitLoop {
 public:
  WaitLoop(Peer& peer, Peer::CallKind kind, shm::Nanos timeout, Peer::Retry retry);
  WaitLoop(const WaitLoop&) = delete;
  WaitLoop& operator=(const WaitLoop&) = delete;
  ~WaitLoop();

  shmq_status see_through(Step first);

 private:
  // Nothing, while the call goes on.
  using Outcome = std::optional<shmq_status>;

  Outcome retry(Effort effort);
  Outcome judge(Step step);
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
  [[nodiscard]] bool is_alone() const;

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
  bool has_slept_ = false;
  std::optional<WakeWord::Wait> wait_;
};

}  // namespace shmq::queues
