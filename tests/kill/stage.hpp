// The queue of one trial, and the peers that outlive its victims. They set it up, go on using it,
// and audit it.
#pragma once

#include <deque>
#include <optional>

#include "queues/segment/mapped_queue.hpp"
#include "shm/clock.hpp"
#include "tests/kill/actor.hpp"

namespace shmq::test {

class Stage {
 public:
  Stage(Ledger& ledger, const shmq_options& options);
  Stage(const Stage&) = delete;
  Stage& operator=(const Stage&) = delete;
  virtual ~Stage() = default;

  [[nodiscard]] const shmq_options& options() const { return options_; }
  [[nodiscard]] Actor& survivor() { return survivors_.front(); }
  [[nodiscard]] std::size_t survivors() const { return survivors_.size(); }
  // Null unless it has been set up.
  [[nodiscard]] queues::MappedQueue* mapped() { return mapped_ ? &*mapped_ : nullptr; }

  virtual void set_up() = 0;
  // Sends and receives, for as long as a recovery may take.
  void make_traffic(bool must_sends_succeed = false);
  virtual void audit(bool are_totals_exact) = 0;

 protected:
  void make_queue();
  Actor& add_survivor(const char* subscription);
  virtual void play_round(int round, bool must_sends_succeed) = 0;

  // For a call with no time to wait.
  template <class Call>
  void expect_prompt(Call try_call) {
    const shm::Nanos called = shm::now();
    try_call();
    if (shm::now() - called > kLongestTry) ledger_.fault("late", "a call with no time to wait");
  }
  void expect_repaired();
  // What shmq_check() finds, once the survivors hold nothing.
  shmq_audit expect_in_order();
  void expect(const char* kind, const char* what, std::uint64_t found, std::uint64_t wanted);
  shmq_queue_stats stats();

  Ledger& ledger_;
  shmq_options options_;
  std::deque<Actor> survivors_;

 private:
  static constexpr shm::Nanos kLongestTry = 50 * shm::kMillisecond;

  std::optional<queues::MappedQueue> mapped_;
};

}  // namespace shmq::test
