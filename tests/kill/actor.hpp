// A handle whose every call is entered in the ledger. A call that the queue's state refuses (full,
// empty, shut down, a role that is taken) does nothing; any other failure is a fault.
#pragma once

#include <shmq/shmq.h>

#include <array>

#include "tests/kill/ledger.hpp"

namespace shmq::test {

inline constexpr const char* kQueueName = "swept";
inline constexpr std::size_t kCapacity = 4;

class Actor {
 public:
  Actor(Ledger& ledger, const shmq_options& options);
  Actor(const Actor&) = delete;
  Actor& operator=(const Actor&) = delete;
  ~Actor() { shmq_close(queue_); }

  [[nodiscard]] Ledger::Who who() const { return who_; }
  [[nodiscard]] shmq_queue* handle() const { return queue_; }

  void create();
  void open();
  void close();

  shmq_status send(std::int64_t timeout = 0);
  void send_batch(std::size_t count);
  void reserve();
  void commit_newest();
  void cancel_oldest();

  void receive(std::int64_t timeout = 0);
  shmq_status acquire(std::size_t most = 1);
  void ack_all();
  void requeue_newest();

  void shutdown();
  void recover();
  void peek();

 private:
  template <class Call>
  shmq_status call(Call library_call);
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
  std::array<shmq_message, 2 * kCapacity> held_{};
  std::array<Ledger::Id, 2 * kCapacity> held_ids_{};
};

}  // namespace shmq::test
