#include "bench/harness/counters.hpp"

#include <fmt/core.h>
#include <linux/perf_event.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <cmath>

#include "bench/harness/list.hpp"

namespace shmq::bench {
namespace {

struct Event {
  Metric metric;
  std::uint32_t type;
  std::uint64_t config;
  bool needs_kernel = false;
};

constexpr std::array<Event, Counters::kCount> kEvents{{
    {{"cycles", "cycles", Unit::count}, PERF_TYPE_HARDWARE, PERF_COUNT_HW_CPU_CYCLES},
    {{"instructions", "instructions", Unit::count}, PERF_TYPE_HARDWARE, PERF_COUNT_HW_INSTRUCTIONS},
    {{"cache_misses", "cache-misses", Unit::count}, PERF_TYPE_HARDWARE, PERF_COUNT_HW_CACHE_MISSES},
    {{"l1d_load_misses", "L1d-load-misses", Unit::count},
     PERF_TYPE_HW_CACHE,
     PERF_COUNT_HW_CACHE_L1D | PERF_COUNT_HW_CACHE_OP_READ << 8 |
         PERF_COUNT_HW_CACHE_RESULT_MISS << 16},
    {{"branch_misses", "branch-misses", Unit::count},
     PERF_TYPE_HARDWARE,
     PERF_COUNT_HW_BRANCH_MISSES},
    {{"context_switches", "context-switches", Unit::count},
     PERF_TYPE_SOFTWARE,
     PERF_COUNT_SW_CONTEXT_SWITCHES,
     true},
    {{"page_faults", "page-faults", Unit::count}, PERF_TYPE_SOFTWARE, PERF_COUNT_SW_PAGE_FAULTS},
}};

int open_event(const Event& event, bool with_kernel) {
  perf_event_attr attributes{};
  attributes.size = sizeof attributes;
  attributes.type = event.type;
  attributes.config = event.config;
  attributes.read_format = PERF_FORMAT_TOTAL_TIME_ENABLED | PERF_FORMAT_TOTAL_TIME_RUNNING;
  attributes.disabled = 1;
  attributes.inherit = 1;
  attributes.exclude_kernel = !with_kernel;
  return static_cast<int>(
      syscall(SYS_perf_event_open, &attributes, 0, -1, -1, PERF_FLAG_FD_CLOEXEC));
}

bool was_refused(int result) { return result < 0 && (errno == EACCES || errno == EPERM); }

}  // namespace

const Metric& Counters::metric(std::size_t index) { return kEvents.at(index).metric; }

Counters::Counters() {
  std::string lacking;
  std::string refused;
  std::string user_only;
  for (std::size_t index = 0; index < kCount; ++index) {
    const Event& event = kEvents[index];
    std::string* list = nullptr;
    int result = open_event(event, true);
    if (was_refused(result) && !event.needs_kernel) {
      result = open_event(event, false);
      list = &user_only;
    }
    if (result < 0) list = was_refused(result) ? &refused : &lacking;
    if (list != nullptr) add_to_list(*list, event.metric.label);
    if (result >= 0) events_[index] = require_descriptor(result, "open a counter");
  }
  const char* remedy = "run as root, or set kernel.perf_event_paranoid to 1";
  if (!lacking.empty()) notes_.push_back("Counters that this machine lacks: " + lacking);
  if (!refused.empty()) {
    notes_.push_back(fmt::format("Counters that are not permitted ({}): {}", remedy, refused));
  }
  if (!user_only.empty()) {
    notes_.push_back(fmt::format("Counters that leave out the kernel ({}): {}", remedy, user_only));
  }
}

void Counters::start() {
  for (const Descriptor& event : events_) {
    if (event.get() < 0) continue;
    ioctl(event.get(), PERF_EVENT_IOC_RESET, 0);
    ioctl(event.get(), PERF_EVENT_IOC_ENABLE, 0);
  }
}

Counters::Values Counters::stop() {
  Values values;
  values.fill(NAN);
  for (std::size_t index = 0; index < kCount; ++index) {
    struct {
      std::uint64_t count, enabled, running;
    } result{};
    const int event = events_[index].get();
    if (event < 0 || ioctl(event, PERF_EVENT_IOC_DISABLE, 0) != 0) continue;
    if (read(event, &result, sizeof result) != sizeof result || result.running == 0) continue;
    // With more events than registers, the kernel counts each for part of the time.
    values[index] = static_cast<double>(result.count) * static_cast<double>(result.enabled) /
                    static_cast<double>(result.running);
  }
  return values;
}

}  // namespace shmq::bench
