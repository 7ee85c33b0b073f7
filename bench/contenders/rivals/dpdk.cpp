// DPDK's rte_ring. rte_ring_init works on any shared memory, without DPDK's runtime.
#include <rte_ring.h>

#include "bench/contenders/rivals/rivals.hpp"

namespace shmq::bench {
namespace {

enum DpdkWay : std::uint8_t { kInRing, kInPool, kRelaxedTail, kHeadTail };

bool is_single(const Case& spec) { return spec.contender == "dpdk-spsc"; }

// A ring holds one fewer than its size, unless it is exact, which doubles its memory.
bool is_exact(const Case& spec) { return way_of(spec) == kInPool || spec.capacity == 1; }

class Ring {
 public:
  explicit Ring(const Case& spec, std::size_t element = sizeof(std::uint32_t))
      : memory_(sizeof(rte_ring) + (is_exact(spec) ? 2 : 1) * spec.capacity * element),
        ring_(memory_.as<rte_ring>()) {
    unsigned flags = is_single(spec) ? RING_F_SP_ENQ | RING_F_SC_DEQ : 0;
    if (way_of(spec) == kRelaxedTail) flags = RING_F_MP_RTS_ENQ | RING_F_MC_RTS_DEQ;
    if (way_of(spec) == kHeadTail) flags = RING_F_MP_HTS_ENQ | RING_F_MC_HTS_DEQ;
    if (is_exact(spec)) flags |= RING_F_EXACT_SZ;
    if (rte_ring_init(ring_, "bench", static_cast<unsigned>(spec.capacity), flags) != 0) {
      throw Unsupported("rte_ring_init refuses it");
    }
  }

  bool try_push(std::uint32_t slot) {
    return rte_ring_enqueue_elem(ring_, &slot, sizeof slot) == 0;
  }
  bool try_pop(std::uint32_t& slot) {
    return rte_ring_dequeue_elem(ring_, &slot, sizeof slot) == 0;
  }
  [[nodiscard]] rte_ring* get() const { return ring_; }

 private:
  SharedMemory memory_;
  rte_ring* ring_;
};

// The messages are the ring's elements. DPDK's inline calls are fastest when the size is a
// constant, as it is in a real program; kSize is 0 for the sizes that have no code of their own.
template <unsigned kSize>
struct RingLink : Ring {
  explicit RingLink(const Case& spec) : Ring(spec, spec.size) {}

  class Sender {
   public:
    Sender(const Ring& ring, const Worker& worker)
        : ring_(ring.get()),
          size_(static_cast<unsigned>(worker.spec().size)),
          backoff_(backoff_for(worker)) {}

    void send(const std::byte* message) {
      while (rte_ring_enqueue_elem(ring_, const_cast<std::byte*>(message), size()) != 0) backoff_();
    }

    Bytes receive(std::byte* buffer) {
      while (rte_ring_dequeue_elem(ring_, buffer, size()) != 0) backoff_();
      return {buffer, size()};
    }

    void send_batch(const std::byte* messages, std::size_t count) {
      for (auto left = static_cast<unsigned>(count); left > 0;) {
        const unsigned sent = rte_ring_enqueue_burst_elem(ring_, messages, size(), left, nullptr);
        if (sent == 0) backoff_();
        messages += std::size_t{sent} * size();
        left -= sent;
      }
    }

    void receive_batch(std::byte* buffer, std::size_t max, auto visit) {
      unsigned got = 0;
      while ((got = rte_ring_dequeue_burst_elem(ring_, buffer, size(), static_cast<unsigned>(max),
                                                nullptr)) == 0) {
        backoff_();
      }
      for (; got > 0; --got, buffer += size()) visit(Bytes(buffer, size()));
    }

   private:
    [[nodiscard]] unsigned size() const { return kSize != 0 ? kSize : size_; }

    rte_ring* ring_;
    unsigned size_;
    Backoff backoff_;
  };
  using Receiver = Sender;
};

Sample run_dpdk(const Case& given) {
  const Case spec = as_tuned(given);
  if (is_single(spec)) require_one_each(spec);
  const bool fits_ring = spec.size % 4 == 0;
  if (way_of(spec) == kInPool) {
    if (spec.batch > 1 || (fits_ring && spec.size <= kLine)) throw Unfit();
    return run_transfer<PoolLink<Ring>>(spec);
  }
  if (!fits_ring) throw Unsupported("a ring's elements are multiples of 4 bytes");
  // These modes are DPDK's answer to processes that share a core.
  if (way_of(spec) != kInRing && spec.processes() == 2) throw Unfit();
  switch (spec.size) {
    case 8:
      return run_transfer<RingLink<8>>(spec);
    case 48:
      return run_transfer<RingLink<48>>(spec);
    case 64:
      return run_transfer<RingLink<64>>(spec);
    default:
      return run_transfer<RingLink<0>>(spec);
  }
}

}  // namespace

std::vector<Contender> dpdk_contenders() {
  return {{.name = "dpdk",
           .run = run_dpdk,
           .tunings = polling_tunings({"MP/MC", "MP/MC with a pool", "RTS", "HTS"}),
           .batches = true,
           .sleeps = false,
           .most_capacity = kMostCapacity},
          {.name = "dpdk-spsc",
           .run = run_dpdk,
           .tunings = polling_tunings({"SP/SC", "SP/SC with a pool"}),
           .batches = true,
           .sleeps = false,
           .most_capacity = kMostCapacity}};
}

}  // namespace shmq::bench
