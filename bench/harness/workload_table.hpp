// The workloads by name, and what each takes by default.
#pragma once

#include <span>

#include "bench/harness/case.hpp"

namespace shmq::bench {

enum class Cast : std::uint8_t {
  sides,        // any numbers of producers and consumers
  one_each,     // one producer and one consumer
  workers,      // any number of processes that both send and receive
  set_workers,  // the default number of those
};

struct WorkloadInfo {
  Workload workload;
  Cast cast;
  const char* name;
  const char* summary;
  std::vector<unsigned> workers{};
  std::vector<std::uint64_t> capacities{1024};  // empty: room for all the operations
  std::uint64_t operations = 0;                 // 0 if it runs for a time
  std::size_t size = 64;
  std::chrono::milliseconds duration{100};
  std::uint64_t room = 0;  // not 0 for those that only sized queues run

  // Baselines, rivals and existing queues run only these.
  [[nodiscard]] bool is_transfer() const { return workload <= Workload::wake; }
  [[nodiscard]] bool is_timed() const {
    return operations == 0 && (workload < Workload::memory || workload == Workload::fill);
  }
  [[nodiscard]] bool streams() const { return workload <= Workload::mixed; }
  [[nodiscard]] bool takes_sized_queue() const {
    return workload <= Workload::endurance || workload >= Workload::idle;
  }
  [[nodiscard]] bool takes_topic() const {
    using enum Workload;
    return workload == stream || workload == memory || workload == fill || workload == frame;
  }
  // Its figures depend on how far apart the cores are.
  [[nodiscard]] bool crosses_cores() const {
    return has_costs() || workload == Workload::operation_latency;
  }
  // CPU time and counters, for each message or operation.
  [[nodiscard]] bool has_costs() const {
    return workload <= Workload::relay || workload == Workload::stack;
  }
};

// In the order of the enumeration.
std::span<const WorkloadInfo> all_workloads();
const WorkloadInfo& info_of(Workload workload);

}  // namespace shmq::bench
