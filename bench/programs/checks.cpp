#include "bench/programs/checks.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "bench/harness/list.hpp"
#include "bench/harness/workload_table.hpp"

namespace shmq::bench {
namespace {

constexpr std::size_t kMostBatchBytes = std::size_t{1} << 30;

void require_one_way_to_receive(const Case& spec) {
  if (int{spec.acquires} + int{spec.polls} + int{spec.cxx} > 1) {
    throw BadRequest("--acquire, --poll and --cxx are three ways to receive.\nChoose one.");
  }
  if (spec.acquires && (spec.batch > 1 || spec.zero_copy)) {
    throw BadRequest("--batch and --zero-copy acquire anyway.\nLeave out --acquire.");
  }
  if (spec.cxx && (spec.batch > 1 || spec.zero_copy)) {
    throw BadRequest("--batch and --zero-copy measure the C calls.\nLeave out --cxx.");
  }
}

void require_alone_at_sole_ends(const Case& spec) {
  if (spec.sole_sender && spec.producers > 1) {
    throw BadRequest(
        "a sole sender is the only producer.\nLeave out --producers, or make only the other end "
        "sole with --sole-receiver.");
  }
  if (spec.sole_receiver && spec.consumers > 1 && spec.subscriptions == 0) {
    throw BadRequest(
        "a sole receiver is the only consumer.\nLeave out --consumers, or make only the other end "
        "sole with --sole-sender.");
  }
}

}  // namespace

void require_sensible(const Case& spec) {
  if (spec.processes() + spec.holders > kMostProcesses) {
    throw BadRequest(fmt::format("{} processes are too many.\nA queue has up to {} peers.",
                                 spec.processes() + spec.holders, kMostProcesses));
  }
  if (spec.holders > spec.capacity && spec.room == 0) {
    throw BadRequest("each holder needs a slot for its message.\nRaise --capacity.");
  }
  if (spec.batch > 1 && spec.zero_copy) {
    throw BadRequest("a batch is sent by copying.\nLeave out --batch or --zero-copy.");
  }
  require_one_way_to_receive(spec);
  require_alone_at_sole_ends(spec);
  if (spec.room > 0 && spec.size > spec.room / 2) {
    throw BadRequest(
        "a message may take half of a sized queue.\nRaise --queue-size or lower --size.");
  }
  if (spec.batch * spec.size > kMostBatchBytes) {
    throw BadRequest("a batch would be above 1 GiB.\nLower --batch or --size.");
  }
}

void require_all_used(const Request& request) {
  const std::vector<Workload> chosen = workloads_of(request);
  const auto require_used = [&](bool given, const char* option,
                                bool (*reads)(const WorkloadInfo&)) {
    if (!given || std::any_of(chosen.begin(), chosen.end(),
                              [&](Workload workload) { return reads(info_of(workload)); })) {
      return;
    }
    std::string names;
    for (const WorkloadInfo& info : all_workloads()) {
      if (reads(info)) add_to_list(names, info.name);
    }
    throw BadRequest(
        fmt::format("{} has no effect here.\nIt is for --workload {}.", option, names));
  };
  const auto above_one = [](const auto& list) {
    return std::any_of(list.begin(), list.end(), [](auto value) { return value > 1; });
  };
  using Info = const WorkloadInfo&;
  require_used(above_one(request.batches), "--batch",
               [](Info info) { return info.workload == Workload::stream; });
  require_used(!request.rates.empty(), "--rate",
               [](Info info) { return info.workload == Workload::latency; });
  require_used(above_one(request.producers) || above_one(request.consumers),
               "--producers or --consumers", [](Info info) { return info.cast == Cast::sides; });
  require_used(!request.workers.empty(), "--workers",
               [](Info info) { return info.cast == Cast::workers; });
  require_used(request.base.operations != 0, "--operations",
               [](Info info) { return info.operations != 0; });
  require_used(request.base.zero_copy, "--zero-copy",
               [](Info info) { return info.is_transfer() && info.workload != Workload::mixed; });
  const auto transfers = [](Info info) { return info.is_transfer(); };
  require_used(request.base.first_line, "--first-line", transfers);
  require_used(request.base.acquires, "--acquire", transfers);
  require_used(request.base.polls, "--poll", transfers);
  require_used(request.base.cxx, "--cxx", transfers);
  require_used(request.base.has_sole_end(), "--sole", transfers);
  require_used(request.base.threads, "--threads", transfers);
  require_used(!request.holders.empty(), "--holders",
               [](Info info) { return info.workload == Workload::idle; });
  require_used(!request.residents.empty(), "--resident",
               [](Info info) { return info.workload == Workload::redelivery; });
  require_used(!request.rooms.empty(), "--queue-size",
               [](Info info) { return info.takes_sized_queue(); });
  require_used(!request.subscriptions.empty(), "--subscriptions",
               [](Info info) { return info.takes_topic(); });
  require_used(!request.capacities.empty(), "--capacity", [](Info info) { return info.room == 0; });
  const Case& base = request.base;
  require_used(request.duration.count() != 0 || base.settings.warm_up != Settings{}.warm_up,
               "--duration or --warm-up", [](Info info) { return info.is_timed(); });
  require_used(base.consumer_side != Side{}, "--consumer-cpus or --consumer-node",
               [](Info info) { return info.workers.empty(); });
  require_used(base.settings.perf, "--perf", [](Info info) { return info.has_costs(); });
  require_used(!request.algorithms.empty() || !request.sizes.empty() ||
                   !request.wait_policies.empty() || !base.numa.empty(),
               "--algorithm, --size, --wait-policy or --numa",
               [](Info info) { return info.workload != Workload::stack; });
}

}  // namespace shmq::bench
