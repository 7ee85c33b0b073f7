// What a queue costs while nothing happens: a waiter's CPU time, and memory.
#include <algorithm>

#include "bench/harness/crew.hpp"
#include "bench/workloads/experiments.hpp"
#include "bench/workloads/queue.hpp"

namespace shmq::bench {
namespace {

// Below this, the padding between the parts of a segment would swamp the growth.
constexpr std::uint64_t kLeastTellingCapacity = 1024;

double bytes_at(const Case& spec, std::uint64_t capacity) {
  shmq_options options = options_for(spec);
  options.capacity = capacity;
  std::uint64_t bytes = 0;
  require(shmq_validate("bench", &options, &bytes));
  return static_cast<double>(bytes);
}

}  // namespace

Sample run_idle(const Case& spec) {
  const Queue queue(spec);
  const Outcome outcome = run_crew(spec, [&](Worker& worker) {
    Peer peer(queue, spec);
    while (worker.next_pass()) {
      if (const Tag tag = peer.receive(worker.pass_length().count())) reject(tag, "was never sent");
      worker.stop_clock();
    }
  });
  return {{&metric::kIdleCpu, outcome.cpu_time / (outcome.seconds * kSecond * spec.processes())}};
}

// Doubling the capacity leaves the header and the peer table as they were, so the growth is slots.
Sample measure_memory(const Case& spec) {
  const Queue queue(spec);
  const Handle handle = queue.open();
  shmq_audit audit;
  require(shmq_check(handle.get(), &audit));
  const std::uint64_t rings = audit.slots / spec.capacity;
  const std::uint64_t from = std::clamp(spec.capacity, kLeastTellingCapacity, kMostCapacity / 2);
  const double slot =
      (bytes_at(spec, 2 * from) - bytes_at(spec, from)) / static_cast<double>(from * rings);
  return {{&metric::kSlotOverhead, slot - static_cast<double>(spec.size)},
          {&metric::kSegment, static_cast<double>(stats_of(handle.get()).segment_bytes)}};
}

}  // namespace shmq::bench
