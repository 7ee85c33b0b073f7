// The limit for streams: one process copies messages into shared memory and another copies them
// out, with no queue. There are no headers and no atomic operations for a message. Each side says
// how far it has got only once for each stretch of many.
#include <atomic>
#include <cstring>

#include "bench/contenders/contenders.hpp"
#include "bench/workloads/transfer.hpp"

namespace shmq::bench {
namespace {

// A ring that fits a cache may be faster, so the limit is the best of these.
constexpr std::array<std::size_t, 3> kRingBytes{256 << 10, 1 << 20, 16 << 20};
constexpr std::size_t kStretchBytes = 32 << 10;
constexpr std::size_t kLeastMessages = 4;
// Large buffers start near the start of a page. A copy between two that almost agree in that is
// slower, because the processor mistakes its loads for reads of what it has just stored.
constexpr std::size_t kOffset = 2048;

// The second limit has the log's ring size, and leaves the gaps that the log's headers would fill.
constexpr const char* kAsLog = "copy-as-log";
enum AsLogTuning : std::uint8_t { kCopiedOut, kReadInPlace };

std::size_t stride_of(const Case& spec) {
  constexpr std::size_t kHeader = 8;
  constexpr std::size_t kAlignment = 16;
  if (spec.contender != kAsLog) return spec.size;
  return (spec.size + kHeader + kAlignment - 1) / kAlignment * kAlignment;
}

class CopyLink {
 public:
  explicit CopyLink(const Case& spec) : ring_(kOffset + spec.capacity * stride_of(spec)) {}

  // What the two sides have in common: a place in the ring, and a count that the other watches.
  class End {
   protected:
    End(const CopyLink& link, const Worker& worker)
        : size_(worker.spec().size),
          capacity_(worker.spec().capacity),
          mine_(link.counts_.as<Count>()[worker.index()].value),
          theirs_(link.counts_.as<Count>()[1 - worker.index()].value),
          first_(link.ring_.as<std::byte>() + kOffset),
          stride_(stride_of(worker.spec())),
          stretch_(std::max<std::size_t>(kStretchBytes / size_, 1)),
          backoff_(8, worker.crowded()) {}

    // Waits until this side is less than `lead` ahead of the other, and gives its next place.
    [[gnu::always_inline]] std::byte* next(std::uint64_t lead) {
      while (count_ == limit_) {
        publish();
        // Acquire: pairs with the other side's publish(), which follows its copying.
        limit_ = std::min(theirs_.load(std::memory_order_acquire) + lead, count_ + stretch_);
        if (count_ == limit_) backoff_();
      }
      ++count_;
      if (place_ == capacity_) place_ = 0;
      return first_ + place_++ * stride_;
    }

    void publish() {
      if (std::exchange(published_, count_) == count_) return;
      // Release: pairs with the load in the other side's next().
      mine_.store(count_, std::memory_order_release);
    }

    std::size_t size_;
    std::uint64_t capacity_;

   private:
    std::atomic<std::uint64_t>& mine_;
    std::atomic<std::uint64_t>& theirs_;
    std::byte* first_;
    std::size_t stride_;
    std::uint64_t stretch_;
    Backoff backoff_;
    std::uint64_t place_ = 0;
    std::uint64_t count_ = 0;
    std::uint64_t published_ = 0;
    std::uint64_t limit_ = 0;
  };

  struct Sender : End {
    Sender(const CopyLink& link, const Worker& worker) : End(link, worker) {}
    void send(const std::byte* message) { std::memcpy(next(capacity_), message, size_); }
    void flush() { publish(); }
  };

  struct Receiver : End {
    Receiver(const CopyLink& link, const Worker& worker)
        : End(link, worker),
          in_place(worker.spec().contender == kAsLog && worker.spec().tuning == kReadInPlace) {}
    [[nodiscard]] bool reads_in_place() const { return in_place; }
    [[gnu::always_inline]] void receive_in_place(const auto& visit) {
      visit(Bytes(next(0), size_));
    }
    Bytes receive(std::byte* buffer) {
      std::memcpy(buffer, next(0), size_);
      return {buffer, size_};
    }
    bool in_place;
  };

 private:
  struct alignas(kApart) Count {
    std::atomic<std::uint64_t> value;
  };

  SharedMemory counts_{2 * sizeof(Count)};
  SharedMemory ring_;
};

Sample run_copy(Case spec) {
  if (spec.processes() > 2) throw Unsupported("it takes one producer and one consumer");
  spec.capacity = kRingBytes[spec.tuning] / spec.size;
  if (spec.capacity < kLeastMessages && spec.tuning + 1 < kRingBytes.size()) throw Unfit();
  spec.capacity = std::max(spec.capacity, kLeastMessages);
  return run_transfer<CopyLink>(spec);
}

Sample run_copy_as_log(Case spec) {
  if (spec.processes() > 2) throw Unsupported("it takes one producer and one consumer");
  const std::uint64_t ring = spec.room > 0 ? spec.room : usual_queue_size(spec);
  spec.capacity = std::max(ring / stride_of(spec), kLeastMessages);
  return run_transfer<CopyLink>(spec);
}

}  // namespace

Contender log_limit_contender() {
  return {.name = kAsLog,
          .run = run_copy_as_log,
          .tunings = {"copied out", "read in place"},
          .only = Workload::stream};
}

Contender copy_limit_contender() {
  return {.name = "copy",
          .run = run_copy,
          .tunings = {"through 256 KiB", "through 1 MiB", "through 16 MiB"},
          .only = Workload::stream};
}

}  // namespace shmq::bench
