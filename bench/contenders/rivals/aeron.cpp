// Aeron IPC through its C client, with an exclusive publication (one sender) or a shared one.
// Aeron is not packaged, so the linters see this file only where CMake has found it.
#ifdef SHMQ_HAVE_AERON
#include <aeronc.h>
#include <fcntl.h>
#include <fmt/core.h>
#include <sys/wait.h>
#include <unistd.h>

#include <bit>
#include <cstdlib>
#include <filesystem>

#include "bench/contenders/rivals/rivals.hpp"
#include "bench/harness/placement.hpp"
#include "bench/workloads/mixed.hpp"

namespace shmq::bench {
namespace {

using namespace std::chrono_literals;

constexpr std::int32_t kStream = 1;
constexpr std::size_t kMtu = 65504;  // the most that Aeron allows
constexpr std::size_t kHeader = 32;
constexpr std::size_t kLargest = 16 << 20;

// A sender gets room again only when the driver has run. Left to the scheduler, the driver may wait
// for milliseconds behind a process that polls, so it is pinned, and that process yields to it.
enum class DriverPlace : std::uint8_t { with_sender, with_receiver, apart };
constexpr std::array kPlaceNames{"with the sender", "with the receiver", "apart"};

// How many messages a poll may take, and how long to stand back after one that took fewer. Every
// limit with every back-off would make the trials too long, so small goes with small.
struct Pace {
  std::size_t limit;
  unsigned pauses;
};
constexpr std::array<Pace, 5> kPaces{{{256, 0}, {32, 64}, {256, 512}, {256, 2048}, {4096, 2048}}};

struct Tuning {
  std::size_t term;  // a publication has three
  DriverPlace place;
  Pace pace;
};

std::vector<Tuning> all_tunings() {
  using enum DriverPlace;
  std::vector<Tuning> tunings;
  for (const std::size_t term : {std::size_t{4} << 20, std::size_t{1} << 20}) {
    for (const DriverPlace place : {with_sender, with_receiver, apart}) {
      for (const Pace pace : kPaces) tunings.push_back({term, place, pace});
    }
  }
  return tunings;
}

Tuning tuning_of(const Case& spec) {
  Tuning tuning = all_tunings()[spec.tuning];
  // A message may take an eighth of a term.
  tuning.term = std::max(tuning.term, std::bit_ceil(8 * spec.size));
  return tuning;
}

// Empty if it is to run apart, and no CPU is free.
std::vector<int> driver_cpus(const Case& spec) {
  const Placement placement(spec);
  const DriverPlace place = tuning_of(spec).place;
  if (place == DriverPlace::with_sender) return placement.cpus.front();
  if (place == DriverPlace::with_receiver) return placement.cpus.back();
  std::vector<int> free = usable_cpus();
  for (const std::vector<int>& taken : placement.cpus) {
    for (const int cpu : taken) std::erase(free, cpu);
  }
  return free;
}

int require_aeron(int result) {
  if (result < 0) throw Failure(fmt::format("Aeron: {}", aeron_errmsg()));
  return result;
}

// A media driver for one run, so that it takes no CPU from the runs of others.
class Driver {
 public:
  explicit Driver(const Case& spec) : process_(fork_dependent(SIGTERM)) {
    if (process_ == 0) become_driver(spec);
    while (!std::filesystem::exists(directory() + "/cnc.dat")) {
      if (waitpid(process_, nullptr, WNOHANG) != 0) {
        throw Unsupported(SHMQ_AERON_DRIVER " did not start: " + read_line(folder_.file("log")));
      }
      nap(500us);
    }
  }
  Driver(const Driver&) = delete;
  Driver& operator=(const Driver&) = delete;
  ~Driver() {
    kill(process_, SIGKILL);
    reap(process_);
  }

  [[nodiscard]] std::string directory() const { return folder_.file("aeron"); }

 private:
  void become_driver(const Case& spec) const noexcept {
    const Tuning tuning = tuning_of(spec);
    run_on(driver_cpus(spec));
    const auto set = [](const char* name, const std::string& value) {
      setenv(name, value.c_str(), 1);
    };
    set("AERON_DIR", directory());
    set("AERON_DIR_DELETE_ON_SHUTDOWN", "true");
    set("AERON_THREADING_MODE", "SHARED");
    set("AERON_IPC_TERM_BUFFER_LENGTH", std::to_string(tuning.term));
    set("AERON_IPC_MTU_LENGTH", std::to_string(kMtu));
    set("AERON_TERM_BUFFER_SPARSE_FILE", "false");
    set("AERON_PERFORM_STORAGE_CHECKS", "false");
    set("AERON_COUNTERS_BUFFER_LENGTH", "1m");
    // The clients have no thread to send keep-alives from.
    set("AERON_CLIENT_LIVENESS_TIMEOUT", "10000s");
    set("AERON_PUBLICATION_UNBLOCK_TIMEOUT", "20000s");
    set("AERON_SHARED_IDLE_STRATEGY", tuning.place == DriverPlace::apart ? "spin" : "sleep-ns");
    // The less often it wakes, the less it takes. A sender's window is half a term.
    const char* sleep = tuning.term > 1 << 20 ? "80us" : "20us";
    if (spec.workload == Workload::round_trip && spec.size <= 4 * kLine) sleep = "1ms";
    set("AERON_SHARED_IDLE_STRATEGY_INIT_ARGS", sleep);
    become_daemon({SHMQ_AERON_DRIVER}, folder_.file("log"));
  }

  ScratchFolder folder_{"/dev/shm"};
  pid_t process_;
};

// Its conductor runs only when asked, so that no thread competes with the measured one.
class Client {
 public:
  explicit Client(const Driver& driver) {
    require_aeron(aeron_context_init(&context_));
    require_aeron(aeron_context_set_dir(context_, driver.directory().c_str()));
    require_aeron(aeron_context_set_use_conductor_agent_invoker(context_, true));
    require_aeron(aeron_context_set_pre_touch_mapped_memory(context_, true));
    require_aeron(aeron_init(&aeron_, context_));
    require_aeron(aeron_start(aeron_));
  }
  Client(const Client&) = delete;
  Client& operator=(const Client&) = delete;
  ~Client() {
    aeron_close(aeron_);
    aeron_context_close(context_);
  }

  [[nodiscard]] aeron_t* get() const { return aeron_; }

  void converse() const {
    if (require_aeron(aeron_main_do_work(aeron_)) == 0) nap(50us);
  }

  template <class Resource, class Request>
  Resource* await(int (*poll)(Resource**, Request*), Request* request) const {
    Resource* resource = nullptr;
    while (require_aeron(poll(&resource, request)) == 0) converse();
    return resource;
  }

 private:
  aeron_context_t* context_ = nullptr;
  aeron_t* aeron_ = nullptr;
};

bool is_exclusive(const Case& spec) { return spec.contender == "aeron"; }

// Both directions of a round trip use one driver.
struct AeronLink {
  explicit AeronLink(const Case& spec) : driver(running.lock()) {
    stream = driver ? kStream + 1 : kStream;
    if (!driver) running = driver = std::make_shared<Driver>(spec);
  }
  static inline std::weak_ptr<Driver> running;
  std::shared_ptr<Driver> driver;
  std::int32_t stream;

  class Sender {
   public:
    Sender(const AeronLink& link, const Worker& worker)
        : client_(*link.driver), size_(worker.spec().size) {
      if (is_exclusive(worker.spec())) {
        aeron_async_add_exclusive_publication_t* request = nullptr;
        require_aeron(aeron_async_add_exclusive_publication(&request, client_.get(), "aeron:ipc",
                                                            link.stream));
        exclusive_ = client_.await(aeron_async_add_exclusive_publication_poll, request);
      } else {
        aeron_async_add_publication_t* request = nullptr;
        require_aeron(
            aeron_async_add_publication(&request, client_.get(), "aeron:ipc", link.stream));
        shared_ = client_.await(aeron_async_add_publication_poll, request);
      }
    }

    void send(const std::byte* message) { send(message, size_); }
    void send(const std::byte* message, std::size_t size) {
      const auto* bytes = reinterpret_cast<const std::uint8_t*>(message);
      insist([&] {
        return exclusive_ != nullptr
                   ? aeron_exclusive_publication_offer(exclusive_, bytes, size, nullptr, nullptr)
                   : aeron_publication_offer(shared_, bytes, size, nullptr, nullptr);
      });
    }

    std::byte* reserve() {
      insist([&] {
        return exclusive_ != nullptr
                   ? aeron_exclusive_publication_try_claim(exclusive_, size_, &claim_)
                   : aeron_publication_try_claim(shared_, size_, &claim_);
      });
      return reinterpret_cast<std::byte*>(claim_.data);
    }
    void commit() { require_aeron(aeron_buffer_claim_commit(&claim_)); }

   private:
    [[gnu::always_inline]] static void insist(auto attempt) {
      for (std::int64_t result = 0; (result = attempt()) < 0;) {
        if (result <= AERON_PUBLICATION_CLOSED) require_aeron(-1);
        // The driver may be waiting for this CPU.
        if (result != AERON_PUBLICATION_ADMIN_ACTION) sched_yield();
      }
    }

    Client client_;
    std::size_t size_;
    aeron_exclusive_publication_t* exclusive_ = nullptr;
    aeron_publication_t* shared_ = nullptr;
    aeron_buffer_claim_t claim_{};
  };

  class Receiver {
   public:
    Receiver(const AeronLink& link, const Worker& worker)
        : client_(*link.driver),
          backoff_(
              tuning_of(worker.spec()).pace.pauses,
              worker.crowded() || tuning_of(worker.spec()).place == DriverPlace::with_receiver),
          limit_(streams(worker.spec()) ? tuning_of(worker.spec()).pace.limit : 1),
          images_(is_exclusive(worker.spec()) ? static_cast<int>(worker.spec().producers) : 1) {
      aeron_async_add_subscription_t* request = nullptr;
      require_aeron(aeron_async_add_subscription(&request, client_.get(), "aeron:ipc", link.stream,
                                                 nullptr, nullptr, nullptr, nullptr));
      subscription_ = client_.await(aeron_async_add_subscription_poll, request);
      if (worker.spec().size + kHeader > kMtu) {
        require_aeron(aeron_fragment_assembler_create(&assembler_, on_assembled, this));
      }
    }
    Receiver(const Receiver&) = delete;
    Receiver& operator=(const Receiver&) = delete;
    ~Receiver() {
      if (assembler_ != nullptr) aeron_fragment_assembler_delete(assembler_);
    }

    // As Aeron's users do: many messages in a poll, read in place.
    template <class Visit>
    void receive_in_place(Visit visit) {
      // An exception must not pass through Aeron's frames.
      handler_ = [](void* self, const std::uint8_t* data, std::size_t size, aeron_header_t*) {
        auto& receiver = *static_cast<Receiver*>(self);
        try {
          (*static_cast<Visit*>(receiver.visit_))(
              Bytes(reinterpret_cast<const std::byte*>(data), size));
        } catch (const Failure&) {
          receiver.failure_ = std::current_exception();
        }
      };
      visit_ = &visit;
      const int fragments =
          assembler_ == nullptr
              ? aeron_subscription_poll(subscription_, handler_, this, limit_)
              : aeron_subscription_poll(subscription_, aeron_fragment_assembler_handler, assembler_,
                                        limit_);
      if (failure_) std::rethrow_exception(failure_);
      // A poll that has caught up with the sender is as much a reason to stand back as an empty
      // one.
      if (static_cast<std::size_t>(require_aeron(fragments)) < limit_) idle();
    }

   private:
    void idle() {
      if (connected_) return backoff_();
      client_.converse();
      connected_ = aeron_subscription_image_count(subscription_) >= images_;
    }

    static void on_assembled(void* self, const std::uint8_t* data, std::size_t size,
                             aeron_header_t* header) {
      static_cast<Receiver*>(self)->handler_(self, data, size, header);
    }

    Client client_;
    Backoff backoff_;
    std::size_t limit_;
    int images_;
    bool connected_ = false;
    aeron_subscription_t* subscription_ = nullptr;
    aeron_fragment_assembler_t* assembler_ = nullptr;
    aeron_fragment_handler_t handler_ = nullptr;
    void* visit_ = nullptr;
    std::exception_ptr failure_;
  };
};

Sample run_aeron(Case spec) {
  if (spec.consumers > 1 && spec.subscriptions == 0) {
    throw Unsupported("it broadcasts, and has no shared queue");
  }
  if (spec.size > kLargest) throw Unsupported("it takes messages of up to 16 MiB");
  if (spec.zero_copy && spec.size + kHeader > kMtu) {
    throw Unsupported("try_claim takes messages of up to 65,472 bytes");
  }
  if (driver_cpus(spec).empty()) throw Unfit();
  if (!streams(spec) && tuning_of(spec).pace.pauses > 0) throw Unfit();
  spec.capacity = 1;  // its pages are touched beforehand, so the warm-up needs no lap
  return spec.zero_copy ? run_transfer<AeronLink, true>(spec) : run_any_length<AeronLink>(spec);
}

}  // namespace

std::vector<Contender> aeron_contenders() {
  Contender exclusive{.name = "aeron",
                      .run = run_aeron,
                      .lends = true,
                      .sleeps = false,
                      .any_length = true,
                      .broadcasts = true};
  for (const auto& [term, place, pace] : all_tunings()) {
    exclusive.tunings.push_back(
        fmt::format("{} MiB terms, driver {}, poll limit {}, back-off {}", term >> 20,
                    kPlaceNames[static_cast<std::size_t>(place)], pace.limit, pace.pauses));
  }
  Contender shared = exclusive;
  shared.name = "aeron-shared";
  return {exclusive, shared};
}

}  // namespace shmq::bench
#endif
