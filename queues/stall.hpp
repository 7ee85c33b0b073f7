// The rest of a call whose first attempt failed: spin, then sleep, until it works or time runs out.
#pragma once

#include <optional>

#include "queues/peer.hpp"

namespace shmq::queues {

class Stall {
 public:
  Stall(Peer& peer, Peer::Errand errand, shm::Nanos timeout, Peer::Retry retry);
  Stall(const Stall&) = delete;
  Stall& operator=(const Stall&) = delete;
  ~Stall();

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

  Pacer::Spin pace(shm::Nanos now);
  void stand_back_until(shm::Nanos time) const;
  Outcome arm();
  Outcome give_up();
  void start_clock();
  [[nodiscard]] bool is_alone() const;

  Peer& peer_;
  Peer::Errand errand_;
  Side side_;
  shm::Nanos timeout_;
  Peer::Retry retry_;
  shm::Nanos start_ = 0;
  shm::Nanos deadline_ = 0;
  shm::Nanos blocked_since_ = 0;
  Step step_ = Step::none;  // of the last attempt
  bool was_glance_;
  bool has_slept_ = false;
  std::optional<Bell::Wait> wait_;
};

}  // namespace shmq::queues
