// A sized queue or a topic. The first survivor only sends.
#pragma once

#include <vector>

#include "tests/kill/scenarios.hpp"
#include "tests/kill/stage.hpp"

namespace shmq::test {

// In a pool of 64 KiB, each of these takes another path through the log.
inline constexpr std::size_t kShort = 40;
inline constexpr std::size_t kMovedLoan = 200;     // its commit copies it to the tail
inline constexpr std::size_t kMostOfBlock = 3000;  // two do not share a block
inline constexpr std::size_t kOverBlock = 6000;
inline constexpr std::size_t kUnlockedCopy = 17'000;

class SizedStage final : public Stage {
 public:
  SizedStage(Ledger& ledger, const Scene& scene);

  void set_up() override;
  void audit(bool are_totals_exact) override;

  // For a scene's set-up.

  // It takes part in the traffic.
  Actor& add_consumer(const char* subscription = nullptr);
  // It keeps its loans and messages until the audit.
  Actor& add_hoarder(const char* subscription = nullptr) { return add_survivor(subscription); }
  void send(std::initializer_list<std::size_t> lengths);
  // Sends `count` messages, each of which the consumers ack at once.
  void pass(std::size_t count, std::size_t length);

 private:
  // How many loans fit at once.
  struct Room {
    std::uint64_t shortest;
    std::uint64_t longest;
  };

  void play_round(int round, bool must_sends_succeed) override;
  std::vector<shmq_subscription_stats> subscriptions();
  void audit_queue(std::uint64_t waiting);
  void audit_topic(std::uint64_t waiting);
  void audit_memory(std::uint64_t most_chunks);
  void audit_places();
  static Room room_of(shmq_queue* queue);
  Room room_when_new();

  const Scene& scene_;
  std::vector<Actor*> consumers_;
};

}  // namespace shmq::test
