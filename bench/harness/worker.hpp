// One process of a round, and the memory through which it reports to the harness.
// A round has two passes, the warm-up and the measurement. Each is complete and verified.
#pragma once

#include <pthread.h>

#include <array>
#include <atomic>
#include <cstdint>
#include <optional>
#include <span>

#include "bench/harness/case.hpp"
#include "bench/harness/counters.hpp"
#include "bench/harness/histogram.hpp"
#include "bench/harness/payload.hpp"

namespace shmq::bench {

// Two cache lines, because processors fetch them in pairs.
inline constexpr std::size_t kApart = 128;
inline constexpr std::uint32_t kWarmUpPass = 1;
inline constexpr std::uint32_t kMeasuredPass = 2;

// One process's account of a pass.
struct alignas(kApart) Record {
  std::atomic<std::uint64_t> done;  // messages or operations
  Tally sent;
  Tally received;
  std::int64_t started;
  std::int64_t ended;  // 0 unless this process's end is the end of the work
  std::int64_t cpu_time;
  Counters::Values counters;
};

// What the processes of a pass share. Atomics are seq_cst unless they say otherwise.
struct Pass {
  alignas(kApart) std::atomic<bool> time_is_up;
  std::int64_t epoch;
  alignas(kApart) std::atomic<unsigned> producers_done;
  std::atomic<unsigned> consumers_done;
  std::atomic<std::int64_t> mailbox;
  // The workload gives these their meaning.
  std::array<std::atomic<std::int64_t>, 2> totals;
  std::array<Histogram, 3> times;
};

struct Board {
  std::atomic<std::uint32_t> pass_number;  // a futex
  std::atomic<std::uint32_t> arrivals;
  pthread_barrier_t meeting;
  std::atomic<bool> failed;
  std::array<char, 1024> failure;
  Pass pass;
};

class Worker {
 public:
  Worker(const Case& spec, unsigned index, bool crowded, Board& board, std::span<Record> records);

  // Ends a pass, waits for all the others, and starts the next. False when there is none.
  bool next_pass();
  // What came before in the pass is not measured.
  void start_clock();
  // The work ends when the last process calls this. What follows in the pass is not measured.
  void stop_clock();
  // Waits for all the other processes to call this too.
  void meet() { pthread_barrier_wait(&board_.meeting); }

  // Relaxed, like `done`: neither carries other data.
  [[nodiscard]] bool time_is_up() const {
    return board_.pass.time_is_up.load(std::memory_order_relaxed);
  }
  void report(std::uint64_t done) { record_.done.store(done, std::memory_order_relaxed); }

  [[nodiscard]] const Case& spec() const { return spec_; }
  [[nodiscard]] unsigned index() const { return index_; }
  [[nodiscard]] bool is_producer() const { return index_ < spec_.producers; }
  [[nodiscard]] unsigned consumer_index() const { return index_ - spec_.producers; }
  [[nodiscard]] bool crowded() const { return crowded_; }
  [[nodiscard]] bool warming_up() const { return pass_number_ == kWarmUpPass; }
  [[nodiscard]] std::chrono::nanoseconds pass_length() const {
    return warming_up() ? spec_.settings.warm_up : spec_.settings.duration;
  }
  [[nodiscard]] std::uint64_t pass_operations() const {
    return warming_up() ? spec_.operations / 4 : spec_.operations;
  }
  // The part of them that falls to a producer or a worker.
  [[nodiscard]] std::uint64_t share_of(unsigned index) const;
  [[nodiscard]] Pass& pass() const { return board_.pass; }
  [[nodiscard]] Record& record() const { return record_; }
  [[nodiscard]] std::span<const Record> records() const { return records_; }

 private:
  void stop_meters();

  const Case& spec_;
  unsigned index_;
  bool crowded_;
  Board& board_;
  std::span<Record> records_;
  Record& record_;
  std::uint32_t pass_number_ = 0;
  bool metering_ = false;
  std::optional<Counters> counters_;
};

// Cheap random choices: a linear congruential generator with Knuth's constants.
class Dice {
 public:
  explicit Dice(std::uint64_t seed) : state_(seed) {}
  // Below `sides`.
  std::uint32_t roll(std::uint32_t sides) {
    state_ = state_ * 6364136223846793005 + 1442695040888963407;
    return static_cast<std::uint32_t>((state_ >> 32) * sides >> 32);
  }

 private:
  std::uint64_t state_;
};

std::uint64_t total_done(std::span<const Record> records);

}  // namespace shmq::bench
