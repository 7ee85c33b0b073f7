// The workloads that only shmq's algorithms run.
#pragma once

#include "bench/harness/case.hpp"

namespace shmq::bench {

// From the literature on queues: experiments.cpp.
Sample run_mix(const Case& spec);  // empty, pairs, random and endurance
Sample run_relay(const Case& spec);
Sample run_operation_latency(const Case& spec);

// With a peer that is stopped or killed: faults.cpp.
Sample run_stall(const Case& spec);
Sample run_redelivery(const Case& spec);
Sample run_recovery(const Case& spec);

// What a queue costs at rest: footprint.cpp.
Sample run_idle(const Case& spec);
Sample measure_memory(const Case& spec);

// Only sized queues and topics: sized.cpp.
Sample run_fill(const Case& spec);
Sample measure_sized_memory(const Case& spec);
Sample measure_packing(const Case& spec);
Sample measure_growth(const Case& spec);
Sample measure_frame(const Case& spec);

}  // namespace shmq::bench
