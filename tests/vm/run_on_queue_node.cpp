// Moves to the node of the queue that is named, and prints the CPUs that it may then run on.
#include <sched.h>

#include <cstdio>
#include <shmq/queue.hpp>

int main(int argc, char** argv) {
  if (argc != 2) return 2;
  shmq::Queue::open(argv[1]).run_on_queue_node();
  cpu_set_t cpus;
  if (sched_getaffinity(0, sizeof(cpus), &cpus) != 0) return 1;
  for (unsigned cpu = 0; cpu < CPU_SETSIZE; ++cpu) {
    if (CPU_ISSET(cpu, &cpus)) std::printf("%u\n", cpu);
  }
}
