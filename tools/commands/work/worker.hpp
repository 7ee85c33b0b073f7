// work's loop: takes messages, gives each to a runner, and settles it by the verdict.
#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <optional>
#include <shmq/queue.hpp>
#include <string>
#include <vector>

#include "tools/commands/work/outlet.hpp"
#include "tools/commands/work/progress.hpp"
#include "tools/commands/work/retries.hpp"
#include "tools/commands/work/runners/runner.hpp"
#include "tools/stream/drain_test.hpp"
#include "tools/stream/framing.hpp"

namespace qtool {

struct WorkPolicy {
  std::size_t jobs = 1;
  std::uint32_t max_deliveries = 5;
  std::chrono::nanoseconds retry_delay = std::chrono::milliseconds(100);
  std::chrono::nanoseconds job_timeout = std::chrono::nanoseconds::max();
  std::uint64_t count = UINT64_MAX;
  bool drain = false;
  bool persistent = false;
  Framing framing = Framing::lines;
  bool quiet = false;
};

struct WorkQueues {
  shmq::Queue input;
  std::optional<shmq::Queue> output;
  std::optional<shmq::Queue> dead_letter;
};

// A message is acked only after its result, or its copy in the dead-letter queue, is sent. One that
// cannot be settled stays held, and closing the input queue requeues it.
class Worker {
 public:
  enum class End : std::uint8_t { of_stream, enough, stopped, failed };

  Worker(Supervisor& supervisor, WorkQueues& queues, Program program, const WorkPolicy& policy);

  // Reports its failures itself.
  End run();

 private:
  struct Place {
    std::unique_ptr<Runner> runner;
    std::optional<shmq_message> message{};
  };

  // Taking messages, in worker_intake.cpp.
  [[nodiscard]] std::size_t in_hand() const;
  [[nodiscard]] bool wants_message() const;
  void take_messages();
  void admit(const shmq_message& message);
  [[nodiscard]] bool must_run_alone(const shmq_message& message);
  void start(const shmq_message& message);
  [[nodiscard]] Place* free_place();

  // Settling them, in worker.cpp.
  void collect_verdicts();
  void settle(shmq_message message, Verdict verdict);
  void after_failure(const shmq_message& message, const std::string& how);
  void give_up_on(const shmq_message& message, const std::string& event, const std::string& remedy);
  void forward(Outlet& outlet, std::uint64_t& count);
  [[nodiscard]] std::string describe(const shmq_message& message, const std::string& how) const;

  // Waiting and stopping, in worker_waits.cpp.
  void await_event();
  void read_stop_signals();
  void explain_wait();
  [[nodiscard]] std::string describe_wait(Clock::duration length) const;
  void leave_if_stalled(Outlet& outlet);
  void stop(End end);
  void fail(const std::string& cause);
  [[nodiscard]] bool close_runners();
  [[nodiscard]] Tally tally() const;

  WorkQueues& queues_;
  WorkPolicy policy_;
  std::string name_;
  Signals signals_;
  Console console_;
  RunnerContext context_;
  Events events_;
  std::optional<Progress> progress_;

  std::vector<Place> places_;
  std::size_t running_ = 0;
  std::deque<shmq_message> unstarted_;  // taken, and waiting for a place
  bool is_isolating_ = false;           // the last message taken must run alone
  Retries retries_;
  Outlet results_;
  Outlet dead_letters_;

  DrainTest drain_test_;
  Tally tally_;
  std::optional<End> end_;
  Clock::time_point last_activity_ = Clock::now();
  Clock::time_point next_explanation_ = last_activity_ + kLongWait;
  std::string last_explanation_;
};

}  // namespace qtool
