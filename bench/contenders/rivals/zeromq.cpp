// ZeroMQ's PUSH and PULL sockets, or PUB and SUB for a topic, over ipc.
// Each process has an I/O thread beside it.
#include <fmt/core.h>
#include <zmq.h>

#include <memory>

#include "bench/contenders/rivals/rivals.hpp"
#include "bench/harness/placement.hpp"
#include "bench/workloads/mixed.hpp"

namespace shmq::bench {
namespace {

enum ZeroMqWay : std::uint8_t { kSameCpu, kAnyCpu, kAnyCpuPolling };

void require_zmq(bool success) {
  if (!success) throw Failure(fmt::format("ZeroMQ: {}", zmq_strerror(zmq_errno())));
}

// One for a process, so that both directions share an I/O thread.
std::shared_ptr<void> context_for(const Case& spec, const std::vector<int>& cpus) {
  static std::weak_ptr<void> existing;
  if (auto context = existing.lock()) return context;
  const std::shared_ptr<void> context(zmq_ctx_new(), zmq_ctx_term);
  require_zmq(context != nullptr);
  if (spec.tuning != kSameCpu) {
    for (const int cpu : cpus) zmq_ctx_set(context.get(), ZMQ_THREAD_AFFINITY_CPU_ADD, cpu);
  }
  existing = context;
  return context;
}

struct ZeroMqLink {
  explicit ZeroMqLink(const Case& spec) {
    if (spec.subscriptions > 0 && spec.producers > 1) throw Unsupported("it takes one publisher");
    if (spec.subscriptions == 0 && spec.consumers > 1) {
      throw Unsupported("it deals messages out, and has no shared queue");
    }
  }
  ScratchFolder folder;
  std::string address = "ipc://" + folder.file("socket");
  std::vector<int> cpus = usable_cpus();

  template <bool kSends>
  class Socket {
   public:
    Socket(const ZeroMqLink& link, const Worker& worker)
        : context_(context_for(worker.spec(), link.cpus)),
          socket_(zmq_socket(context_.get(), type_for(worker.spec())), zmq_close),
          size_(worker.spec().size),
          flags_(worker.spec().tuning == kAnyCpuPolling ? ZMQ_DONTWAIT : 0) {
      require_zmq(socket_ != nullptr);
      // Each end holds `capacity` messages, and the kernel more.
      set(kSends ? ZMQ_SNDHWM : ZMQ_RCVHWM, static_cast<int>(worker.spec().capacity));
      set(ZMQ_SNDBUF, 1 << 20);
      set(ZMQ_LINGER, 0);
      set(ZMQ_RECONNECT_IVL, 1);
      const unsigned subscribers = worker.spec().subscriptions;
      if (subscribers > 0 && kSends) {
        set(ZMQ_XPUB_NODROP, 1);
        set(ZMQ_XPUB_VERBOSE, 1);
      }
      // The side that is alone binds.
      const auto attach = kSends == (subscribers > 0) ? zmq_bind : zmq_connect;
      require_zmq(attach(socket_.get(), link.address.c_str()) == 0);
      if (subscribers > 0) kSends ? await_subscribers(subscribers) : subscribe();
    }

    void send(const std::byte* message) { send(message, size_); }
    void send(const std::byte* message, std::size_t size) {
      require_zmq(zmq_send(socket_.get(), message, size, 0) >= 0);
    }

    Bytes receive(std::byte* buffer) {
      int got = 0;
      while ((got = zmq_recv(socket_.get(), buffer, size_, flags_)) < 0) {
        require_zmq(zmq_errno() == EAGAIN);
        sched_yield();
      }
      return {buffer, static_cast<std::size_t>(got)};
    }

   private:
    // XPUB is the PUB that can wait for a slow subscriber, and that hears of new ones.
    static int type_for(const Case& spec) {
      if (spec.subscriptions > 0) return kSends ? ZMQ_XPUB : ZMQ_SUB;
      return kSends ? ZMQ_PUSH : ZMQ_PULL;
    }

    void subscribe() { require_zmq(zmq_setsockopt(socket_.get(), ZMQ_SUBSCRIBE, "", 0) == 0); }

    void await_subscribers(unsigned count) {
      for (char notice = 0; count > 0; --count) {
        require_zmq(zmq_recv(socket_.get(), &notice, sizeof notice, 0) >= 0);
      }
    }

    void set(int option, int value) {
      require_zmq(zmq_setsockopt(socket_.get(), option, &value, sizeof value) == 0);
    }

    std::shared_ptr<void> context_;
    std::unique_ptr<void, decltype(&zmq_close)> socket_;
    std::size_t size_;
    int flags_;
  };
  using Sender = Socket<true>;
  using Receiver = Socket<false>;
};

Sample run_zeromq(const Case& spec) {
  if (spec.workload == Workload::wake && spec.tuning == kAnyCpuPolling) throw Unfit();
  return run_any_length<ZeroMqLink>(spec);
}

}  // namespace

Contender zeromq_contender() {
  return {.name = "zeromq",
          .run = run_zeromq,
          .tunings = {"I/O thread on the same CPU", "I/O thread on any CPU",
                      "I/O thread on any CPU, polling"},
          .any_length = true,
          .broadcasts = true};
}

}  // namespace shmq::bench
