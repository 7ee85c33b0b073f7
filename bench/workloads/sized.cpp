// What only sized queues and topics do: fill up, pack, grow, and share one frame.
#include <fmt/core.h>
#include <sys/stat.h>

#include <fstream>
#include <sstream>

#include "bench/harness/crew.hpp"
#include "bench/workloads/experiments.hpp"
#include "bench/workloads/queue.hpp"

namespace shmq::bench {
namespace {

// The kernel's figure, not the library's.
double resident_bytes(shmq_queue* queue) {
  constexpr double kBlock = 512;
  struct stat status{};
  if (stat(stats_of(queue).path, &status) != 0) fail_system("examine the segment");
  return static_cast<double>(status.st_blocks) * kBlock;
}

// Sends until the queue is full, or `most` are waiting. Gives their number.
std::uint64_t fill(Peer& peer, std::uint64_t most = UINT64_MAX) {
  std::uint64_t count = 0;
  while (count < most && peer.send(make_tag(0, count), 0)) ++count;
  return count;
}

void drain(Peer& peer, std::uint64_t count) {
  for (std::uint64_t number = 0; number < count; ++number) {
    const Tag expected = make_tag(0, number);
    if (peer.receive(0) != expected) reject(expected, "was lost or overtaken");
  }
  if (const Tag tag = peer.receive(0)) reject(tag, "was never sent");
}

// Reading them all would leave little of a round for the sends.
void discard_unread(shmq_queue* topic, const Case& spec, std::uint64_t count) {
  std::vector<shmq_subscription_stats> all(spec.subscriptions);
  std::size_t found = 0;
  require(shmq_subscriptions(topic, all.data(), all.size(), &found));
  for (const shmq_subscription_stats& subscription : all) {
    if (subscription.name == subscription_name(0)) continue;
    require_same({count}, {subscription.depth});
    require(shmq_unsubscribe(topic, subscription.name));
    require(shmq_subscribe(topic, subscription.name, false));
  }
}

// Which byte of which file lies at an address. Two that agree are one copy.
struct Origin {
  std::uint64_t inode = 0;
  std::uint64_t offset = 0;
  bool operator==(const Origin&) const = default;
};

Origin origin_of(const void* data) {
  const auto address = reinterpret_cast<std::uintptr_t>(data);
  std::ifstream maps("/proc/self/maps");
  for (std::string line; std::getline(maps, line);) {
    std::uintptr_t start = 0;
    std::uintptr_t end = 0;
    char dash = 0;
    std::string permissions;
    std::string device;
    Origin origin;
    std::istringstream(line) >> std::hex >> start >> dash >> end >> permissions >> origin.offset >>
        device >> std::dec >> origin.inode;
    if (address < start || address >= end || !permissions.ends_with('s')) continue;
    origin.offset += address - start;
    return origin;
  }
  return {};
}

// The indices of Pass::totals.
enum FrameTotal : std::uint8_t { kCopies, kResident };

void publish_frame(shmq_queue* topic, Worker& worker, Origin& written) {
  const Pattern pattern(worker.spec());
  shmq_loan loan;
  require(shmq_reserve(topic, pattern.size(), &loan, SHMQ_FOREVER));
  pattern.write(static_cast<std::byte*>(loan.data), make_tag(0, 0));
  written = origin_of(loan.data);
  require(shmq_commit(topic, &loan, pattern.size()));
  worker.meet();
  worker.pass().totals[kResident] = static_cast<std::int64_t>(resident_bytes(topic));
  worker.meet();
}

void hold_frame(shmq_queue* topic, Worker& worker, const Origin& written) {
  shmq_message message;
  require(shmq_acquire(topic, &message, SHMQ_FOREVER));
  Pattern(worker.spec()).read(bytes_of(message));
  worker.meet();
  if (written == Origin{} || origin_of(message.data) != written) ++worker.pass().totals[kCopies];
  worker.meet();
  require(shmq_ack(topic, &message));
}

}  // namespace

Sample run_fill(const Case& spec) {
  const Queue queue(spec);
  const Outcome outcome = run_crew(spec, [&](Worker& worker) {
    Peer sender(queue.open(), spec);
    Peer receiver(queue.open_consumer(0), spec);
    while (worker.next_pass()) {
      std::uint64_t sent = 0;
      do {
        const std::int64_t start = now();
        const std::uint64_t count = fill(sender);
        worker.pass().totals[0] += now() - start;
        worker.report(sent += count);
        drain(receiver, count);
        if (spec.subscriptions > 1) discard_unread(sender.handle(), spec, count);
      } while (!worker.time_is_up());
    }
  });
  return {{&metric::kSendTime, outcome.totals[0] / outcome.done}};
}

Sample measure_sized_memory(const Case& spec) {
  const auto size = static_cast<double>(spec.queue_size);
  const Queue queue(spec);
  Peer peer(queue.open_consumer(0), spec);
  const std::uint64_t count = fill(peer);
  // With every subscription at its fullest.
  const double resident = resident_bytes(peer.handle());
  drain(peer, count);
  Sample sample{
      {&metric::kSlotOverhead, size / static_cast<double>(count) - static_cast<double>(spec.size)},
      {&metric::kSegment, static_cast<double>(stats_of(peer.handle()).segment_bytes)}};
  if (spec.subscriptions > 1) {
    // A topic may set memory aside for each that it could have, so this one can have only one.
    Case lone = spec;
    lone.subscriptions = 1;
    shmq_options options = options_for(lone);
    options.max_subscriptions = 1;
    std::uint64_t bytes = 0;
    require(shmq_validate("bench", &options, &bytes));
    const double others = options_for(spec).max_subscriptions - 1;
    const double all = std::max(resident, sample.back().value);
    sample.push_back({&metric::kSubscription, (all - static_cast<double>(bytes)) / others / size});
  }
  return sample;
}

Sample measure_packing(const Case& spec) {
  constexpr std::uint64_t kShort = 1'000'000;
  constexpr std::uint64_t kLong = 3;
  constexpr std::uint64_t kStride = kShort / (kLong + 1) + 1;
  constexpr std::size_t kLongestShort = 100;
  constexpr std::size_t kLongSize = 8 << 20;
  const auto size_of = [](std::uint64_t number) {
    return number % kStride == kStride - 1 && number < kShort ? kLongSize
                                                              : number % (kLongestShort + 1);
  };
  if (spec.queue_size < 2 * kLongSize) throw Unsupported("it needs a --queue-size of 16 MiB");
  const Queue queue(spec);
  const Handle handle = queue.open();
  Buffer buffer(kLongSize);
  std::uint64_t count = 0;
  for (; count < kShort + kLong; ++count) {
    const std::size_t size = size_of(count);
    Pattern(size, size).write(buffer.data(), make_tag(0, count));
    if (!succeeded(shmq_send(handle.get(), buffer.data(), size, 0))) break;
  }
  for (std::uint64_t number = 0; number < count; ++number) {
    const std::size_t size = size_of(number);
    Pattern(size, size).write(buffer.data(), make_tag(0, number));
    shmq_message message;
    require(shmq_acquire(handle.get(), &message, 0));
    if (message.size != size || std::memcmp(message.data, buffer.data(), size) != 0) {
      reject(make_tag(0, number), "arrived damaged");
    }
    require(shmq_ack(handle.get(), &message));
  }
  return {{&metric::kLeftOver, static_cast<double>(kShort + kLong - count)},
          {&metric::kSegment, static_cast<double>(stats_of(handle.get()).segment_bytes)}};
}

Sample measure_growth(const Case& spec) {
  constexpr std::uint64_t kLoad = 256 << 20;
  const Queue queue(spec);
  Peer peer(queue.open(), spec);
  const double fresh = resident_bytes(peer.handle());
  const std::uint64_t count = fill(peer, std::max<std::uint64_t>(kLoad / spec.size, 1));
  const double loaded = resident_bytes(peer.handle());
  drain(peer, count);
  return {{&metric::kResidentDrained, resident_bytes(peer.handle())},
          {&metric::kResidentNew, fresh},
          {&metric::kResident, loaded}};
}

Sample measure_frame(const Case& spec) {
  const Queue topic(spec);
  const SharedMemory written(sizeof(Origin));
  const Outcome outcome = run_crew(spec, [&](Worker& worker) {
    const bool publishes = worker.is_producer();
    const Handle handle = publishes ? topic.open() : topic.open_consumer(worker.consumer_index());
    while (worker.next_pass()) {
      // A second frame would find the memory of the first.
      if (worker.warming_up()) continue;
      publishes ? publish_frame(handle.get(), worker, *written.as<Origin>())
                : hold_frame(handle.get(), worker, *written.as<Origin>());
    }
  });
  return {{&metric::kResident, outcome.totals[kResident]},
          {&metric::kCopies, outcome.totals[kCopies]}};
}

}  // namespace shmq::bench
