// The rivals of shmq-compare. The build defines SHMQ_HAVE_* for those that it finds.
#pragma once

#include <array>
#include <cstring>
#include <string>
#include <vector>

#include "bench/harness/workload_table.hpp"
#include "bench/workloads/transfer.hpp"

namespace shmq::bench {

std::vector<Contender> aeron_contenders();
std::vector<Contender> dpdk_contenders();
std::vector<Contender> atomic_queue_contenders();
Contender iceoryx_contender();
std::vector<Contender> iceoryx2_contenders();
Contender zeromq_contender();

// A rival that only polls leaves the waiting to its user, and that choice can matter more than the
// rival does: a consumer on the producer's heels slows both. So each gets a range of back-offs.
inline constexpr std::array<unsigned, 6> kPauses{0, 1, 8, 64, 512, 2048};

// A smaller ring stays in a cache. So where a case gives room in bytes, a rival may use less.
inline constexpr std::array<unsigned, 3> kRoomDivisors{1, 16, 256};

// Every way, with every back-off, in each part of the room.
inline std::vector<std::string> polling_tunings(const std::vector<std::string>& ways) {
  std::vector<std::string> tunings;
  for (const std::string& way : ways) {
    for (const unsigned divisor : kRoomDivisors) {
      const std::string part =
          divisor == 1 ? "" : ", 1/" + std::to_string(divisor) + " of the room";
      for (const unsigned pauses : kPauses) {
        tunings.push_back(way + part + ", back-off " + std::to_string(pauses));
      }
    }
  }
  return tunings;
}

inline std::size_t way_of(const Case& spec) {
  return spec.tuning / kPauses.size() / kRoomDivisors.size();
}
inline unsigned divisor_of(const Case& spec) {
  return kRoomDivisors[spec.tuning / kPauses.size() % kRoomDivisors.size()];
}
inline unsigned pauses_of(const Case& spec) { return kPauses[spec.tuning % kPauses.size()]; }

inline bool streams(const Case& spec) { return info_of(spec.workload).streams(); }

// The case with the capacity of its tuning. Throws Unfit if that tuning could not be the best.
inline Case as_tuned(Case spec) {
  constexpr unsigned kShortWait = 8;
  const unsigned divisor = divisor_of(spec);
  if (divisor > 1 && (spec.room == 0 || !streams(spec) || spec.capacity < 4 * divisor)) {
    throw Unfit();
  }
  const unsigned pauses = pauses_of(spec);
  if (spec.workload == Workload::round_trip && pauses > kShortWait) throw Unfit();
  // In a long ring, a short wait does as well as none.
  if (spec.room > 0 && streams(spec) && pauses > 0 && pauses <= kShortWait) throw Unfit();
  spec.capacity /= divisor;
  return spec;
}

inline Backoff backoff_for(const Worker& worker) {
  return {pauses_of(worker.spec()), worker.crowded()};
}

inline void require_one_each(const Case& spec) {
  if (spec.processes() > 2) throw Unsupported("it takes one producer and one consumer");
}

// How rings of small elements carry large messages: these lie in a pool, and their numbers travel
// through one ring and come back through another. A Ring has try_push and try_pop.
template <class Ring>
struct PoolLink {
  explicit PoolLink(const Case& spec)
      : stride((spec.size + kLine - 1) / kLine * kLine),
        pool(stride * spec.capacity),
        vacant(spec),
        filled(spec) {
    for (std::uint32_t slot = 1; slot <= spec.capacity; ++slot) vacant.try_push(slot);
  }
  std::size_t stride;
  SharedMemory pool;
  Ring vacant;
  Ring filled;

  struct Sender {
    Sender(PoolLink& pool_link, const Worker& worker)
        : link(pool_link), size(worker.spec().size), backoff(backoff_for(worker)) {}

    void send(const std::byte* message) {
      move(link.vacant, link.filled, [&](std::byte* slot) { std::memcpy(slot, message, size); });
    }
    Bytes receive(std::byte* buffer) {
      move(link.filled, link.vacant, [&](std::byte* slot) { std::memcpy(buffer, slot, size); });
      return {buffer, size};
    }

    void move(Ring& from, Ring& to, auto copy) {
      std::uint32_t slot = 0;
      while (!from.try_pop(slot)) backoff();
      copy(link.pool.template as<std::byte>() + (slot - 1) * link.stride);
      while (!to.try_push(slot)) backoff();
    }

    PoolLink& link;
    std::size_t size;
    Backoff backoff;
  };
  using Receiver = Sender;
};

}  // namespace shmq::bench
