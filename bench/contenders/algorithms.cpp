// shmq's algorithms as contenders, through the blocking calls of the library.
#include "bench/contenders/contenders.hpp"
#include "bench/workloads/experiments.hpp"
#include "bench/workloads/queue.hpp"
#include "bench/workloads/transfer.hpp"

namespace shmq::bench {
namespace {

struct QueueLink : Queue {
  using Queue::Queue;

  class Sender {
   public:
    Sender(const Queue& queue, const Worker& worker)
        : queue_(queue.open()), size_(worker.spec().size), batch_(worker.spec().batch) {}

    void send(const std::byte* message) {
      require(shmq_send(queue_.get(), message, size_, SHMQ_FOREVER));
    }

    std::byte* reserve() {
      require(shmq_reserve(queue_.get(), size_, &loan_, SHMQ_FOREVER));
      return static_cast<std::byte*>(loan_.data);
    }
    void commit() { require(shmq_commit(queue_.get(), &loan_, size_)); }

    void send_batch(const std::byte* messages, std::size_t count) {
      if (batch_[0].iov_base != messages) {
        for (std::size_t at = 0; at < batch_.size(); ++at) {
          batch_[at] = {const_cast<std::byte*>(messages + at * size_), size_};
        }
      }
      for (std::size_t at = 0, sent = 0; at < count; at += sent) {
        require(shmq_send_batch(queue_.get(), &batch_[at], count - at, &sent, SHMQ_FOREVER));
      }
    }

   private:
    Handle queue_;
    std::size_t size_;
    shmq_loan loan_{};
    std::vector<iovec> batch_;
  };

  class Receiver {
   public:
    Receiver(const Queue& queue, const Worker& worker)
        : queue_(queue.open()),
          room_(shmq_max_message(queue_.get())),
          buffer_(worker.spec().zero_copy ? 0 : room_),
          held_(worker.spec().batch) {}

    // An existing queue may take messages that are too large for the harness's buffer.
    Bytes receive(std::byte* /*buffer*/) {
      std::size_t size = 0;
      require(shmq_receive(queue_.get(), buffer_.data(), room_, &size, SHMQ_FOREVER));
      return {buffer_.data(), size};
    }

    Bytes acquire() {
      require(shmq_acquire(queue_.get(), held_.data(), SHMQ_FOREVER));
      return bytes_of(held_[0]);
    }
    void release() { require(shmq_ack(queue_.get(), held_.data())); }

    void receive_batch(std::byte* /*buffer*/, std::size_t max, auto visit) {
      std::size_t got = 0;
      require(shmq_acquire_batch(queue_.get(), held_.data(), max, &got, SHMQ_FOREVER));
      for (const shmq_message& message : std::span(held_.data(), got)) visit(bytes_of(message));
      require(shmq_ack_batch(queue_.get(), held_.data(), got));
    }

   private:
    Handle queue_;
    std::size_t room_;
    Buffer buffer_;
    std::vector<shmq_message> held_;
  };
};

void require_topology(const Case& spec) {
  const std::string_view topology = find_algorithm(spec.contender)->topology;
  // There, one consumer waits while another holds the message.
  const bool many_consumers =
      spec.consumers + spec.workers > 1 || spec.workload == Workload::redelivery;
  if (topology == "spsc" && (many_consumers || spec.producers > 1)) {
    throw Unsupported("it takes one producer and one consumer");
  }
  if (topology == "mpsc" && many_consumers) throw Unsupported("it takes one consumer");
}

Sample run_algorithm(const Case& spec) {
  require_topology(spec);
  switch (spec.workload) {
    case Workload::empty:
    case Workload::pairs:
    case Workload::random:
    case Workload::endurance:
      return run_mix(spec);
    case Workload::relay:
      return run_relay(spec);
    case Workload::operation_latency:
      return run_operation_latency(spec);
    case Workload::stall:
      return run_stall(spec);
    case Workload::redelivery:
      return run_redelivery(spec);
    case Workload::recovery:
      return run_recovery(spec);
    case Workload::idle:
      return run_idle(spec);
    case Workload::memory:
      return measure_memory(spec);
    default:
      return spec.zero_copy ? run_transfer<QueueLink, true>(spec) : run_transfer<QueueLink>(spec);
  }
}

}  // namespace

std::vector<Contender> algorithm_contenders() {
  std::vector<Contender> all;
  while (const shmq_algorithm_info* algorithm = shmq_algorithm(all.size())) {
    all.push_back({.name = algorithm->name,
                   .run = run_algorithm,
                   .is_shmq = true,
                   .batches = true,
                   .lends = true});
  }
  return all;
}

}  // namespace shmq::bench
