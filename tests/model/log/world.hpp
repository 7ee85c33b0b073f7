// Threads on a tiny log. They make the calls that LogPeer and LogRepair would, and check each
// result. A script has a letter for each call:
//
//   s send        t send a tiny one   S send the longest    g give memory back
//   l short loan  L longest loan      c commit the oldest   C commit a little of it
//   x cancel      X abandon it        k rebuild, as a keeper
//   r receive     h acquire           a ack the oldest      A ack the newest
//   q requeue     Q abandon it
//   n make a named subscription       N a lossy one         0, 1 reopen on that place
//   j reopen with a private one       J a lossy one         u end the handle's
//
// What comes before a `|` runs before the threads start.
#pragma once

#include <string>
#include <vector>

#include "queues/algorithms/index_queue.hpp"
#include "queues/log/receiver.hpp"
#include "queues/log/sender.hpp"
#include "queues/log/subscriptions.hpp"
#include "tests/model/log/ledger.hpp"
#include "tests/model/log/segment.hpp"

namespace shmq::model {

struct LogScenario {
  std::string_view name = "random";
  LogOptions options;
  std::string prelude;  // another peer runs it, first of all
  std::vector<std::string> scripts;
  bool shares_handle = false;  // then no script reopens, and nobody dies
  bool always_has_room = false;

  [[nodiscard]] std::string_view script(unsigned thread) const;
  [[nodiscard]] std::string describe() const;
};

class World {
 public:
  using Step = queues::Step;

  explicit World(Machine& machine);

  // The scenario must outlive the run.
  void start(const LogScenario& scenario);
  // Step::none also if the thread has nothing to make that call with.
  Step call(unsigned thread, char letter);
  // It makes no further call, and its locks stay as they are.
  void kill(unsigned thread);
  // A keeper's turn. That keeper dies with `thread`.
  void repair(unsigned thread, bool rebuilds_all);
  // At rest: repairs, drains, and checks that nothing is lost and no room has leaked.
  void finish();

  // For sleepers, as in LogPeer.
  [[nodiscard]] bool may_miss_wake(unsigned thread, queues::Side side) const;
  [[nodiscard]] bool may_have_made_room(unsigned thread) const;

 private:
  using Key = log::Lock::Key;
  using Look = log::Sender::Look;
  static constexpr unsigned kOther = kPeers - 1;

  struct Life {
    log::Subscribed subscribed;
    Ledger ledger;
  };
  struct Peer {
    std::uint32_t index = 0;
    Key key{0};
    std::optional<log::Receiver> receiver;
    Life* life = nullptr;
  };
  // Each byte of its payload follows from `id`.
  struct Message {
    std::uint8_t id;
    std::size_t size;
  };
  struct Loan {
    log::Loan loan;
    Message message;
  };
  struct Doubt {
    log::Sequence sequence;
    bool may_be_acked;
  };
  struct Thread {
    Peer* peer = nullptr;
    Key keeper{0};
    std::vector<Loan> loans;
    std::vector<log::Delivery> held;
    std::optional<Doubt> doubt;  // if it died now
    log::Sequence last_done = 0;
  };

  // world.cpp
  [[nodiscard]] const log::Log& log() const { return segment_.log(); }
  void require(bool is_true, const char* claim) const;
  [[nodiscard]] bool is_exact() const;
  log::Lock& take(log::Lock& lock, Key key) const;
  void reopen(Thread& thread);
  void settle(Thread& thread);
  void join(Peer& peer, Life* life);
  Life* subscribe(Peer& peer, bool is_private, bool is_lossy);
  void unsubscribe(Life& life);
  void require_clean_audit();
  void require_all_room();

  // sending.cpp
  Step find_room(Thread& thread, Look look, auto operation);
  void announce(Message message);
  Step send(Thread& thread, std::size_t size, Look look);
  Step lend(Thread& thread, std::size_t size);
  Step commit(Thread& thread, std::size_t most);
  Step cancel(Thread& thread, bool has_lock);
  void give_back_memory(Thread& thread);
  void require_intact(log::Position position, Message message) const;

  // receiving.cpp
  void require_intact(const log::Record& record) const;
  Step receive(Thread& thread, bool copies);
  Step take_next(Thread& thread, bool copies);
  Step ack(Thread& thread, bool is_oldest);
  Step requeue(Thread& thread, bool has_lock);

  // keeping.cpp
  [[nodiscard]] bool is_dead(Key key) const;
  void seize(log::Lock& lock, Key key) const;
  [[nodiscard]] bool is_hurt(std::uint32_t place) const;
  void rebuild(const std::array<bool, kPlaces>& has_lock);

  Machine& machine_;
  Segment segment_;
  const LogScenario* scenario_ = nullptr;
  std::array<Peer, kPeers> peers_;
  std::array<Thread, kPeers> threads_;
  // These have their room from the start, since Relacy counts allocations as part of a test.
  std::vector<Life> lives_;
  std::vector<Key> dead_;
  std::array<Life*, kPlaces> places_{};
  std::array<Message, kMostMessages> messages_{};  // by sequence number
  log::Lock gate_{};
  BoundedCount count_;
  log::Sequence last_sent_ = 0;
  std::uint64_t last_lease_ = 0;
  std::uint8_t last_id_ = 0;
  bool needs_rebuild_ = false;  // or has ever
};

}  // namespace shmq::model
