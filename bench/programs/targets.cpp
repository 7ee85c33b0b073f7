#include "bench/programs/targets.hpp"

#include <fmt/core.h>

#include "bench/harness/workload_table.hpp"
#include "bench/workloads/queue.hpp"
#include "tools/common/text.hpp"
#include "tools/common/units.hpp"

namespace shmq::bench {
namespace {

using namespace std::chrono_literals;
using Targets = std::vector<Target>;
using enum Workload;

constexpr std::size_t kKiB = 1 << 10;
constexpr std::size_t kMiB = 1 << 20;
constexpr std::uint64_t kRoom = 16 * kMiB;
// What ten times the size, the depth or the peers may cost.
constexpr double kScaling = 1.3;

// A sized queue with the workload's defaults. Most targets start from stream's: two processes, 64
// bytes and 16 MiB.
Case sized(Workload workload = stream) {
  const WorkloadInfo& info = info_of(workload);
  Case spec;
  spec.workload = workload;
  spec.contender = kSizedAlgorithm;
  spec.size = info.size;
  spec.operations = info.operations;
  spec.room = info.room > 0 ? info.room : kRoom;
  if (!info.workers.empty()) {
    spec.producers = spec.consumers = 0;
    spec.workers = 1;
  }
  return spec;
}

template <class T>
Case with(Case spec, T Case::* field, std::type_identity_t<T> value) {
  spec.*field = std::move(value);
  return spec;
}

Case on(const char* contender, const Case& spec) { return with(spec, &Case::contender, contender); }

Case topic(unsigned subscriptions, Workload workload = stream) {
  Case spec = with(sized(workload), &Case::subscriptions, subscriptions);
  if (spec.consumers > 0) spec.consumers = subscriptions;
  return spec;
}

Case crowd(unsigned each) {
  return with(with(sized(), &Case::producers, each), &Case::consumers, each);
}

Case in_place(Case spec, std::size_t size) {
  spec.size = size;
  spec.room = 64 * kMiB;
  spec.zero_copy = spec.first_line = true;
  return spec;
}

Target beside(const char* rival, const std::string& name, const Case& spec,
              std::optional<double> bound = {}) {
  return {name, spec, {on(rival, spec)}, bound};
}

Target tenfold(const std::string& name, const Case& more, const Case& less) {
  return {.name = name, .subject = more, .references = {less}, .bound = kScaling, .as_cost = true};
}

Target at_most(const char* name, const Case& spec, const Metric& metric, double bound) {
  return {.name = name, .subject = spec, .bound = bound, .metric = &metric};
}

Targets streams() {
  return {beside("aeron", "stream", sized(), 1), beside("atomic-queue", "stream", sized(), 1.3),
          beside("copy", "stream", sized())};
}

Targets shared() {
  return {{"stream, with second peers",
           with(sized(), &Case::second_peers, true),
           {on("aeron-shared", sized())},
           1.2}};
}

Targets acquire() {
  return {{"acquire and ack, to receive", with(sized(), &Case::acquires, true), {sized()}, 0.85}};
}

Targets batches() { return {beside("dpdk", "batches of 32", with(sized(), &Case::batch, 32), 1)}; }

Targets round_trips() {
  const Case trip = sized(round_trip);
  const Case rival = on("atomic-queue", trip);
  return {{"round trip", trip, {rival}, 1.15},
          {.name = "its p99.9, to its median",
           .subject = trip,
           .references = {trip},
           .bound = 3,
           .metric = &metric::kP999,
           .reference_metric = &metric::kP50,
           .or_next = true},
          {"or its p99.9", trip, {rival}, 1, &metric::kP999},
          beside("floor", "round trip", trip)};
}

// Writing and verifying every byte would cost both sides alike, and so flatter the ratio.
Targets lengths() {
  Targets targets;
  for (std::size_t size = kKiB; size <= kMiB; size *= 4) {
    const Case spec = with(with(sized(), &Case::size, size), &Case::first_line, true);
    targets.push_back(beside("copy", "stream of " + qtool::format_size(size), spec, 0.8));
  }
  return targets;
}

Targets other_lengths() {
  return {beside("aeron", "stream of 8 B to 4 KiB, mixed", sized(mixed)),
          beside("aeron", "stream of 8 B", with(sized(), &Case::size, 8)),
          beside("aeron", "stream of 256 B", with(sized(), &Case::size, 256))};
}

Targets zero_copy() {
  const Case trip = sized(round_trip);
  return {
      {"zero-copy round trip, 8 MiB to 64 B", in_place(trip, 8 * kMiB), {in_place(trip, 64)}, 1.5}};
}

Targets crowds() {
  const Case scq = on("scq", crowd(4));
  return {{"4 producers and 4 consumers", crowd(4), {scq, with(scq, &Case::room, 0)}, 1.5}};
}

Targets memory_use() {
  return {
      at_most("messages that do not fit 128 MiB", sized(packing), metric::kLeftOver, 0),
      at_most("the segment for them", sized(packing), metric::kSegment, 150 * kMiB),
      at_most("growing 4 GiB queue, new", sized(growth), metric::kResidentNew, 8 * kMiB),
      at_most("the same, drained", sized(growth), metric::kResidentDrained, 32 * kMiB),
      at_most("each subscription, of the size", topic(64, memory), metric::kSubscription, 0.03)};
}

Targets size_and_depth() {
  const auto at_depth = [](std::uint64_t depth) { return with(sized(pairs), &Case::depth, depth); };
  return {tenfold("a call, 160 MiB to 16 MiB", with(sized(), &Case::room, 10 * kRoom), sized()),
          tenfold("a call, 100,000 waiting to 10,000", at_depth(100'000), at_depth(10'000))};
}

Targets peers() {
  const auto among = [](unsigned all) { return with(sized(), &Case::idle_peers, all - 2); };
  return {tenfold("a call, 100 peers to 10, 2 of them busy", among(100), among(10)),
          tenfold("a call, 40 busy peers to 4", crowd(20), crowd(2))};
}

Targets one_subscription() { return {{"topic, to a plain queue", topic(1), {sized()}, 0.9}}; }

Targets idle_subscriptions() {
  return {{"a send, 64 unread subscriptions to 1", topic(64, fill), {topic(1, fill)}, 1.3}};
}

Targets fan_out() {
  Targets targets;
  for (const unsigned subscribers : {1U, 3U}) {
    const std::string name = "deliveries to " + qtool::counted(subscribers, "subscriber");
    targets.push_back(beside("aeron", name, topic(subscribers), 1));
    targets.push_back(beside("zeromq", name, topic(subscribers), 5));
  }
  return targets;
}

// "As for one" leaves 5% for the pages that the subscriptions themselves touch.
Targets frames() {
  return {at_most("copies of a 6 MiB frame for 3 subscribers", topic(3, frame), metric::kCopies, 0),
          {"its memory, to 1 subscriber's", topic(3, frame), {topic(1, frame)}, 1.05}};
}

Targets waking() { return {beside("pipe", "waking a consumer", sized(wake))}; }

Targets large() {
  const Case spec = with(with(sized(), &Case::size, 64 * kKiB), &Case::zero_copy, true);
  return {beside("iceoryx", "zero-copy stream of 64 KiB", spec)};
}

// Everybody, for the chart. Each of shmq's is set beside the best rival.
Targets field() {
  Targets targets;
  for (const Workload workload : {stream, round_trip}) {
    std::vector<Case> rivals;
    for (const char* rival : {"aeron", "aeron-shared", "atomic-queue", "dpdk", "iceoryx", "zeromq",
                              "boost", "pipe", "unix-socket", "posix-mq"}) {
      rivals.push_back(on(rival, sized(workload)));
    }
    for (const char* algorithm : {kSizedAlgorithm, "scq", "vyukov", "spsc"}) {
      targets.push_back({fmt::format("{} {}, to the best rival", algorithm, info_of(workload).name),
                         on(algorithm, sized(workload)), rivals});
    }
  }
  return targets;
}

}  // namespace

std::vector<Experiment> all_experiments() {
  return {{"stream", 15s, streams()},
          {"shared", 8s, shared()},
          {"acquire", 5s, acquire()},
          {"batch", 8s, batches()},
          {"round-trip", 12s, round_trips()},
          {"sizes", 20s, lengths()},
          {"mixed", 15s, other_lengths()},
          {"zero-copy", 5s, zero_copy()},
          {"crowd", 8s, crowds()},
          {"memory", 0s, memory_use()},
          {"capacity", 10s, size_and_depth()},
          {"peers", 10s, peers()},
          {"topic", 5s, one_subscription()},
          {"subscriptions", 4s, idle_subscriptions()},
          {"fan-out", 20s, fan_out()},
          {"frame", 0s, frames()},
          {"wake", 3s, waking()},
          {"large", 6s, large()},
          {"field", 60s, field(), true}};
}

}  // namespace shmq::bench
