// A handle whose every call is entered in the ledger. A call that the queue's state refuses (full,
// empty, shut down, unsubscribed, a role that is taken) does nothing; any other failure is a fault.
#pragma once

#include <shmq/shmq.h>

#include <array>
#include <initializer_list>

#include "tests/kill/ledger.hpp"

namespace shmq::test {

inline constexpr const char* kQueueName = "swept";
inline constexpr std::size_t kCapacity = 4;
inline constexpr std::size_t kUsualLength = 0;

class Actor {
 public:
  // `subscription` is the named one that it receives from, if any.
  Actor(Ledger& ledger, const shmq_options& options, const char* subscription = nullptr);
  Actor(const Actor&) = delete;
  Actor& operator=(const Actor&) = delete;
  ~Actor() { shmq_close(queue_); }

  [[nodiscard]] Ledger::Who who() const { return who_; }
  [[nodiscard]] shmq_queue* handle() const { return queue_; }

  void create();
  void open();
  void close();
  // Called in its stead, once its process is gone.
  void note_death();

  // One that is too long for the ledger to copy goes by a loan.
  shmq_status send(std::size_t length = kUsualLength, std::int64_t timeout = 0);
  void send_batch(std::initializer_list<std::size_t> lengths);
  // The commit leaves `spare` bytes of the loan unused.
  shmq_status reserve(std::size_t length = kUsualLength, std::size_t spare = 0);
  void commit_newest();
  void cancel_oldest();

  void receive(std::int64_t timeout = 0);
  shmq_status acquire(std::size_t most = 1);
  // One verdict for each visit, of at most `most`. `in_last_visit` may make the run's return fail.
  void poll(std::initializer_list<shmq_verdict> verdicts, std::size_t most,
            void (*in_last_visit)() = nullptr);
  void ack_all();
  void requeue_newest();
  // Acquires and acks all that is waiting, and returns how many that was.
  std::uint64_t drain();

  // A null name is a private one.
  void subscribe(const char* name, bool is_lossy);
  void unsubscribe(const char* name);

  void shutdown();
  void recover();
  void peek();

 private:
  static constexpr std::size_t kMostHeld = 16;

  struct Poll;

  template <class Call>
  shmq_status call(Call library_call);
  template <class Call>
  shmq_status call_at(Ledger::End end, Call library_call);
  shmq_verdict visit(const shmq_message& message, Poll& poll);
  void conclude_visit(const Poll& poll);
  void set_ownership(Ledger::Ownership ownership);
  void require(shmq_status status);
  void conclude(Ledger::Id id, bool was_sent);

  Ledger& ledger_;
  shmq_options options_;
  Ledger::Who who_;
  shmq_queue* queue_ = nullptr;
  std::size_t loan_count_ = 0;
  std::array<shmq_loan, kCapacity> loans_{};
  std::array<Ledger::Id, kCapacity> loan_ids_{};
  std::size_t held_count_ = 0;
  std::array<shmq_message, kMostHeld> held_{};
  std::array<Ledger::Id, kMostHeld> held_ids_{};
};

}  // namespace shmq::test
