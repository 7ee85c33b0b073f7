#include "bench/workloads/transfer.hpp"

#include <fmt/core.h>
#include <sys/resource.h>

#include <future>
#include <thread>

namespace shmq::bench {
namespace {

using namespace std::chrono_literals;
using std::chrono::nanoseconds;

// Long enough for any consumer that ever sleeps to do so.
constexpr nanoseconds kWakeGap = 1ms;
// Lets every process leave the barrier before the first message is due.
constexpr nanoseconds kHeadStart = 1ms;
// A sleep may overrun by this much.
constexpr nanoseconds kSpinAhead = 300us;
constexpr nanoseconds kHopelessLag = 10s;
constexpr nanoseconds kPoll = 20us;

std::int64_t sleeps_so_far() {
  rusage usage{};
  getrusage(RUSAGE_THREAD, &usage);
  return usage.ru_nvcsw;
}

// Gives up well before the harness would, so that a loss is reported as one.
void await_delivery(const Worker& worker, std::uint64_t count) {
  std::uint64_t seen = 0;
  for (std::int64_t changed = now(); seen < count; nap(kPoll)) {
    const std::uint64_t done = total_done(worker.records());
    if (done >= count) return;
    if (done != seen) changed = now();
    seen = done;
    if (now() - changed > worker.spec().settings.patience.count() / 4) return;
  }
}

Sample percentiles(const Histogram& times) {
  return {{&metric::kP50, times.percentile(0.5)},
          {&metric::kP99, times.percentile(0.99)},
          {&metric::kP999, times.percentile(0.999)},
          {&metric::kMax, times.max()}};
}

// The schedule opens after the head start, and the last message has its interval like any other.
double achieved_rate(const Case& spec, const Outcome& outcome) {
  const auto offered = static_cast<double>(spec.rate);
  const double seconds =
      outcome.seconds - std::chrono::duration<double>(kHeadStart).count() + 1 / offered;
  return outcome.done / std::max(seconds, outcome.done / offered);
}

}  // namespace

void run_passes(Worker& worker, const std::function<void()>& pass) {
  std::jthread second;
  std::promise<void> keep_alive;  // the thread ends when this goes
  while (worker.next_pass()) {
    if (!worker.spec().threads || !worker.warming_up()) {
      pass();
      continue;
    }
    std::packaged_task<void()> task(pass);
    std::future<void> done = task.get_future();
    second = std::jthread([task = std::move(task), end = keep_alive.get_future()]() mutable {
      task();
      end.wait();
    });
    done.get();
  }
}

void finish_producing(Worker& worker, const Tally& sent, const std::function<void()>& send_stop) {
  Pass& pass = worker.pass();
  worker.record().sent = sent;
  if (++pass.producers_done < worker.spec().producers) return;
  std::uint64_t count = 0;
  for (const Record& record : worker.records()) count += record.sent.count;
  const unsigned subscriptions = worker.spec().subscriptions;
  await_delivery(worker, count * std::max(subscriptions, 1U));
  worker.stop_clock();
  // One at a time, or a batch could take them all.
  for (unsigned stopped = 0; stopped < worker.spec().consumers; ++stopped) {
    if (stopped == 0 || subscriptions == 0) send_stop();
    while (pass.consumers_done <= stopped) nap(kPoll);
  }
}

void finish_consuming(Worker& worker, const Tally& received) {
  worker.record().received = received;
  ++worker.pass().consumers_done;
}

Sample transfer_sample(const Case& spec, const Outcome& outcome) {
  Sample sample;
  if (spec.workload == Workload::stream) {
    sample = {{&metric::kMessageRate, outcome.rate()},
              {&metric::kByteRate, outcome.rate() * static_cast<double>(spec.size)}};
  } else {
    sample = percentiles(outcome.times[0]);
  }
  if (spec.workload == Workload::round_trip) {
    sample.insert(sample.begin(), {&metric::kRoundTrip, outcome.totals[0] / (outcome.done / 2)});
  } else if (spec.workload == Workload::latency) {
    sample.push_back({&metric::kMessageRate, achieved_rate(spec, outcome)});
  } else if (spec.workload == Workload::wake) {
    sample.push_back({&metric::kAsleep, outcome.totals[0] / outcome.done});
  }
  return outcome.with_costs(sample, metric::kCpuPerMessage);
}

Pacer::Pacer(Worker& worker) : worker_(worker), sleeps_(sleeps_so_far()) {}

std::int64_t Pacer::due(Tag tag) const {
  const Case& spec = worker_.spec();
  const auto turn = static_cast<double>(number_of(tag) * spec.producers + producer_of(tag));
  return worker_.pass().epoch + kHeadStart.count() +
         static_cast<std::int64_t>(turn * kSecond / static_cast<double>(spec.rate));
}

bool Pacer::await_turn(Tag tag) {
  const Case& spec = worker_.spec();
  const bool first = number_of(tag) == 0;
  if (spec.workload == Workload::wake) {
    // The gap also keeps this process from polling while the last message is being timed.
    if (!first) nap(kWakeGap / 2);
    await_delivery(worker_, number_of(tag));
    if (!first && worker_.time_is_up()) return false;
    nap(kWakeGap / 2);
    worker_.pass().mailbox = now();
    return true;
  }
  // The schedule ends the pass, not the clock: a message that is overdue must still be counted.
  const std::int64_t time = due(tag);
  if (!first && time - due(make_tag(0, 0)) >= worker_.pass_length().count()) return false;
  const nanoseconds ahead(time - now());
  if (-ahead > kHopelessLag) {
    throw Failure(
        fmt::format("it cannot keep up with {} messages a second.\nLower --rate.", spec.rate));
  }
  if (ahead > kSpinAhead) nap(ahead - kSpinAhead);
  for (const Backoff backoff(0, worker_.crowded()); now() < time;) backoff();
  return true;
}

void Pacer::arrived(Tag tag) {
  const std::int64_t time = now();
  if (worker_.spec().workload != Workload::wake) return delays_->add(time - due(tag));
  delays_->add(time - worker_.pass().mailbox);
  const std::int64_t sleeps = sleeps_so_far();
  if (sleeps > sleeps_) ++worker_.pass().totals[0];
  sleeps_ = sleeps;
}

void Pacer::finish() { delays_->move_into(worker_.pass().times[0]); }

}  // namespace shmq::bench
