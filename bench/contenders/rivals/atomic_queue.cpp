// Maxim Egorushkin's atomic_queue. Its fastest queues have their size and type fixed when they are
// compiled, so the usual shapes get one each, and any other goes through a pool.
#include <atomic_queue/atomic_queue.h>

#include <memory>

#include "bench/contenders/rivals/rivals.hpp"
#include "bench/harness/placement.hpp"

namespace shmq::bench {
namespace {

namespace aq = atomic_queue;

// With kTickets, push and pop do their own waiting. Back-off 0 and 1 then stand for the queue's
// MAXIMIZE_THROUGHPUT setting, off and on.
enum AtomicQueueWay : std::uint8_t { kTry, kThroughPool, kTickets };

constexpr unsigned kCapacity = 1024;

template <std::size_t kSize>
struct alignas(kSize % kLine == 0 ? kLine : 8) Message {
  std::byte bytes[kSize];
};

template <class Queue>
struct Placed {
  explicit Placed(const Case& spec) {
    if (spec.capacity > queue->capacity()) throw Unsupported("it is built for less capacity");
  }
  SharedMemory memory{sizeof(Queue)};
  Queue* queue = std::construct_at(memory.as<Queue>());
};

template <class Queue>
struct ValueLink : Placed<Queue> {
  using Placed<Queue>::Placed;
  using Value = typename Queue::value_type;

  // The harness aligns messages of these sizes as a Value needs.
  struct Sender {
    Sender(const ValueLink& link, const Worker& worker)
        : queue(*link.queue),
          tickets(way_of(worker.spec()) == kTickets),
          backoff(backoff_for(worker)) {}

    void send(const std::byte* message) {
      const Value& value = *reinterpret_cast<const Value*>(message);
      if (tickets) return queue.push(value);
      while (!queue.try_push(value)) backoff();
    }

    Bytes receive(std::byte* buffer) {
      Value& value = *reinterpret_cast<Value*>(buffer);
      if (tickets) {
        value = queue.pop();
      } else {
        while (!queue.try_pop(value)) backoff();
      }
      return {buffer, sizeof value};
    }

    Queue& queue;
    bool tickets;
    Backoff backoff;
  };
  using Receiver = Sender;
};

template <bool kSingle>
struct NumberRing
    : Placed<aq::AtomicQueue<std::uint32_t, 16 * kCapacity, 0, false, true, false, kSingle>> {
  using NumberRing::Placed::Placed;
  bool try_push(std::uint32_t slot) { return this->queue->try_push(slot); }
  bool try_pop(std::uint32_t& slot) { return this->queue->try_pop(slot); }
};

template <std::size_t kSize, bool kSingle, bool kThroughput = true>
using MessageLink =
    ValueLink<aq::AtomicQueue2<Message<kSize>, kCapacity, false, kThroughput, false, kSingle>>;
// A message of 8 bytes is never 0, so it can be the atomic element itself.
template <bool kSingle>
using WordLink = ValueLink<aq::AtomicQueue<Tag, kCapacity, 0, false, true, false, kSingle>>;

template <bool kSingle>
Sample run_atomic_queue(const Case& spec) {
  if (kSingle) require_one_each(spec);
  const bool has_own_queue =
      spec.capacity == kCapacity && (spec.size == 8 || spec.size == 48 || spec.size == kLine);
  if (has_own_queue == (way_of(spec) == kThroughPool)) throw Unfit();
  if (!has_own_queue) return run_transfer<PoolLink<NumberRing<kSingle>>>(spec);

  const unsigned pauses = pauses_of(spec);
  if (way_of(spec) == kTickets) {
    // They never yield, so they need a core for each process.
    if (Placement(spec).crowded || pauses > 1 || (pauses == 0 && spec.size != kLine)) throw Unfit();
    if (pauses == 0) return run_transfer<MessageLink<kLine, kSingle, false>>(spec);
  }
  if (spec.size == 8) return run_transfer<WordLink<kSingle>>(spec);
  if (spec.size == 48) return run_transfer<MessageLink<48, kSingle>>(spec);
  return run_transfer<MessageLink<kLine, kSingle>>(spec);
}

}  // namespace

std::vector<Contender> atomic_queue_contenders() {
  const auto tunings = polling_tunings({"try calls", "with a pool", "blocking calls"});
  return {
      {.name = "atomic-queue", .run = run_atomic_queue<false>, .tunings = tunings, .sleeps = false},
      {.name = "atomic-queue-spsc",
       .run = run_atomic_queue<true>,
       .tunings = tunings,
       .sleeps = false}};
}

}  // namespace shmq::bench
