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
  enum class End : std::uint8_t { sending, receiving };
  // While a sole end opens or closes, others may be refused or not.
  enum class Ownership : std::uint8_t { none, changing, sole };

  // A longer one can only be sent by a loan, and has content only here and there.
  static constexpr std::size_t kLongestCopy = 17 * 1024;

  struct Rules {
    Order order = Order::fifo;
    bool is_in_place = false;  // a loan takes its place when it is reserved, not when committed
    std::size_t usual_length = 0;
    std::uint64_t history = 0;
    bool has_roles = true;  // so a call may be refused its end though nobody asked to be sole
  };

  // What one subscription has been given. A plain queue has only the first.
  struct Account {
    // One that is starting or ending may exist or not.
    enum class State : std::uint8_t { unused, starting, active, ending, ended };
    struct Item {
      Who holder, first_receiver;
      bool is_delivered, may_be_acked, is_acked;
      bool has_verdict;      // its visit has returned an ack
      bool may_have_passed;  // the messages in another receiver's run
      std::uint32_t deliveries;
    };

    State state;
    const char* name;  // null for a private one
    bool is_lossy;
    bool may_be_told_in_part;
    std::uint32_t started_at;
    // Bounds on the number of messages that came too early for it.
    std::uint64_t least_before, most_before;
    std::uint64_t told;              // of its losses
    std::uint64_t newest_delivered;  // its sequence number
    std::size_t marked_by_deaths;
    std::array<Item, 256> items;
  };

  // One delivery. A number is 0 where the call does not tell.
  struct Sighting {
    Bytes bytes;
    std::uint32_t deliveries = 0;
    std::uint64_t sequence = 0;
    std::uint64_t missed = 0;
  };

  void begin(const Rules& rules) { rules_ = rules; }
  Who enrol() { return ++actors_; }

  // Sending. A message that is neither confirmed nor withdrawn may arrive or not.
  Id draft(Who sender, std::size_t length);  // 0 is about the usual length
  [[nodiscard]] std::size_t length(Id id) const { return entries_[id].length; }
  [[nodiscard]] Bytes content(Id id) const;
  void write(Id id, void* loan) const;
  void offer(Id id);
  void confirm(Id id);
  void withdraw(Id id);
  void end_stream() { ended_at_ = ++clock_; }

  // Sole ends.
  void set_ownership(Who who, End end, Ownership ownership);
  void check_use(Who who, End end, bool was_refused);

  // Subscriptions.
  Account& begin_subscribing(const char* name, bool is_lossy);
  void end_subscribing(Account& account);
  // Null if there has been none of that name since the last one ended.
  Account* find(std::string_view name);
  void join(Who receiver, const Account& account);
  Account& account_of(Who receiver) { return accounts_[places_[receiver]]; }
  std::span<Account> accounts() { return accounts_; }

  // Receiving.
  void begin_taking(Who receiver, std::size_t most, bool acks_too);
  void end_taking(Who receiver) { takings_[receiver] = {}; }
  // Others may pass the messages of a poll's run, until it is given back.
  void set_run(Who receiver, bool has_run) { has_run_[receiver] = has_run; }
  // The runs of the dead are back, and must go out next.
  void end_runs() { has_run_ = {}; }
  Id deliver(Who receiver, const Sighting& sighting);
  void verify(Id id, Bytes bytes);
  Account::Item& item(Who receiver, Id id) { return account_of(receiver).items[id]; }
  // It has died, or begun to close.
  void leave(Who who);

  // These need a drained queue, and the numbers that it reports.
  void settle(const Account& account, std::uint64_t missed = 0);
  void settle_totals(const Account& account, std::uint64_t sent, std::uint64_t missed);
  // How many messages are known to have been sent, and how many may have been.
  [[nodiscard]] std::uint64_t least_sent() const;
  [[nodiscard]] std::uint64_t most_sent() const;

  // Keeps the first.
  void fault(std::string_view kind, std::string_view detail);
  [[nodiscard]] std::string_view first_fault() const { return fault_.data(); }

  // Whether the running process is inside the library.
  volatile bool is_in_call = false;

 private:
  struct Entry {
    Who sender;
    bool is_delivered;
    std::uint32_t length, drafted_at, offered_at, confirmed_at;
    std::uint64_t sequence;
  };
  // A call that may take messages without ever reporting them.
  struct Taking {
    std::size_t most;
    bool acks_too;
  };
  // What the calls that were cut short may have done.
  struct Doubts {
    std::size_t taken = 0;
    std::size_t acked = 0;
  };
  static constexpr std::size_t kMostActors = 32;

  void fault(std::string_view kind, Id id);
  void check_order(const Account& account, Id id);
  [[nodiscard]] bool is_beside_run(Who receiver) const;
  [[nodiscard]] Doubts doubts_of(const Account& account) const;
  [[nodiscard]] std::uint64_t before_history(std::uint64_t sent) const;

  Rules rules_;
  Who actors_ = 0;
  Id drafts_ = 0;
  std::uint32_t clock_ = 0;
  std::uint32_t ended_at_ = 0;
  std::array<Entry, 256> entries_{};
  std::array<Account, 8> accounts_{};
  std::array<std::uint8_t, kMostActors> places_{};  // of each actor's account
  std::array<Taking, kMostActors> takings_{};
  std::array<bool, kMostActors> has_run_{};
  std::array<std::array<Ownership, kMostActors>, 2> ownership_{};  // for each End
  std::array<char, 400> fault_{};
};

}  // namespace shmq::test
