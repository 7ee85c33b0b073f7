// What every process of one trial has asked of the queue and been told, kept outside the queue.
// Only one process runs at a time, and a victim is interrupted only inside a library call, so the
// ledger is never half written.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

namespace shmq::test {

class Ledger {
 public:
  using Id = std::uint8_t;
  using Who = std::uint8_t;  // from 1
  using Bytes = std::span<const std::byte>;
  enum class Order : std::uint8_t { fifo, per_producer, relaxed };

  static constexpr std::size_t kLargestMessage = 17 * 1024;

  // `is_in_place`: a loan takes its place in the order when it is reserved, not when committed.
  void begin(Order order, bool is_in_place, std::size_t max_message);
  Who enrol() { return ++actors_; }

  // Sending. A message that is neither confirmed nor withdrawn may arrive or not.
  Id draft(Who sender);
  [[nodiscard]] Bytes content(Id id) const;
  void offer(Id id) { entries_[id].offered_at = is_in_place_ ? entries_[id].drafted_at : ++clock_; }
  void confirm(Id id) { entries_[id].confirmed_at = ++clock_; }
  void withdraw(Id id);

  // Receiving. `deliveries` is 0 where the call does not tell.
  void begin_taking(Who receiver, std::size_t most, bool acks_too);
  void end_taking(Who receiver) { takings_[receiver] = {}; }
  Id deliver(Who receiver, Bytes bytes, std::uint32_t deliveries);
  void begin_ack(Id id) { entries_[id].may_be_acked = true; }
  void end_ack(Id id) { entries_[id].is_acked = true; }
  void release(Id id) { entries_[id].holder = 0; }
  // It has died, or begun to close.
  void release_all(Who receiver);

  // Once the queue is drained. Returns how many messages have been through it.
  std::uint64_t settle();

  // Keeps the first.
  void fault(std::string_view kind, std::string_view detail);
  [[nodiscard]] std::string_view first_fault() const { return fault_.data(); }

  // Whether the running process is inside the library.
  volatile bool is_in_call = false;

 private:
  struct Entry {
    Who sender, holder, first_receiver;
    std::uint32_t drafted_at, offered_at, confirmed_at, deliveries;
    bool is_delivered, may_be_acked, is_acked;
  };
  // A call that may take messages without ever reporting them.
  struct Taking {
    std::size_t most;
    bool acks_too;
  };

  void fault(std::string_view kind, Id id);
  void check_order(Id id);

  Order order_ = Order::fifo;
  bool is_in_place_ = false;
  std::size_t max_message_ = 0;
  Who actors_ = 0;
  Id drafts_ = 0;
  std::uint32_t clock_ = 0;
  std::size_t marked_unseen_ = 0;
  std::array<Entry, 256> entries_{};
  std::array<Taking, 16> takings_{};
  std::array<char, 400> fault_{};
};

}  // namespace shmq::test
