// From a stream to a sized queue. JetStream gets a message's ack only once a local consumer has
// acked it. Until then the bridge keeps saying that it is in progress, so JetStream gives it to
// another machine exactly when this one falls silent.
#pragma once

#include <deque>
#include <map>
#include <optional>

#include "tools/commands/bridge/bridge.hpp"
#include "tools/commands/bridge/jetstream.hpp"

namespace qtool::bridge {

class Inward final : public Bridge {
 public:
  // Throws Failure unless the queue gives receipts.
  Inward(Queues queues, StreamOptions stream, ConsumerOptions consumer);

 private:
  // A message that JetStream has given to this bridge.
  struct Taken {
    std::uint64_t time = 0;
    std::string ack_subject;
    std::optional<shmq_receipt> receipt;  // once it is in the queue
  };
  // One that is not in the queue yet.
  struct Arrival {
    std::uint64_t sequence;
    Reply reply;
  };
  // The request for messages that is open. There is at most one.
  struct Pull {
    std::uint64_t wanted;
    std::uint64_t longest = 0;  // of the bodies that have come
    Clock::time_point last_heard;
  };

  void set_up(Connection& connection) override;
  void carry(Connection& connection) override;
  bool has_nothing_left() override;

  // Each of these three says whether it did anything.
  bool receive(Connection& connection, std::chrono::milliseconds timeout);
  bool enqueue(Connection& connection);
  bool ack_finished(Connection& connection, Clock::time_point now);

  void pull(Connection& connection, Clock::time_point now);
  void note_message(Reply reply);
  void note_status(const std::string& status);
  void end_pull();
  void keep_alive(Connection& connection, Clock::time_point now);
  void watch_queue();
  void wait(Connection& connection, std::chrono::nanoseconds idle);
  void hand_back(Connection& connection);

  const ConsumerOptions consumer_;
  const std::string pull_subject_;
  ConsumerInfo limits_;

  // By sequence in the stream. They outlast a connection, and so do their ack subjects.
  std::map<std::uint64_t, Taken> taken_;
  std::deque<Arrival> arrivals_;

  std::optional<Pull> pull_;
  std::uint64_t pull_ticket_ = 0;
  std::uint64_t expected_size_ = 0;

  bool shut_down_ = false;
  bool has_no_subscription_ = false;
  Clock::time_point next_keep_alive_;
  Clock::time_point next_full_scan_;
  Clock::time_point next_watch_;
};

}  // namespace qtool::bridge
