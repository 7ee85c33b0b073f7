#include "bench/harness/workload_table.hpp"

namespace shmq::bench {

std::span<const WorkloadInfo> all_workloads() {
  using namespace std::chrono_literals;
  using enum Workload;
  constexpr std::uint64_t kMillion = 1'000'000;
  constexpr std::uint64_t kMiB = 1 << 20;
  // clang-format off
  static const WorkloadInfo kAll[] = {
      {stream, Cast::sides, "stream",
       "messages sent as fast as they are taken"},
      {mixed, Cast::sides, "mixed",
       "a stream of every length from 8 bytes to the size", {}, {1024}, 0, 4096},
      {round_trip, Cast::one_each, "round-trip",
       "a request and its reply, on two queues"},
      {latency, Cast::sides, "latency",
       "from when a message is due, at a fixed rate, to its arrival"},
      {wake, Cast::one_each, "wake",
       "from a send to its arrival at a sleeping consumer", {}, {1024}, 0, 64, 200ms},
      {empty, Cast::workers, "empty",
       "receives on an empty queue", {2}, {1 << 16}, kMillion, 8},
      {pairs, Cast::workers, "pairs",
       "each worker sends, then receives", {2}, {1 << 16}, kMillion, 8},
      {random, Cast::workers, "random",
       "sends and receives, half and half at random", {2}, {1 << 16}, kMillion, 8},
      {endurance, Cast::workers, "endurance",
       "three sends to one receive, then a drain", {2}, {1 << 20}, kMillion, 8},
      {relay, Cast::workers, "relay",
       "into one queue and on to a second, with a check of the set", {4}, {}, 100'000, 8},
      {operation_latency, Cast::sides, "operation-latency",
       "the time in a send, in a receive and in the queue", {}, {1024}, 200'000, 8},
      {stall, Cast::set_workers, "stall",
       "how often stopping a busy peer holds up another", {2}, {64}, 100},
      {stack, Cast::workers, "stack",
       "pops and pushes on the free list of the list queues", {2}, {1024}, kMillion, 4},
      {redelivery, Cast::set_workers, "redelivery",
       "from a consumer's death until another has its message", {1}, {1024}, 5},
      {recovery, Cast::set_workers, "recovery",
       "the pause to repair a full queue after a consumer's death",
       {1}, {1 << 10, 1 << 16, 1 << 20}, 5},
      {idle, Cast::workers, "idle",
       "the CPU time of a consumer that waits", {1}, {1024}, 0, 64, 1000ms},
      {memory, Cast::set_workers, "memory",
       "the bytes that a slot takes beyond its payload", {1}},
      {fill, Cast::set_workers, "fill",
       "sends that nobody reads, until the queue is full", {1}, {1}, 0, 64, 100ms, 16 * kMiB},
      {packing, Cast::set_workers, "packing",
       "whether a million messages of 0 to 100 bytes and three of 8 MiB fit",
       {1}, {1}, 0, 64, 0ms, 128 * kMiB},
      {growth, Cast::set_workers, "growth",
       "the memory of a growing queue before, with and after 256 MiB of messages",
       {1}, {1}, 0, 1024, 0ms, 4096 * kMiB},
      {frame, Cast::one_each, "frame",
       "the memory and the copies for one message that every subscriber holds",
       {}, {1}, 0, 6 * kMiB, 0ms, 64 * kMiB},
  };
  // clang-format on
  return kAll;
}

const WorkloadInfo& info_of(Workload workload) {
  return all_workloads()[static_cast<std::size_t>(workload)];
}

}  // namespace shmq::bench
