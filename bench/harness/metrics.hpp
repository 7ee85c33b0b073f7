// Everything that a round can report. The keys appear in JSON and CSV.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

namespace shmq::bench {

enum class Unit : std::uint8_t { per_second, nanoseconds, bytes, share, count };

struct Metric {
  const char* key;
  const char* label;
  Unit unit;
  // Tables show the worst round of a maximum, and the median round of anything else.
  bool is_maximum = false;

  [[nodiscard]] bool higher_is_better() const { return unit == Unit::per_second; }
  [[nodiscard]] bool prefers(double value, double other) const {
    return higher_is_better() ? value > other : value < other;
  }
};

struct Reading {
  const Metric* metric;
  double value;
};

// The first reading is the workload's headline.
using Sample = std::vector<Reading>;

inline std::optional<double> value_in(const Sample& sample, const Metric& metric) {
  for (const Reading& reading : sample) {
    if (reading.metric == &metric) return reading.value;
  }
  return {};
}

namespace metric {
inline constexpr Metric kMessageRate{"messages_per_second", "messages/s", Unit::per_second};
inline constexpr Metric kByteRate{"bytes_per_second", "bytes/s", Unit::per_second};
inline constexpr Metric kOperationRate{"operations_per_second", "operations/s", Unit::per_second};
inline constexpr Metric kRoundTrip{"round_trip_ns", "round trip", Unit::nanoseconds};
inline constexpr Metric kP50{"p50_ns", "p50", Unit::nanoseconds};
inline constexpr Metric kP99{"p99_ns", "p99", Unit::nanoseconds};
inline constexpr Metric kP999{"p999_ns", "p99.9", Unit::nanoseconds};
inline constexpr Metric kMax{"max_ns", "max", Unit::nanoseconds, true};
inline constexpr Metric kCpuPerMessage{"cpu_ns_per_message", "CPU/message", Unit::nanoseconds};
inline constexpr Metric kCpuPerOperation{"cpu_ns_per_operation", "CPU/operation",
                                         Unit::nanoseconds};
inline constexpr Metric kAsleep{"asleep_share", "found asleep", Unit::share};
inline constexpr Metric kEnqueueP50{"enqueue_p50_ns", "enqueue p50", Unit::nanoseconds};
inline constexpr Metric kEnqueueP99{"enqueue_p99_ns", "enqueue p99", Unit::nanoseconds};
inline constexpr Metric kDequeueP50{"dequeue_p50_ns", "dequeue p50", Unit::nanoseconds};
inline constexpr Metric kDequeueP99{"dequeue_p99_ns", "dequeue p99", Unit::nanoseconds};
inline constexpr Metric kItemWaitP50{"item_wait_p50_ns", "item wait p50", Unit::nanoseconds};
inline constexpr Metric kItemWaitP99{"item_wait_p99_ns", "item wait p99", Unit::nanoseconds};
inline constexpr Metric kStalled{"stalled_share", "stops that stall", Unit::share};
inline constexpr Metric kStops{"stops", "stops", Unit::count};
inline constexpr Metric kPause{"recovery_pause_ns", "recovery pause", Unit::nanoseconds};
inline constexpr Metric kRedelivery{"redelivery_ns", "kill to redelivery", Unit::nanoseconds};
inline constexpr Metric kIdleCpu{"idle_cpu_share", "share of a core", Unit::share};
inline constexpr Metric kSlotOverhead{"slot_overhead_bytes", "overhead/slot", Unit::bytes};
inline constexpr Metric kSegment{"segment_bytes", "segment", Unit::bytes};
inline constexpr Metric kSubscription{"subscription_share", "each subscription", Unit::share};
inline constexpr Metric kSendTime{"send_ns", "send", Unit::nanoseconds};
inline constexpr Metric kLeftOver{"left_over", "did not fit", Unit::count};
inline constexpr Metric kResident{"resident_bytes", "memory in use", Unit::bytes};
inline constexpr Metric kResidentNew{"new_resident_bytes", "when new", Unit::bytes};
inline constexpr Metric kResidentDrained{"drained_resident_bytes", "once drained", Unit::bytes};
inline constexpr Metric kCopies{"copies", "copies", Unit::count};
inline constexpr Metric kFloor{"floor_ns", "floor", Unit::nanoseconds};
}  // namespace metric

}  // namespace shmq::bench
