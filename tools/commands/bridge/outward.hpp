// From a queue to a stream. A message is held in the queue until the stream has it, so the bridge
// keeps no copy, and its death leaves nothing that the queue does not recover.
//
// Many messages are unanswered at once. Their order holds as long as none is stored after an
// earlier one has failed, so the bridge stops sending at the first sign of trouble, and starts
// again with one message. Nats-Expected-Last-Msg-Id would have the server enforce that, but it
// fails whenever another client publishes, and a restarted replica may judge it unlike its leader.
#pragma once

#include <deque>

#include "tools/commands/bridge/bridge.hpp"
#include "tools/commands/bridge/stream_room.hpp"

namespace qtool::bridge {

class Outward final : public Bridge {
 public:
  Outward(Queues queues, StreamOptions stream, const std::string& subscription);

 private:
  struct Held {
    shmq_message message;
    std::uint64_t number;  // ends its id
    Clock::time_point sent{};
    std::uint64_t stored_as = 0;  // its sequence in the stream
    bool duplicate = false;
  };

  void set_up(Connection& connection) override;
  void carry(Connection& connection) override;
  bool has_nothing_left() override;

  bool take_run(std::size_t most, std::chrono::nanoseconds timeout);
  void send_more(Connection& connection);
  [[nodiscard]] bool has_room_for_first(Connection& connection);
  void note_full(const std::string& reason);
  [[nodiscard]] bool may_add(std::size_t size, Clock::time_point now) const;
  void read_answers(Connection& connection, std::chrono::milliseconds timeout);
  void note_answer(const Reply& reply);
  void ack_stored();
  void release_first();
  void start_again();
  void wait_for_room();
  void deal_with_too_long();

  std::string id_prefix_;
  std::string id_;
  std::uint64_t acquired_ = 0;
  bool ended_ = false;

  std::string subject_;
  std::uint64_t longest_ = 0;
  std::size_t record_overhead_ = 0;
  StreamRoom room_;

  // Oldest first. The first `sent_` have been sent, with tickets that count up from first_ticket_.
  std::deque<Held> held_;
  std::size_t held_bytes_ = 0;
  std::size_t sent_ = 0;
  std::uint64_t first_ticket_ = 1;
  std::size_t unanswered_ = 0;
  std::size_t window_ = 1;  // the most that may be sent
  Clock::time_point last_heard_;

  bool refused_ = false;
  std::chrono::nanoseconds full_pause_{};
  Clock::time_point one_at_a_time_until_;
};

}  // namespace qtool::bridge
