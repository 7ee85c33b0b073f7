#include "bench/harness/floor.hpp"

#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <csignal>
#include <new>

#include "bench/harness/placement.hpp"
#include "bench/harness/statistics.hpp"
#include "bench/harness/system.hpp"
#include "bench/harness/worker.hpp"
#include "bench/harness/workload_table.hpp"

namespace shmq::bench {
namespace {

constexpr std::size_t kBlocks = 15;
constexpr unsigned kTripsInBlock = 64;
constexpr std::int64_t kTimeLimit = kSecond / 50;
// Floors on either side of kFarFloor that differ by less than this show noise, not a move.
constexpr double kLeastMove = 1.5;

// Two processes count in turns in one word.
class Rally {
 public:
  void serve() {
    std::vector<double> blocks;
    for (std::uint64_t count = 0; blocks.size() < kBlocks;) {
      const std::int64_t start = now();
      for (unsigned trip = 0; trip < kTripsInBlock; ++trip) {
        count_.store(++count, std::memory_order_relaxed);
        if (!await(++count)) return;
      }
      blocks.push_back(static_cast<double>(now() - start) / kTripsInBlock);
    }
    floor_ = summarize(blocks).median;
  }

  void answer() {
    for (std::uint64_t count = 1; count < 2 * kBlocks * kTripsInBlock && await(count); count += 2) {
      count_.store(count + 1, std::memory_order_relaxed);
    }
  }

  // None unless every block was finished in time.
  [[nodiscard]] std::optional<double> floor() const { return floor_; }

 private:
  [[nodiscard]] bool await(std::uint64_t count) const {
    for (std::uint16_t polls = 0; count_.load(std::memory_order_relaxed) != count;) {
      if (++polls == 0 && now() > deadline_) return false;
    }
    return true;
  }

  alignas(kApart) std::atomic<std::uint64_t> count_{0};  // relaxed: it carries no other data
  alignas(kApart) std::int64_t deadline_ = now() + kTimeLimit;
  std::optional<double> floor_;
};

// Not in a thread: once a process has had one, glibc takes all that it forks for threaded too, and
// the contenders would pay for locks that a program without threads does not take.
pid_t start_on(int cpu, auto work) {
  const pid_t child = fork_dependent(SIGKILL);
  if (child != 0) return child;
  try {
    run_on({cpu});
    work();
  } catch (const std::exception&) {
    _exit(1);  // the run itself reports a CPU that cannot be used
  }
  _exit(0);
}

}  // namespace

const char* name_of(Cores cores) {
  if (cores == Cores::unknown) return "unknown";
  return cores == Cores::near ? "near" : "far";
}

std::optional<double> measure_floor(const Case& spec) {
  if (spec.processes() < 2 || !spec.settings.pin || !info_of(spec.workload).crosses_cores()) {
    return {};
  }
  const Placement placement(spec);
  const int first = placement.cpus.front().front();
  const std::vector<int>& others = placement.cpus.back();
  const auto last = std::ranges::find_if(others, [&](int cpu) { return cpu != first; });
  if (last == others.end()) return {};

  const SharedMemory memory(sizeof(Rally));
  Rally& rally = *new (memory.as<void>()) Rally;
  const pid_t answering = start_on(*last, [&] { rally.answer(); });
  reap(start_on(first, [&] { rally.serve(); }));
  reap(answering);
  return rally.floor();
}

Cores cores_between(std::optional<double> before, std::optional<double> after) {
  if (!before || !after) return Cores::unknown;
  const auto [least, most] = std::minmax(*before, *after);
  if (least < kFarFloor && most >= kFarFloor && most > kLeastMove * least) return Cores::unknown;
  return (least + most) / 2 < kFarFloor ? Cores::near : Cores::far;
}

}  // namespace shmq::bench
