// What a queue costs while nothing happens: a waiter's CPU time, and memory.
#include "bench/crew.hpp"
#include "bench/experiments.hpp"
#include "bench/queue.hpp"

namespace shmq::bench {
namespace {

struct Extent {
  double bytes;
  double slots;
};

Extent extent_of(const Case& spec) {
  const Queue queue(spec);
  const Handle handle = queue.open();
  shmq_audit audit;
  require(shmq_check(handle.get(), &audit));
  return {static_cast<double>(stats_of(handle.get()).segment_bytes),
          static_cast<double>(audit.slots)};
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
  Case doubled = spec;
  doubled.capacity *= 2;
  const Extent small = extent_of(spec);
  const Extent large = extent_of(doubled);
  const double slot = (large.bytes - small.bytes) / (large.slots - small.slots);
  return {{&metric::kSlotOverhead, slot - static_cast<double>(spec.size)},
          {&metric::kSegment, small.bytes}};
}

}  // namespace shmq::bench
