#include "bench/harness/worker.hpp"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "bench/harness/system.hpp"

namespace shmq::bench {

Worker::Worker(const Case& spec, unsigned index, bool crowded, Board& board,
               std::span<Record> records)
    : spec_(spec),
      index_(index),
      crowded_(crowded),
      board_(board),
      records_(records),
      record_(records[index]) {
  if (spec.settings.perf) counters_.emplace();
}

bool Worker::next_pass() {
  stop_meters();
  ++board_.arrivals;
  while (board_.pass_number == pass_number_) {
    syscall(SYS_futex, &board_.pass_number, FUTEX_WAIT, pass_number_, nullptr);
  }
  if (++pass_number_ > kMeasuredPass) return false;
  start_clock();
  return true;
}

void Worker::start_clock() {
  metering_ = true;
  if (counters_) counters_->start();
  record_.cpu_time = -now(CLOCK_PROCESS_CPUTIME_ID);
  record_.started = now();
}

void Worker::stop_clock() {
  record_.ended = now();
  stop_meters();
}

void Worker::stop_meters() {
  if (!metering_) return;
  metering_ = false;
  record_.cpu_time += now(CLOCK_PROCESS_CPUTIME_ID);
  if (counters_) record_.counters = counters_->stop();
}

std::uint64_t Worker::share_of(unsigned index) const {
  const unsigned senders = spec_.producers + spec_.workers;
  return pass_operations() / senders + (index < pass_operations() % senders ? 1 : 0);
}

std::uint64_t total_done(std::span<const Record> records) {
  std::uint64_t total = 0;
  for (const Record& record : records) total += record.done;
  return total;
}

}  // namespace shmq::bench
