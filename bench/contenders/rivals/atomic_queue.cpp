// Maxim Egorushkin's atomic_queue. Its fastest queues have their size and type fixed when they are
// compiled, so the usual shapes get one each, and any other goes through a pool.
#include <atomic_queue/defs.h>

#include <memory>

#include "bench/contenders/rivals/rivals.hpp"

// The blocking calls wait with one pause instruction, and have no setting for it. They are several
// times faster with a longer back-off, so this puts the tuning's in its place.
namespace {
shmq::bench::Backoff blocking_backoff(1, false);
}
#define spin_loop_pause blocking_backoff
#include <atomic_queue/atomic_queue.h>
#undef spin_loop_pause

namespace shmq::bench {
namespace {

namespace aq = atomic_queue;

// With kTickets, push and pop do their own waiting.
enum AtomicQueueWay : std::uint8_t { kTry, kThroughPool, kTickets };

constexpr unsigned kCapacity = 1024;
constexpr unsigned kLargeCapacity = 16 * kCapacity;
constexpr unsigned kHugeCapacity = 256 * kCapacity;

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
          backoff(blocking_backoff = backoff_for(worker)) {}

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
    : Placed<aq::AtomicQueue<std::uint32_t, kLargeCapacity, 0, false, true, false, kSingle>> {
  using NumberRing::Placed::Placed;
  bool try_push(std::uint32_t slot) { return this->queue->try_push(slot); }
  bool try_pop(std::uint32_t& slot) { return this->queue->try_pop(slot); }
};

template <std::size_t kSize, bool kSingle, unsigned kElements = kCapacity>
using MessageLink =
    ValueLink<aq::AtomicQueue2<Message<kSize>, kElements, false, true, false, kSingle>>;
// A message of 8 bytes is never 0, so it can be the atomic element itself.
template <bool kSingle>
using WordLink = ValueLink<aq::AtomicQueue<Tag, kCapacity, 0, false, true, false, kSingle>>;

template <bool kSingle>
Sample run_atomic_queue(const Case& given) {
  if (kSingle) require_one_each(given);
  const Case spec = as_tuned(given);
  const bool is_large = spec.capacity == kLargeCapacity || spec.capacity == kHugeCapacity;
  const bool has_own_queue = spec.capacity == kCapacity
                                 ? spec.size == 8 || spec.size == 48 || spec.size == kLine
                                 : is_large && spec.size == kLine;
  if (has_own_queue == (way_of(spec) == kThroughPool)) throw Unfit();
  if (!has_own_queue) {
    // A smaller part of the room may do.
    if (spec.capacity > kLargeCapacity && spec.room > 0 &&
        divisor_of(spec) != kRoomDivisors.back()) {
      throw Unfit();
    }
    return run_transfer<PoolLink<NumberRing<kSingle>>>(spec);
  }
  if (spec.size == 8) return run_transfer<WordLink<kSingle>>(spec);
  if (spec.size == 48) return run_transfer<MessageLink<48, kSingle>>(spec);
  if (spec.capacity == kCapacity) return run_transfer<MessageLink<kLine, kSingle>>(spec);
  return spec.capacity == kLargeCapacity
             ? run_transfer<MessageLink<kLine, kSingle, kLargeCapacity>>(spec)
             : run_transfer<MessageLink<kLine, kSingle, kHugeCapacity>>(spec);
}

}  // namespace

std::vector<Contender> atomic_queue_contenders() {
  const auto tunings = polling_tunings({"try calls", "with a pool", "blocking calls"});
  return {{.name = "atomic-queue",
           .run = run_atomic_queue<false>,
           .tunings = tunings,
           .sleeps = false,
           .most_capacity = kHugeCapacity},
          {.name = "atomic-queue-spsc",
           .run = run_atomic_queue<true>,
           .tunings = tunings,
           .sleeps = false,
           .most_capacity = kHugeCapacity}};
}

}  // namespace shmq::bench
