// A stress run: rounds of load and interruptions on one queue, with an audit after each.
#pragma once

#include <string>
#include <vector>

#include "tools/commands/stress/crew.hpp"

namespace qtool::stress {

struct Score {
  std::chrono::nanoseconds time{0};
  std::uint64_t messages = 0;
  std::uint64_t redelivered = 0;
  std::uint64_t missed = 0;
  std::uint64_t kills = 0;
  std::uint64_t kills_in_visits = 0;
  std::uint64_t stops = 0;
  std::uint64_t recoveries = 0;
};

// Has a queue of its own while it exists.
class Run {
 public:
  explicit Run(const Plan& plan);
  Run(const Run&) = delete;
  Run& operator=(const Run&) = delete;
  ~Run();

  // False when the plan is carried out, a fault is found, or a signal says to stop.
  bool play_round();

  [[nodiscard]] const Score& score() const { return score_; }
  [[nodiscard]] const Ledger& ledger() const { return ledger_; }

 private:
  void require_sole_ends() const;
  [[nodiscard]] shmq::Queue attach(std::uint32_t seat) const;
  void work(std::uint32_t seat, std::uint64_t seed);
  void load();
  void audit();
  void settle(shmq::Queue& queue);
  void audit_room(shmq::Queue& queue);
  void audit_memory(shmq::Queue& queue);
  [[nodiscard]] std::uint64_t measure_room(shmq::Queue& queue);
  [[nodiscard]] bool is_due(std::uint64_t made, std::uint64_t planned) const;
  [[nodiscard]] bool is_complete() const;
  [[nodiscard]] std::uint64_t acked() const;

  const Plan& plan_;
  std::string name_;
  Random random_;
  Ledger ledger_;
  Crew crew_;
  Score score_;
  std::uint64_t room_when_new_ = 0;
  std::uint64_t memory_when_new_ = 0;
  // As the queue counted them at the last audit.
  std::uint64_t sent_ = 0;
  std::vector<std::uint64_t> missed_;
  Clock::time_point start_;
};

}  // namespace qtool::stress
