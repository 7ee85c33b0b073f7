// Threads on a tiny log. They call the log's two ends and its keeper, as LogPeer and LogRepair do,
// and check each result. A script has a letter for each call:
//
//   s send        t send a tiny one   S send the longest    T send with a receipt
//   l short loan  L longest loan      c commit the oldest   C commit a little of it
//   x cancel      X abandon it        g give memory back    i ask whether the receipts are acked
//   r receive     h acquire           a ack the oldest      A ack the newest
//   q requeue     Q abandon it        z shut down           e look for the end of the stream
//   p poll, and ack four              P ack one, and stop   Y the same, but abandon the run
//   w poll: hold, ack, hold, stop     y poll: requeue, ack, stop
//   k rebuild, as a keeper            K as after damage     v audit
//   o reopen as the sole sender       O as the sole receiver                   - reopen as neither
//   n make a named subscription       N a lossy one         0, 1 reopen on that place
//   j reopen with a private one       J a lossy one         u end the handle's
//
// What comes before a `|` runs before the threads start.
//
// Threads switch only before an access. So what follows a call here is one step with that call's
// last access, and needs no lock.
#pragma once

#include <string>
#include <vector>

#include "queues/algorithms/index_queue.hpp"
#include "queues/log/keeper.hpp"
#include "queues/log/receiving_end.hpp"
#include "queues/log/sending_end.hpp"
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
  enum class Turn : std::uint8_t { patrol, rebuild, rebuild_after_damage, audit };

  explicit World(Machine& machine);

  // The scenario must outlive the run.
  void start(const LogScenario& scenario);
  // Step::none also if the thread has nothing to make that call with.
  Step call(unsigned thread, char letter);
  // It makes no further call, and its locks stay as they are.
  void kill(unsigned thread);
  // A keeper's turn. That keeper dies with `thread`.
  void repair(unsigned thread, Turn turn);
  // At rest: repairs, drains, and checks that nothing is lost and no room has leaked.
  void finish();

  [[nodiscard]] const log::Log& log() const { return segment_.log(); }

  // For sleepers, as in LogPeer.
  [[nodiscard]] bool may_miss_wake(unsigned thread, queues::Side side) const;
  [[nodiscard]] bool has_unfenced_calls(queues::Side side) const;

 private:
  using Key = log::Lock::Key;
  using Look = log::Sender::Look;
  static constexpr unsigned kOther = kPeers - 1;

  enum class Role : std::uint8_t { plain, sole_sender, sole_receiver };

  struct Peer;
  struct Life {
    log::Subscribed subscribed;
    Ledger ledger;
    const Peer* sole_receiver = nullptr;
  };
  struct Peer {
    std::uint32_t index = 0;
    std::uint64_t lease = 0;  // 0 once it has died
    Key key{0};
    std::optional<log::SendingEnd> sending;
    std::optional<log::ReceivingEnd> receiving;
    Life* life = nullptr;
    bool has_abandoned_run = false;
  };
  // Each byte of its payload follows from `id`, which is also the first.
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
    unsigned index = 0;
    Peer* peer = nullptr;
    Key keeper{0};
    std::vector<Loan> loans;
    std::vector<log::Delivery> held;
    std::optional<Doubt> doubt;  // if it died now
    std::uint8_t sending = 0;    // likewise
    bool has_run = false;
    log::Sequence next_in_run = 0;
  };

  // world.cpp
  void require(bool is_true, const char* claim) const;
  [[nodiscard]] bool is_exact() const;
  // Repeats the attempt while another call has that lock.
  Step persist(const log::Lock& lock, auto attempt) const {
    for (;;) {
      if (const Step step = attempt(); step != Step::locked) return step;
      while (lock.holder()) {
        if (machine_.wait()) continue;
        machine_.fail("every lock is given up");
        return Step::blocked;
      }
    }
  }
  // The same, and it recovers an end whose owner is dead.
  Step persist(Thread& thread, const log::Lock& lock, const log::Lock& owner, auto attempt) {
    const Step step = persist(lock, attempt);
    if (step != Step::owned || dead_.empty() || !is_dead(owner.holder())) return step;
    repair(thread.index, Turn::patrol);
    return persist(lock, attempt);
  }
  Step at_tail(Thread& thread, auto attempt) {
    return persist(thread, log().tail.lock, log().tail.owner, attempt);
  }
  Step at_head(Thread& thread, auto attempt) {
    const std::uint32_t place = thread.peer->life->subscribed.index;
    return persist(thread, log().subscriptions[place].lock, log().extra(place).owner, attempt);
  }
  void with_tail_lock(Thread& thread, auto work) {
    persist(log().tail.lock, [&] {
      return thread.peer->sending->with_lock([&] {
        work();
        return Step::done;
      });
    });
  }
  void require_all_room();

  // handles.cpp
  void close(Thread& thread);
  void reopen(Thread& thread, Role role = Role::plain);
  void become_sole(Thread& thread, Role role);
  void join(Peer& peer, Life* life);
  void subscribe(Thread& thread, bool is_private, bool is_lossy);
  void unsubscribe(Life& life);

  // sending.cpp
  Step find_room(Thread& thread, Look look, auto at_once, auto attempt);
  void note_sent(Thread& thread);
  Step send(Thread& thread, std::size_t size, Look look, bool wants_receipt = false);
  Step lend(Thread& thread, std::size_t size);
  Step commit(Thread& thread, std::size_t most);
  Step cancel(Thread& thread, bool has_lock);
  void give_back_memory(Thread& thread);
  void check_receipts(Thread& thread);
  void require_intact(log::Position position, Message message) const;
  void require_intact(const log::Record& record);
  void require_order_of_sends(log::Sequence last);

  // receiving.cpp
  void settle(Peer& peer, auto work);
  void deliver(Thread& thread, const log::Delivery& delivery, Ledger::Outlook outlook);
  bool receive_at_once(Thread& thread);
  Step receive(Thread& thread);
  Step acquire(Thread& thread, std::uint64_t claim = 0);
  Step ack(Thread& thread, bool is_oldest);
  void after_ack(const Peer& peer, log::Sequence sequence);
  Step requeue(Thread& thread, bool has_lock);
  Step poll(Thread& thread, std::string_view verdicts, bool abandons_run = false);
  bool ack_and_acquire_next(Thread& thread);
  void give_back_run(Thread& thread, bool waits);
  void abandon_run(Thread& thread);
  Step look_for_end(Thread& thread);

  // keeping.cpp
  [[nodiscard]] bool is_dead(Key key) const;
  void take_gate(Key key);
  // True if it has been adopted from the dead.
  bool seize(log::Lock& lock, const log::Keeper& keeper, Key key) const;
  [[nodiscard]] bool shut_window() const;
  [[nodiscard]] shmq_audit audit() const;
  void require_clean_audit() const;

  Machine& machine_;
  Segment segment_;
  const LogScenario* scenario_ = nullptr;
  std::array<Peer, kPeers> peers_;
  std::array<Thread, kPeers> threads_;
  // These have their room from the start, since Relacy counts allocations as part of a test.
  std::vector<Life> lives_;
  std::vector<Key> dead_;
  std::vector<log::Record> receipts_;
  std::vector<std::uint8_t> sent_;  // ids, in the order in which their calls ended
  std::array<Life*, kPlaces> places_{};
  std::array<std::size_t, 256> sizes_{};               // by id
  std::array<std::uint8_t, kMostMessages> arrived_{};  // ids, by sequence number
  log::Lock gate_{};
  BoundedCount count_;
  const Peer* sole_sender_ = nullptr;
  log::Sequence last_sent_ = 0;  // one too low if a send that was cut short has arrived
  std::uint64_t last_lease_ = 0;
  std::uint8_t last_id_ = 0;
  std::uint8_t cut_short_ = 0;  // the id of that send
  bool needs_rebuild_ = false;  // or has ever
  bool is_rebuilding_ = false;
  bool is_shut_down_ = false;
  bool are_senders_done_ = false;
};

}  // namespace shmq::model
