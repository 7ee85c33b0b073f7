// A stress run: rounds of load and interruptions on one queue, with an audit after each.
#pragma once

#include <string>

#include "tools/commands/stress/crew.hpp"

namespace qtool::stress {

struct Plan {
  shmq::Options options{.capacity = 256, .max_message = 256};
  const shmq_algorithm_info* algorithm = nullptr;
  std::uint32_t producers = 0;
  std::uint32_t consumers = 0;
  std::chrono::nanoseconds duration = std::chrono::seconds(5);
  std::uint64_t kills = 0;
  std::uint64_t stops = 0;
  std::uint64_t seed = 0;
};

struct Score {
  std::chrono::nanoseconds time{0};
  std::uint64_t messages = 0;
  std::uint64_t redelivered = 0;
  std::uint64_t kills = 0;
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
  [[nodiscard]] shmq::Queue attach() const;
  void work(std::uint32_t seat, std::uint64_t seed);
  void load();
  void audit();
  void audit_room(shmq::Queue& queue);
  [[nodiscard]] bool is_due(std::uint64_t made, std::uint64_t planned) const;
  [[nodiscard]] bool is_complete() const;
  [[nodiscard]] std::uint64_t acked() const;

  const Plan& plan_;
  std::string name_;
  Random random_;
  Ledger ledger_;
  Crew crew_;
  Score score_;
  Clock::time_point start_;
};

}  // namespace qtool::stress
