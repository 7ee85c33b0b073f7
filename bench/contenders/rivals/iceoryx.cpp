// iceoryx: one publisher and one subscriber that lose nothing, always without a copy.
#include <fmt/core.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cstdlib>
#include <exception>
#include <fstream>
#include <memory>

extern "C" {
#include <iceoryx_binding_c/log.h>
#include <iceoryx_binding_c/publisher.h>
#include <iceoryx_binding_c/runtime.h>
#include <iceoryx_binding_c/subscriber.h>
}

#include "bench/contenders/rivals/rivals.hpp"

namespace shmq::bench {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kLargest = 1 << 20;
// The deepest queue that the packaged iceoryx has, and a shallow one to go with the largest chunks.
std::uint64_t depth_for(std::size_t size) { return size <= kLargest / 16 ? 256 : 16; }

// iceoryx's daemon. A machine can have only one, so this refuses to run beside another.
class RouDi {
 public:
  RouDi() { start(); }
  RouDi(const RouDi&) = delete;
  RouDi& operator=(const RouDi&) = delete;
  ~RouDi() {
    if (stop()) return;
    // After a client was killed it aborts, and leaves its files. The next one clears them away.
    try {
      start();
      stop();
    } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): then they are another's
    }
  }

 private:
  void start() {
    // Gone once the daemon is ready, so that a signal that ends this process leaves no files.
    const ScratchFolder folder;
    const std::string config = folder.file("roudi.toml");
    const std::string log = folder.file("roudi.log");
    write_config(config);
    process_ = fork_dependent(SIGTERM);
    if (process_ == 0) {
      become_daemon(
          {"iox-roudi", "--config-file", config, "--monitoring-mode", "off", "--kill-delay", "1"},
          log);
    }
    // Its own word, because a socket could be another daemon's.
    for (auto waited = 0ms; read_line(log, "RouDi is ready").empty(); waited += 10ms) {
      if (waitpid(process_, nullptr, WNOHANG) != 0) {
        throw Unsupported("iox-roudi did not start: install it, or stop the one that is running");
      }
      if (waited > 30s) {
        stop();
        throw Unsupported("iox-roudi did not get ready in 30 s");
      }
      nap(10ms);
    }
  }

  static void write_config(const std::string& path) {
    std::ofstream config(path);
    config << "[general]\nversion = 1\n[[segment]]\n";
    for (std::size_t size = kLine; size <= kLargest; size *= 4) {
      // With room to align the payload, and for two directions with a few chunks in hand.
      config << fmt::format("[[segment.mempool]]\nsize = {}\ncount = {}\n", size + kLine,
                            2 * depth_for(size) + 16);
    }
  }

  // False if it did not end in good order.
  bool stop() const {
    kill(process_, SIGTERM);
    return reap(process_) == 0;
  }

  pid_t process_ = -1;
};

// A process's registration with the daemon. Only exit() undoes it, which the harness's processes
// do not call, so the last port to go calls it.
class Client {
 public:
  explicit Client(const std::string& name) {
    if (ports_++ > 0) return;
    iox_set_loglevel(Iceoryx_LogLevel_Error);
    iox_runtime_init(name.c_str());
  }
  Client(const Client&) = delete;
  Client& operator=(const Client&) = delete;
  ~Client() {
    if (--ports_ == 0 && std::uncaught_exceptions() == 0) std::exit(0);
  }

 private:
  static inline int ports_ = 0;
};

struct IceoryxLink {
  explicit IceoryxLink(const Case& /*spec*/) {}
  IceoryxLink(const IceoryxLink&) = delete;
  IceoryxLink& operator=(const IceoryxLink&) = delete;
  // A client that was killed leaves its socket and its lock.
  ~IceoryxLink() {
    for (const char* ending : {"-0", "-0.lock", "-1", "-1.lock"}) {
      unlink(("/tmp/" + topic + ending).c_str());
    }
  }

  [[nodiscard]] std::string client_name(const Worker& worker) const {
    return fmt::format("{}-{}", topic, worker.index());
  }
  std::string topic = unique_name();

  class Sender {
   public:
    Sender(const IceoryxLink& link, const Worker& worker)
        : client_(link.client_name(worker)), size_(static_cast<std::uint32_t>(worker.spec().size)) {
      iox_pub_options_t options;
      iox_pub_options_init(&options);
      options.subscriberTooSlowPolicy = ConsumerTooSlowPolicy_WAIT_FOR_CONSUMER;
      port_ = iox_pub_init(&storage_, "shmq", "bench", link.topic.c_str(), &options);
      while (!iox_pub_has_subscribers(port_)) nap(200us);
    }
    ~Sender() { iox_pub_deinit(port_); }

    std::byte* reserve() {
      // So small a message shares a cache line with the chunk's header.
      const std::uint32_t alignment = size_ <= 16 ? 8 : kLine;
      if (iox_pub_loan_aligned_chunk(port_, &chunk_, size_, alignment) !=
          AllocationResult_SUCCESS) {
        throw Failure("iceoryx has no chunk to lend");
      }
      return static_cast<std::byte*>(chunk_);
    }
    void commit() { iox_pub_publish_chunk(port_, chunk_); }

   private:
    Client client_;
    std::uint32_t size_;
    iox_pub_storage_t storage_{};
    iox_pub_t port_;
    void* chunk_ = nullptr;
  };

  class Receiver {
   public:
    Receiver(const IceoryxLink& link, const Worker& worker)
        : client_(link.client_name(worker)),
          size_(worker.spec().size),
          backoff_(backoff_for(worker)) {
      iox_sub_options_t options;
      iox_sub_options_init(&options);
      options.queueCapacity = std::min(worker.spec().capacity, depth_for(size_));
      options.queueFullPolicy = QueueFullPolicy_BLOCK_PRODUCER;
      port_ = iox_sub_init(&storage_, "shmq", "bench", link.topic.c_str(), &options);
    }
    ~Receiver() { iox_sub_deinit(port_); }

    void receive_in_place(auto visit) {
      const void* chunk = nullptr;
      while (iox_sub_take_chunk(port_, &chunk) != ChunkReceiveResult_SUCCESS) backoff_();
      visit(Bytes(static_cast<const std::byte*>(chunk), size_));
      iox_sub_release_chunk(port_, chunk);
    }

   private:
    Client client_;
    std::size_t size_;
    Backoff backoff_;
    iox_sub_storage_t storage_{};
    iox_sub_t port_;
  };
};

}  // namespace

Contender iceoryx_contender() {
  // Started at the first use, and stopped when the last copy of the contender goes.
  const auto run = [daemon = std::make_shared<std::optional<RouDi>>()](Case spec) {
    if (spec.processes() > 2) throw Unsupported("it broadcasts, and has no shared queue");
    if (spec.size > kLargest) throw Unsupported("it is set up for messages of up to 1 MiB");
    if (divisor_of(spec) > 1) throw Unfit();
    spec.capacity = std::min(spec.capacity, depth_for(spec.size));
    if (!*daemon) daemon->emplace();
    return run_transfer<IceoryxLink, true>(spec);
  };
  return {.name = "iceoryx",
          .run = run,
          .tunings = polling_tunings({"zero-copy"}),
          .lends = true,
          .sleeps = false};
}

}  // namespace shmq::bench
