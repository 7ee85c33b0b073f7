// The producers and consumers of a stress run. Each picks among the library's calls at random.
// They throw shmq::Error if a call fails.
#pragma once

#include <array>
#include <random>
#include <shmq/queue.hpp>
#include <vector>

#include "tools/commands/stress/ledger.hpp"

namespace qtool::stress {

using Random = std::mt19937_64;

class Producer {
 public:
  Producer(shmq::Queue& queue, const Plan& plan, Ledger& ledger, std::uint32_t seat,
           Random& random);

  void take_turn();

 private:
  std::size_t random_size();
  void send_copies(std::size_t count);
  void send_loan();

  shmq::Queue& queue_;
  const Plan& plan_;
  Ledger& ledger_;
  std::uint32_t seat_;
  Random& random_;
  std::array<std::vector<std::byte>, Ledger::kLongestBatch> drafts_;
};

class Consumer {
 public:
  // `is_mortal`: it may be killed, and so must not use shmq_receive(), which acks unseen.
  Consumer(shmq::Queue& queue, const Plan& plan, Ledger& ledger, std::uint32_t seat, Random& random,
           bool is_mortal);

  // False if no message came.
  bool take_turn(std::int64_t timeout);
  // Kills this process inside a poll's visit. It returns if too few messages came for that.
  void die_in_visit();

 private:
  struct Poll;

  bool receive_copy(std::int64_t timeout);
  bool poll(std::int64_t timeout, bool is_fatal);
  shmq_verdict visit(Poll& poll, const shmq_message& message);
  // False for a message that the ledger does not know.
  bool read(const shmq_message& message, Label& label);
  void check_order(Label label);

  shmq::Queue& queue_;
  const Plan& plan_;
  Ledger& ledger_;
  Ledger::Seat& seat_;
  Random& random_;
  std::uint32_t subscription_;
  bool polls_runs_;
  std::string_view order_;
  std::vector<std::byte> buffer_;
  std::vector<Label> latest_;  // from each producer
};

// Reads a few messages of a topic through a private subscription, and leaves with one in hand.
void visit_topic(const std::string& name, const Plan& plan, Ledger& ledger, Random& random);

// How long a worker waits in one call before it looks whether the round is over.
inline constexpr std::int64_t kWorkerTimeout = 20'000'000;

}  // namespace qtool::stress
