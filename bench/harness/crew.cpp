#include "bench/harness/crew.hpp"

#include <fmt/core.h>
#include <linux/futex.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <climits>
#include <cmath>
#include <cstdio>
#include <cstring>
#include <memory>

#include "bench/harness/placement.hpp"
#include "bench/harness/system.hpp"

namespace shmq::bench {
namespace {

using namespace std::chrono_literals;
using std::chrono::nanoseconds;

constexpr nanoseconds kLongestExtraWarmUp = 10s;
// Setting up reports no progress, and touching gigabytes of buffers can take minutes.
constexpr int kSetUpAllowance = 15;

class Crew {
 public:
  explicit Crew(const Case& spec)
      : spec_(spec),
        board_(*std::construct_at(board_memory_.as<Board>())),
        record_memory_(spec.processes() * sizeof(Record)),
        records_(record_memory_.as<Record>(), spec.processes()) {
    pthread_barrierattr_t shared;
    pthread_barrierattr_init(&shared);
    pthread_barrierattr_setpshared(&shared, PTHREAD_PROCESS_SHARED);
    pthread_barrier_init(&board_.meeting, &shared, spec.processes());
    pthread_barrierattr_destroy(&shared);
  }
  Crew(const Crew&) = delete;
  Crew& operator=(const Crew&) = delete;

  ~Crew() {
    for (const pid_t child : children_) kill(child, SIGKILL);
    for (const pid_t child : children_) reap(child);
  }

  Outcome run(const std::function<void(Worker&)>& body) {
    const Placement placement(spec_);
    children_.reserve(spec_.processes());
    for (unsigned index = 0; index < spec_.processes(); ++index) {
      signals_.watch(0ns);
      const pid_t child = fork_dependent(SIGKILL);
      if (child == 0) _exit(work(body, index, placement));
      children_.push_back(child);
    }
    await_arrivals();
    run_pass(spec_.settings.warm_up);
    run_pass(spec_.settings.duration);
    Outcome outcome = sum_up();
    release();
    await([&] { return children_.empty(); });
    return outcome;
  }

 private:
  int work(const std::function<void(Worker&)>& body, unsigned index, const Placement& placement) {
    try {
      run_on(placement.cpus[index]);
      Worker worker(spec_, index, placement.crowded, board_, records_);
      body(worker);
      return 0;
    } catch (const std::exception& error) {
      if (board_.failed.exchange(true)) pause();  // the first failure is the one to report
      std::snprintf(board_.failure.data(), board_.failure.size(), "%s", error.what());
      return 1;
    }
  }

  void run_pass(nanoseconds length) {
    std::construct_at(&board_.pass);
    for (Record& record : records_) std::construct_at(&record);
    const std::int64_t start = board_.pass.epoch = now();
    release();
    const auto left = [&] { return length - nanoseconds(now() - start); };
    // Seldom, because waking takes a CPU from a process that is being measured.
    while (left() > 0ns && !all_arrived()) watch(std::clamp<nanoseconds>(left(), 0ns, 100ms));
    while (length > 0ns && has_cold_slots() && left() > -kLongestExtraWarmUp) watch(1ms);
    board_.pass.time_is_up = true;
    await_arrivals();
    Tally sent;
    Tally received;
    for (const Record& record : records_) {
      sent.add(record.sent);
      received.add(record.received);
    }
    if (spec_.subscriptions == 0) return require_same(sent, received);
    for (const Record& record : records_.subspan(spec_.producers, spec_.consumers)) {
      require_same(sent, record.received);
    }
  }

  // A warm-up goes on until every process may have touched every slot. Else large messages would
  // measure page faults.
  [[nodiscard]] bool has_cold_slots() const {
    const bool runs_flat_out = spec_.workload <= Workload::round_trip;
    return runs_flat_out && board_.pass_number == kWarmUpPass && !all_arrived() &&
           total_done(records_) < spec_.capacity * std::max(spec_.producers, spec_.consumers);
  }

  void release() {
    board_.arrivals = 0;
    ++board_.pass_number;
    syscall(SYS_futex, &board_.pass_number, FUTEX_WAKE, INT_MAX);
  }

  [[nodiscard]] bool all_arrived() const { return board_.arrivals == spec_.processes(); }
  void await_arrivals() {
    await([&] { return all_arrived(); });
  }

  void await(const std::function<bool()>& condition) {
    const nanoseconds patience =
        spec_.settings.patience * (board_.pass_number < kWarmUpPass ? kSetUpAllowance : 1);
    // Idle time is the sum of our own sleeps, so that Ctrl-Z does not count as being stuck.
    nanoseconds idle = 0ns;
    std::uint64_t seen = 0;
    for (nanoseconds step = 200us; !condition(); step = std::min<nanoseconds>(step * 3 / 2, 20ms)) {
      watch(step);
      const std::uint64_t progress = total_done(records_) + board_.arrivals + children_.size();
      idle = progress == seen ? idle + step : 0ns;
      seen = progress;
      if (idle > patience) {
        throw Failure(
            fmt::format("stuck: no process has made progress for {:g} s.\nTry fewer processes or "
                        "smaller messages; if it still sticks, please report the command.",
                        std::chrono::duration<double>(patience).count()));
      }
    }
  }

  void watch(nanoseconds time) {
    signals_.watch(time);
    for (std::size_t at = children_.size(); at-- > 0;) {
      int status = 0;
      const pid_t child = children_[at];
      if (waitpid(child, &status, WNOHANG) == 0) continue;
      children_.erase(children_.begin() + static_cast<std::ptrdiff_t>(at));
      if (WIFSIGNALED(status)) {
        throw Failure(
            fmt::format("process {} died: {}.\nIf memory ran out (see dmesg), lower --size, "
                        "--capacity or the number of processes.",
                        child, strsignal(WTERMSIG(status))));
      }
      if (status != 0 && board_.failed) throw Failure(board_.failure.data());
      if (status != 0 || board_.pass_number <= kMeasuredPass) {
        throw Failure(fmt::format("process {} left with status {}", child, WEXITSTATUS(status)));
      }
    }
  }

  [[nodiscard]] Outcome sum_up() const {
    Outcome outcome;
    outcome.counters.fill(spec_.settings.perf ? 0 : NAN);
    std::int64_t started = INT64_MAX;
    std::int64_t ended = 0;
    for (const Record& record : records_) {
      started = std::min(started, record.started);
      ended = std::max(ended, record.ended);
      outcome.cpu_time += static_cast<double>(record.cpu_time);
      for (std::size_t at = 0; at < Counters::kCount; ++at) {
        outcome.counters[at] += record.counters[at];
      }
    }
    outcome.done = static_cast<double>(total_done(records_));
    outcome.seconds = static_cast<double>(ended - started) / kSecond;
    outcome.totals = {static_cast<double>(board_.pass.totals[0]),
                      static_cast<double>(board_.pass.totals[1])};
    outcome.times.assign(board_.pass.times.begin(), board_.pass.times.end());
    return outcome;
  }

  const Case& spec_;
  HeldSignals signals_;
  SharedMemory board_memory_{sizeof(Board)};
  Board& board_;
  SharedMemory record_memory_;
  std::span<Record> records_;
  std::vector<pid_t> children_;
};

}  // namespace

HeldSignals::HeldSignals() {
  sigemptyset(&held_);
  for (const int signal : {SIGINT, SIGTERM, SIGHUP, SIGQUIT}) {
    // A blocked signal is queued even if it is ignored, as under nohup.
    struct sigaction action{};
    sigaction(signal, nullptr, &action);
    if (action.sa_handler != SIG_IGN) sigaddset(&held_, signal);
  }
  sigprocmask(SIG_BLOCK, &held_, &before_);
}

HeldSignals::~HeldSignals() { sigprocmask(SIG_SETMASK, &before_, nullptr); }

void HeldSignals::watch(nanoseconds time) const {
  const timespec length = to_timespec(time);
  const int signal = sigtimedwait(&held_, nullptr, &length);
  if (signal > 0) throw Failure(fmt::format("interrupted by SIG{}", sigabbrev_np(signal)));
}

Sample Outcome::with_costs(Sample sample, const Metric& cpu) const {
  sample.push_back({&cpu, cpu_time / done});
  for (std::size_t at = 0; at < counters.size(); ++at) {
    if (!std::isnan(counters[at])) sample.push_back({&Counters::metric(at), counters[at] / done});
  }
  return sample;
}

Outcome run_crew(const Case& spec, const std::function<void(Worker&)>& body) {
  return Crew(spec).run(body);
}

}  // namespace shmq::bench
