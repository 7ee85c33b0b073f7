// The benchmark's vocabulary. A case is one thing to measure, a contender measures it, and each
// round gives one sample.
#pragma once

#include <shmq/shmq.h>

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

#include "bench/harness/metrics.hpp"

namespace shmq::bench {

enum class Workload : std::uint8_t {
  stream,
  mixed,
  round_trip,
  latency,
  wake,
  empty,
  pairs,
  random,
  endurance,
  relay,
  operation_latency,
  stall,
  stack,
  redelivery,
  recovery,
  idle,
  memory,
  fill,
  packing,
  growth,
  frame,
};

// The CPUs for the producers, or for the consumers. With neither field set the harness chooses.
struct Side {
  std::vector<int> cpus;
  int node = -1;
  bool operator==(const Side&) const = default;
};

// What all the cases of a run have in common.
struct Settings {
  std::chrono::nanoseconds duration = std::chrono::milliseconds(100);
  std::chrono::nanoseconds warm_up = std::chrono::milliseconds(20);
  // Processes that get nothing done for this long are stuck.
  std::chrono::nanoseconds patience = std::chrono::seconds(20);
  std::string directory;
  bool pin = true;
  bool perf = false;
  bool operator==(const Settings&) const = default;
};

struct Case {
  Workload workload = Workload::stream;
  std::string contender;
  std::string queue;  // an existing queue to measure, in place of a new one
  std::size_t size = 64;
  std::size_t batch = 1;
  std::uint64_t capacity = 1024;
  std::uint64_t room = 0;        // bytes for every contender's messages; `capacity` then follows it
  std::uint64_t queue_size = 0;  // if not 0, the queue is a sized one
  unsigned subscriptions = 0;    // if not 0, the queue is a topic, and each consumer has its own
  std::uint64_t depth = 0;       // messages that wait throughout, in `pairs`
  unsigned idle_peers = 0;       // more handles, which have sent and received once
  unsigned holders = 0;          // more handles, which each hold a message, in `idle`
  std::uint64_t resident = 0;    // memory that the consumer has when it dies, in `redelivery`
  unsigned producers = 1;
  unsigned consumers = 1;
  unsigned workers = 0;          // processes that both send and receive
  std::uint64_t operations = 0;  // in a round, for workloads that do not run for a time
  std::uint64_t rate = 0;        // messages offered each second
  bool zero_copy = false;
  bool acquires = false;  // send copies, but receive with acquire and ack
  bool polls = false;     // receive with shmq_poll
  bool cxx = false;       // receive with shmq::Queue::receive()
  bool sole_sender = false;
  bool sole_receiver = false;
  bool threads = false;       // in each process, a second thread has used the handle and lives on
  bool second_peers = false;  // each process has a second handle, and uses it now and then
  bool first_line = false;    // write and read only a message's first cache line
  shmq_wait_policy wait_policy = SHMQ_WAIT_ADAPTIVE;
  Side producer_side;
  Side consumer_side;
  std::string numa;
  std::size_t tuning = 0;  // an index into Contender::tunings
  Settings settings;

  [[nodiscard]] unsigned processes() const { return producers + consumers + workers; }
  [[nodiscard]] bool has_sole_end() const { return sole_sender || sole_receiver; }
  // Forgets the choices that only shmq has.
  void use_plain_calls() { acquires = polls = cxx = sole_sender = sole_receiver = threads = false; }
  bool operator==(const Case&) const = default;
};

struct Contender {
  std::string name;
  std::function<Sample(const Case&)> run;
  // Settings to try on each case. The best is kept.
  std::vector<std::string> tunings{};
  bool is_shmq = false;
  bool is_stack = false;
  bool batches = false;
  bool lends = false;  // has zero-copy calls
  bool sleeps = true;
  bool any_length = false;  // runs `mixed`
  bool broadcasts = false;  // can stand in for a topic
  // What a case's `room` may raise its capacity to. More would only lengthen the warm-up.
  std::uint64_t most_capacity = 1 << 14;
  std::optional<Workload> only{};  // a limit, not a queue: it runs nothing else
};

struct Entry {
  Case spec;
  const Contender* contender;
};

// The request makes no sense, and nothing was run.
struct BadRequest : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// A contender cannot run a case. The others go on.
struct Unsupported : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// The tuning is not for this case, and another is.
struct Unfit : std::exception {};

// The run ends: a wrong message, a process that died or stuck, or a signal.
struct Failure : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// Throws Failure with the text of errno.
[[noreturn]] void fail_system(const char* doing);

}  // namespace shmq::bench
