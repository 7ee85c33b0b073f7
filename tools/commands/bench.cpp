// qtool bench: the harness in bench/, with the contenders that need no package.
#include "bench/contenders/contenders.hpp"
#include "bench/programs/command.hpp"

namespace qtool {
namespace {

class Bench final : public shmq::bench::BenchCommand {
 public:
  Bench() : BenchCommand(shmq::bench::built_in_contenders()) {}
};

const Registration<Bench> kBench(
    {"bench", "Measure queues between processes, beside pipes and sockets",
     "qtool bench\n"
     "qtool bench --algorithm all --workload stream --size 64,4KiB --html > bench.html\n"
     "qtool bench --queue-size 64MiB --workload mixed --size 64KiB\n"
     "qtool bench --rate 100000 --against pipe",
     "Each case runs in separate pinned processes, in interleaved rounds, and every message is "
     "verified. Every combination of the lists is measured. Workloads: stream, mixed, round-trip, "
     "latency, wake, empty, pairs, random, endurance, relay, operation-latency, stall, stack, "
     "redelivery, recovery, idle, memory, fill, packing, growth and frame. Baselines: floor, copy, "
     "pipe, unix-socket, posix-mq and "
     "boost."});

}  // namespace
}  // namespace qtool
