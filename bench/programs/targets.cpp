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

// The ways to use a queue.
Case polled(const Case& spec) { return with(spec, &Case::polls, true); }
Case acquired(const Case& spec) { return with(spec, &Case::acquires, true); }
Case sole_sender(const Case& spec) { return with(spec, &Case::sole_sender, true); }
Case sole_ends(const Case& spec) { return with(sole_sender(spec), &Case::sole_receiver, true); }
// What Aeron's exclusive publication and its poll do.
Case exclusive(const Case& spec) { return polled(sole_sender(spec)); }

// For a stream between two processes, which may be bound by the copying itself.
Target or_limit(Target target) {
  target.limit = on("copy-as-log", with(sized(), &Case::size, target.subject.size));
  return target;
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
  const Case cxx_loop = with(sole_ends(sized()), &Case::cxx, true);
  return {or_limit(beside("aeron", "sole sender, poll", exclusive(sized()), 1.3)),
          or_limit(beside("aeron", "sole ends, acquire and ack", acquired(sole_ends(sized())), 1)),
          or_limit(beside("aeron", "sole ends, C++ receive loop", cxx_loop, 1))};
}

Targets shared() {
  const Case two_each = with(polled(sized()), &Case::second_peers, true);
  return {or_limit(beside("aeron-shared", "no options, poll", polled(sized()), 1.1)),
          or_limit({"the same, with second peers", two_each, {on("aeron-shared", sized())}})};
}

Targets acquire() {
  return {or_limit({"acquire and ack, to receive", acquired(sized()), {sized()}, 0.85})};
}

Targets claim() {
  const Case spec = with(exclusive(sized()), &Case::zero_copy, true);
  return {or_limit(beside("aeron", "sole sender, reserve and commit", spec, 1))};
}

Targets batches() {
  const Case spec = with(sized(), &Case::batch, 32);
  return {or_limit(beside("dpdk", "batches of 32", spec, 1.2)),
          {"the same with threads, to without", with(spec, &Case::threads, true), {spec}, 0.9},
          beside("dpdk-spsc", "batches of 32, sole ends", sole_ends(spec))};
}

Targets round_trips() {
  const Case trip = sole_ends(sized(round_trip));
  Targets targets;
  for (const Case& spec : {polled(trip), acquired(trip)}) {
    const char* calls = spec.polls ? "poll" : "acquire and ack";
    for (const Metric* metric : {&metric::kP50, &metric::kP999}) {
      const std::string name = fmt::format("round trip, sole ends, {}, {}", calls, metric->label);
      for (const char* rival : {"aeron", "atomic-queue"}) {
        targets.push_back({name, spec, {on(rival, spec)}, 1, metric});
      }
    }
  }
  for (const char* other : {"atomic-queue-spsc", "floor"}) {
    targets.push_back(beside(other, "round trip, sole ends, poll", polled(trip)));
  }
  return targets;
}

Targets lengths() {
  Targets targets;
  for (std::size_t size = 8; size <= 16 * kKiB; size *= 2) {
    targets.push_back(or_limit(beside("aeron", "sole sender, poll, " + qtool::format_size(size),
                                      with(exclusive(sized()), &Case::size, size), 1)));
  }
  return targets;
}

// Everybody has 1024 slots.
Targets slots() {
  Targets targets;
  for (const unsigned each : {1U, 4U}) {
    const auto add = [&](const char* algorithm, const char* rival, std::optional<double> bound) {
      targets.push_back(beside(rival, fmt::format("{0}, {1} x {1} processes", algorithm, each),
                               on(algorithm, with(crowd(each), &Case::room, 0)), bound));
    };
    add("scq", "dpdk", 2);
    add("vyukov", "atomic-queue", 1);
    add("lock", "dpdk", {});
  }
  return targets;
}

Targets iceoryx2() {
  const Case trip = polled(sole_ends(sized(round_trip)));
  return {beside("iceoryx2", "stream, sole sender, poll", exclusive(sized()), 30),
          beside("iceoryx2-own", "round trip, sole ends, poll", trip, 0.25),
          beside("iceoryx2", "round trip, sole ends, poll", trip)};
}

// Writing and verifying every byte would cost both sides alike, and so flatter the ratio.
Targets long_messages() {
  Targets targets;
  for (std::size_t size = kKiB; size <= kMiB; size *= 4) {
    const Case spec = with(with(sized(), &Case::size, size), &Case::first_line, true);
    targets.push_back(beside("copy", "stream of " + qtool::format_size(size), spec, 0.8));
  }
  return targets;
}

Targets mixed_lengths() {
  return {beside("aeron", "sole sender, poll, 8 B to 4 KiB mixed", exclusive(sized(mixed))),
          beside("aeron", "no options, receive, 8 B to 4 KiB mixed", sized(mixed))};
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
  return {or_limit(beside("aeron", "1 subscriber, sole sender, poll", exclusive(topic(1)), 1.1)),
          beside("aeron", "1 subscriber, no options, poll", polled(topic(1))),
          beside("aeron", "3 subscribers, sole sender, poll", exclusive(topic(3)), 1),
          beside("zeromq", "1 subscriber, no options, receive", topic(1), 5),
          beside("zeromq", "3 subscribers, no options, receive", topic(3), 5)};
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
    for (const char* rival : {"aeron", "aeron-shared", "atomic-queue", "dpdk", "iceoryx2",
                              "iceoryx", "zeromq", "boost", "pipe", "unix-socket", "posix-mq"}) {
      rivals.push_back(on(rival, sized(workload)));
    }
    const Case plain = sized(workload);
    const auto add = [&](const char* name, const Case& spec) {
      targets.push_back(
          {fmt::format("{}, {}, to the best rival", info_of(workload).name, name), spec, rivals});
    };
    add("sole sender, poll", exclusive(plain));
    add("poll", polled(plain));
    add("acquire and ack", acquired(plain));
    add("receive", plain);
    for (const char* algorithm : {"scq", "vyukov", "spsc"}) add(algorithm, on(algorithm, plain));
  }
  return targets;
}

}  // namespace

std::vector<Experiment> all_experiments() {
  return {{"stream", 15s, streams()},
          {"shared", 8s, shared()},
          {"acquire", 5s, acquire()},
          {"claim", 8s, claim()},
          {"fan-out", 20s, fan_out()},
          {"round-trip", 15s, round_trips()},
          {"lengths", 70s, lengths()},
          {"batch", 10s, batches()},
          {"slots", 20s, slots()},
          {"iceoryx2", 10s, iceoryx2()},
          {"sizes", 20s, long_messages()},
          {"mixed", 8s, mixed_lengths()},
          {"zero-copy", 5s, zero_copy()},
          {"crowd", 8s, crowds()},
          {"memory", 0s, memory_use()},
          {"capacity", 10s, size_and_depth()},
          {"peers", 10s, peers()},
          {"topic", 5s, one_subscription()},
          {"subscriptions", 4s, idle_subscriptions()},
          {"frame", 0s, frames()},
          {"wake", 3s, waking()},
          {"large", 6s, large()},
          {"field", 60s, field(), true}};
}

}  // namespace shmq::bench
