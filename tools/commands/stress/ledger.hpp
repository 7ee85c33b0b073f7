// The messages of a stress run, and the account of them that its processes share outside the queue.
// Each entry is one store or one exchange, so a kill cannot leave it half made.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>

#include "tools/commands/stress/plan.hpp"

namespace qtool::stress {

enum class Fault : std::uint8_t {
  lost,
  torn,
  invented,
  repeated,
  out_of_order,
  leaked,
  miscounted,
  crashed,
  hung,
  overcharged,  // its `deliveries` counts one that no consumer can have had
};
inline constexpr std::array kFaultNames{"lost",         "torn",       "invented",   "repeated",
                                        "out_of_order", "leaked",     "miscounted", "crashed",
                                        "hung",         "overcharged"};

// Starts every message.
struct Label {
  std::uint32_t checksum;  // of the rest of the message, and of its round
  std::uint32_t number;    // among its producer's in this round
  std::uint32_t producer;
  std::uint32_t life;  // how many processes have been that producer
};

class Ledger {
 public:
  // The place of a producer or a consumer, which passes on when its process is killed.
  struct alignas(128) Seat {
    std::atomic<std::uint32_t> life;
    std::atomic<std::uint32_t> drafted;
    std::atomic<std::uint64_t> acked;
    std::atomic<std::uint64_t> redelivered;
    std::atomic<std::uint64_t> deaths_in_visits;
    // How many messages its death now could charge a delivery that the ledger has not seen.
    std::atomic<std::uint32_t> at_stake;
    std::atomic<bool> is_attached;
    std::atomic<bool> is_doomed;
  };

  explicit Ledger(const Plan& plan);
  Ledger(const Ledger&) = delete;
  Ledger& operator=(const Ledger&) = delete;
  ~Ledger();

  [[nodiscard]] std::span<Seat> seats() const { return seats_; }

  // A run is made of rounds, so that the ledger has a fixed size and the queue is audited often.
  void end_round() { common_->is_round_over = true; }
  [[nodiscard]] bool is_round_over() const { return common_->is_round_over; }
  [[nodiscard]] std::uint32_t round() const { return common_->round; }
  // Once the seat's process has ended.
  void vacate(Seat& seat) { common_->excused += seat.at_stake.exchange(0); }
  // With the queue drained and no worker left: counts the lost, clears the entries for the next
  // round, and returns how many messages were sent. For a topic, `counted` is how many it says were
  // sent in this round, and `missed` how many it says each subscription has missed.
  std::uint64_t settle_round(std::uint64_t counted, std::span<const std::uint64_t> missed);

  // Fills `message`, which has room for a Label at least. Ends the round if entries are running
  // out; kLongestBatch more can then be written.
  Label write(std::uint32_t producer, std::span<std::byte> message);
  static constexpr std::uint32_t kLongestBatch = 8;
  // A message that is offered, and neither confirmed nor withdrawn, may arrive or not.
  void offer(Label label) { sending(label) = Sending::offered; }
  void confirm(Label label) { sending(label) = Sending::confirmed; }
  void withdraw(Label label) { sending(label) = Sending::none; }

  // These two give false for a message that has no entry. The first only checks it.
  [[nodiscard]] bool recognise(std::span<const std::byte> message, Label& label);
  // `deliveries` is 0 where the call does not tell.
  [[nodiscard]] bool read(std::uint32_t subscription, std::span<const std::byte> message,
                          std::uint32_t deliveries, Label& label);
  void begin_ack(std::uint32_t subscription, Label label) {
    receipts(label)[subscription].acking = Acking::begun;
  }
  void end_ack(std::uint32_t subscription, Label label) {
    receipts(label)[subscription].acking = Acking::done;
  }

  void add(Fault fault, std::uint64_t count = 1) {
    common_->faults[static_cast<std::size_t>(fault)] += count;
  }
  [[nodiscard]] std::uint64_t faults(std::size_t kind) const { return common_->faults[kind]; }
  [[nodiscard]] std::uint64_t all_faults() const;

 private:
  enum class Sending : std::uint8_t { none, offered, confirmed };
  enum class Acking : std::uint8_t { no, begun, done };
  // What one subscription has done with one message.
  struct Receipt {
    std::atomic<std::uint32_t> deliveries;
    std::atomic<Acking> acking;
  };
  struct alignas(128) Common {
    std::atomic<bool> is_round_over;
    std::atomic<std::uint32_t> round;
    // In this round: messages that were first seen as redeliveries, and how many may have been.
    std::atomic<std::uint64_t> charged;
    std::atomic<std::uint64_t> excused;
    std::array<std::atomic<std::uint64_t>, kFaultNames.size()> faults;
  };

  [[nodiscard]] std::size_t index_of(Label label) const {
    return (std::size_t{label.producer} * entries_each_) + label.number;
  }
  [[nodiscard]] std::atomic<Sending>& sending(Label label) const {
    return sendings_[index_of(label)];
  }
  [[nodiscard]] std::span<Receipt> receipts(Label label) const {
    return {receipts_ + (index_of(label) * plan_.subscriptions), plan_.subscriptions};
  }
  [[nodiscard]] std::uint32_t checksum_of(std::span<const std::byte> message) const;

  const Plan& plan_;
  std::uint32_t entries_each_;
  std::size_t bytes_;
  Common* common_;
  std::span<Seat> seats_;
  Receipt* receipts_;
  std::atomic<Sending>* sendings_;
};

}  // namespace qtool::stress
