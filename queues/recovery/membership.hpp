// A handle's place in the peer table: its record, its roles and its listening at the wake words.
#pragma once

#include <array>
#include <mutex>

#include "queues/recovery/recoverer.hpp"

namespace shmq::queues {

class Membership {
 public:
  Membership(MappedQueue& queue, Recoverer& recoverer);
  Membership(const Membership&) = delete;
  Membership& operator=(const Membership&) = delete;
  // Gives back the record, and with it any loans and messages.
  ~Membership();

  [[nodiscard]] std::uint32_t index() const { return index_; }
  [[nodiscard]] PeerRecord& record() const { return queue_.peers()[index_]; }

  // Fails if the side has a role and a live peer has it. False while a dead holder awaits recovery.
  [[nodiscard]] bool take_role(Side side);

  // These nest, and any thread may call them.
  void start_listening(Side side);
  void stop_listening(Side side);

 private:
  bool claim_record();

  MappedQueue& queue_;
  Recoverer& recoverer_;
  shm::ProcessMark process_;
  std::uint32_t index_ = 0;
  std::mutex listening_;
  std::array<int, 2> listeners_{};
};

}  // namespace shmq::queues
