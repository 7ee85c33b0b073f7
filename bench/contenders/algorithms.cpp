// shmq's algorithms as contenders, through the blocking calls of the library.
#include <shmq/shmq.hpp>

#include "bench/contenders/contenders.hpp"
#include "bench/harness/workload_table.hpp"
#include "bench/workloads/experiments.hpp"
#include "bench/workloads/mixed.hpp"
#include "bench/workloads/queue.hpp"

namespace shmq::bench {
namespace {

constexpr std::size_t kMessagesInPoll = 256;

struct QueueLink : Queue {
  using Queue::Queue;

  class Sender {
   public:
    Sender(const Queue& queue, const Worker& worker)
        : queue_(queue.open_producer()), size_(worker.spec().size), batch_(worker.spec().batch) {}

    void send(const std::byte* message) { send(message, size_); }
    void send(const std::byte* message, std::size_t size) {
      require(shmq_send(queue_.get(), message, size, SHMQ_FOREVER));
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
        : queue_(queue.open_consumer(worker.consumer_index())),
          acquires_(worker.spec().acquires || worker.spec().zero_copy),
          room_(worker.spec().queue_size > 0 ? worker.spec().size : shmq_max_message(queue_.get())),
          buffer_(acquires_ ? 0 : room_),
          held_(worker.spec().batch) {}

    // An existing queue may take messages that are too large for the harness's buffer.
    Bytes receive(std::byte* /*buffer*/) {
      std::size_t size = 0;
      require(shmq_receive(queue_.get(), buffer_.data(), room_, &size, SHMQ_FOREVER));
      return {buffer_.data(), size};
    }

    [[nodiscard]] bool reads_in_place() const { return acquires_; }
    [[gnu::always_inline]] void receive_in_place(const auto& visit) {
      shmq_message message;
      require(shmq_acquire(queue_.get(), &message, SHMQ_FOREVER));
      visit(bytes_of(message));
      require(shmq_ack(queue_.get(), &message));
    }

    void receive_batch(std::byte* /*buffer*/, std::size_t max, auto visit) {
      std::size_t got = 0;
      require(shmq_acquire_batch(queue_.get(), held_.data(), max, &got, SHMQ_FOREVER));
      for (const shmq_message& message : std::span(held_.data(), got)) visit(bytes_of(message));
      require(shmq_ack_batch(queue_.get(), held_.data(), got));
    }

   private:
    Handle queue_;
    bool acquires_;
    std::size_t room_;
    Buffer buffer_;
    std::vector<shmq_message> held_;
  };
};

struct PollLink : Queue {
  using Queue::Queue;
  using Sender = QueueLink::Sender;

  class Receiver {
   public:
    Receiver(const Queue& queue, const Worker& worker)
        : queue_(queue.open_consumer(worker.consumer_index())) {}

    template <class Visit>
    void receive_in_place(Visit visit) {
      const auto call = [](const shmq_message* message, void* context) {
        (*static_cast<Visit*>(context))(bytes_of(*message));
        return SHMQ_ACK;
      };
      std::size_t got = 0;
      require(shmq_poll(queue_.get(), call, &visit, kMessagesInPoll, &got, SHMQ_FOREVER));
    }

   private:
    Handle queue_;
  };
};

// One turn of `while (auto message = queue.receive())`.
struct CxxLink : Queue {
  using Queue::Queue;
  using Sender = QueueLink::Sender;

  class Receiver {
   public:
    Receiver(const Queue& queue, const Worker& worker)
        : queue_(shmq::Queue::open(queue.name(), queue.consumer_options(worker.consumer_index()))) {
    }

    [[gnu::always_inline]] void receive_in_place(const auto& visit) {
      auto message = queue_.receive();
      if (!message) fail_queue();
      visit(message->bytes());
    }

   private:
    shmq::Queue queue_;
  };
};

// Each side has two handles, and gives one call in kTurn to the second. The consumer polls.
struct SecondPeersLink : Queue {
  using Queue::Queue;
  static constexpr unsigned kTurn = 1 << 14;

  template <class End>
  class Pair {
   public:
    Pair(const Queue& queue, const Worker& worker) : usual_(queue, worker), other_(queue, worker) {}
    void send(const std::byte* message) { next().send(message); }
    void receive_in_place(auto visit) { next().receive_in_place(visit); }

   private:
    End& next() { return ++calls_ % kTurn == 0 ? other_ : usual_; }

    End usual_;
    End other_;
    unsigned calls_ = 0;
  };
  using Sender = Pair<QueueLink::Sender>;
  using Receiver = Pair<PollLink::Receiver>;
};

Sample run_through_queue(Case spec) {
  if (spec.queue_size > 0) spec.capacity = spec.queue_size / spec.size;  // a lap, for the warm-up
  if (spec.second_peers) return run_transfer<SecondPeersLink>(spec);
  if (spec.cxx) return run_any_length<CxxLink>(spec);
  if (spec.polls) {
    return spec.zero_copy ? run_transfer<PollLink, true>(spec) : run_any_length<PollLink>(spec);
  }
  return spec.zero_copy ? run_transfer<QueueLink, true>(spec) : run_any_length<QueueLink>(spec);
}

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
  if (spec.queue_size == 0 && (spec.subscriptions > 0 || info_of(spec.workload).room > 0)) {
    throw Unsupported("it has no sized queues or topics");
  }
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
      return spec.queue_size > 0 ? measure_sized_memory(spec) : measure_memory(spec);
    case Workload::fill:
      return run_fill(spec);
    case Workload::packing:
      return measure_packing(spec);
    case Workload::growth:
      return measure_growth(spec);
    case Workload::frame:
      return measure_frame(spec);
    default:
      return run_through_queue(spec);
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
                   .lends = true,
                   .most_capacity = kMostCapacity});
  }
  return all;
}

}  // namespace shmq::bench
