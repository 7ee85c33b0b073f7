// work's loop: takes messages, runs the command on each, and settles them.
#pragma once

#include <chrono>
#include <cstdint>
#include <deque>
#include <list>
#include <optional>
#include <shmq/queue.hpp>
#include <string>

#include "tools/commands/work/process.hpp"
#include "tools/common/descriptor.hpp"

namespace qtool {

struct WorkPolicy {
  std::size_t jobs = 1;
  std::uint32_t max_deliveries = 5;
  std::chrono::nanoseconds retry_delay = std::chrono::milliseconds(100);
};

// A message is acked only after its result, or its copy in the dead-letter queue, is sent. One that
// cannot be settled stays held, and closing the input queue requeues it.
class Worker {
 public:
  enum class End : std::uint8_t { of_stream, stopped, failed };

  Worker(shmq::Queue& input, shmq::Queue* output, shmq::Queue* dead_letter, Program program,
         WorkPolicy policy);

  // Reports its failures itself.
  End run();

 private:
  using Clock = std::chrono::steady_clock;

  struct Running {
    Running(const shmq_message& taken, const Program& program);
    shmq_message message;
    Process process;
  };
  struct Resting {
    shmq_message message;
    Clock::time_point until;
  };
  struct Parcel {
    shmq_message message;
    std::string bytes;
  };
  // What waits for room in another queue.
  struct Outlet {
    shmq::Queue* queue;
    std::deque<Parcel> parcels;
  };

  [[nodiscard]] std::size_t in_hand() const;
  [[nodiscard]] bool has_room() const { return !end_ && in_hand() < policy_.jobs; }
  bool take_message();
  void collect_ended();
  void after_failure(const shmq_message& message, const std::string& failure);
  void set_aside(const shmq_message& message, const std::string& reason);
  void forward(Outlet& outlet);
  void requeue_rested();
  void await_event();
  void read_signals();
  void stop(End end);
  void fail(const std::string& cause);

  shmq::Queue& input_;
  std::string name_;
  std::string dead_letter_name_;
  Program program_;
  WorkPolicy policy_;
  Descriptor signals_;

  std::list<Running> running_;
  std::deque<Resting> resting_;
  Outlet results_;
  Outlet dead_letters_;
  std::optional<End> end_;
};

}  // namespace qtool
