// iceoryx2 through its C API: one publisher and one subscriber that lose nothing, always without a
// copy. And the round trip of its own benchmark, a Rust program, where that was found too.
// iceoryx2 is not packaged, so the linters see this file only where CMake has found it.
#ifdef SHMQ_HAVE_ICEORYX2
#include <fmt/core.h>
#include <sys/wait.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <numeric>

extern "C" {
#include <iox2/iceoryx2.h>
}

#include "bench/contenders/rivals/rivals.hpp"
#include "bench/harness/placement.hpp"

namespace shmq::bench {
namespace {

using namespace std::chrono_literals;
namespace fs = std::filesystem;

constexpr std::size_t kLargest = 16 << 20;
constexpr std::size_t kMostBufferBytes = 64 << 20;

struct Tuning {
  std::size_t buffer;  // the messages that may wait for the subscriber
  unsigned pauses;
};
// A buffer of 1 is what its own benchmark has. The publisher is the slower end, so a subscriber
// that stays away for long leaves it its cache lines.
constexpr std::array<Tuning, 8> kTunings{
    {{1, 0}, {1, 8}, {16, 0}, {256, 64}, {256, 2048}, {4096, 0}, {4096, 2048}, {4096, 16384}}};

void require_iceoryx2(int result, const char* doing) {
  if (result != IOX2_OK) [[unlikely]] {
    throw Failure(fmt::format("iceoryx2 cannot {}: error {}", doing, result));
  }
}

// Where one run has its files. Its shared memory is always in /dev/shm, and is known by the prefix.
class Domain {
 public:
  Domain() = default;
  Domain(const Domain&) = delete;
  Domain& operator=(const Domain&) = delete;
  ~Domain() {
    std::error_code ignored;
    for (const auto& entry : fs::directory_iterator("/dev/shm", ignored)) {
      if (entry.path().filename().string().starts_with(prefix)) fs::remove(entry, ignored);
    }
  }

  const ScratchFolder folder;
  const std::string root = folder.file("root");
  const std::string prefix = unique_name() + '_';
};

// One process's node, and its view of the domain's one service.
class Service {
 public:
  Service(const Domain& domain, const Case& spec) {
    iox2_set_log_level(iox2_log_level_e_ERROR);
    create_node(domain);
    constexpr std::string_view kName = "bench";
    iox2_service_name_h name = nullptr;
    require_iceoryx2(iox2_service_name_new(nullptr, kName.data(), kName.size(), &name),
                     "name a service");
    iox2_service_builder_pub_sub_h builder = iox2_service_builder_pub_sub(
        iox2_node_service_builder(&node_, nullptr, iox2_cast_service_name_ptr(name)));
    iox2_service_name_drop(name);
    // A type's size is a multiple of its alignment.
    const std::size_t alignment = std::gcd(spec.size, kLine);
    require_iceoryx2(iox2_service_builder_pub_sub_set_payload_type_details(
                         &builder, iox2_type_variant_e_FIXED_SIZE, kName.data(), kName.size(),
                         spec.size, alignment),
                     "take that size");
    iox2_service_builder_pub_sub_set_max_publishers(&builder, 1);
    iox2_service_builder_pub_sub_set_max_subscribers(&builder, 1);
    iox2_service_builder_pub_sub_set_history_size(&builder, 0);
    iox2_service_builder_pub_sub_set_subscriber_max_buffer_size(&builder, spec.capacity);
    // With one message on its way nothing can overflow, and a send need not ask whether it would.
    iox2_service_builder_pub_sub_set_enable_safe_overflow(&builder,
                                                          spec.workload == Workload::round_trip);
    require_iceoryx2(iox2_service_builder_pub_sub_open_or_create(builder, nullptr, &ports_),
                     "open a service");
  }
  Service(const Service&) = delete;
  Service& operator=(const Service&) = delete;
  ~Service() {
    iox2_port_factory_pub_sub_drop(ports_);
    iox2_node_drop(node_);
  }

  [[nodiscard]] iox2_port_factory_pub_sub_h_ref ports() const { return &ports_; }

 private:
  void create_node(const Domain& domain) {
    iox2_config_h config = nullptr;
    require_iceoryx2(iox2_config_default(nullptr, &config), "make a configuration");
    require_iceoryx2(iox2_config_global_set_root_path(&config, domain.root.c_str()),
                     "use its folder");
    require_iceoryx2(iox2_config_global_set_prefix(&config, domain.prefix.c_str()),
                     "use its prefix");
    iox2_node_builder_h builder = iox2_node_builder_new(nullptr);
    iox2_node_builder_set_config(&builder, &config);
    iox2_node_builder_set_signal_handling_mode(&builder, iox2_signal_handling_mode_e_DISABLED);
    iox2_config_drop(config);
    require_iceoryx2(iox2_node_builder_create(builder, nullptr, iox2_service_type_e_IPC, &node_),
                     "create a node");
  }

  iox2_node_h node_ = nullptr;
  iox2_port_factory_pub_sub_h ports_ = nullptr;
};

// Both ends give iceoryx2 room for their sample's handle, which it would otherwise allocate.
struct Iceoryx2Link : Domain {
  explicit Iceoryx2Link(const Case& /*spec*/) {}

  // The ends take turns to set up. A subscriber connects only when it next looks for a message,
  // and until then a publisher drops what does not fit the buffer.
  enum Stage : std::uint8_t { kNew, kSubscribed, kPublishing, kConnected };
  void reach(Stage next) const { *stage.as<std::atomic<Stage>>() = next; }
  // NOLINTNEXTLINE(modernize-use-nodiscard): the result is for a member initialiser.
  const Iceoryx2Link& await(Stage wanted) const {
    while (*stage.as<std::atomic<Stage>>() < wanted) nap(100us);
    return *this;
  }
  // In a round trip, each process would wait for the other. Its one message always fits.
  static bool must_connect(const Case& spec) { return spec.workload != Workload::round_trip; }
  SharedMemory stage{sizeof(std::atomic<Stage>)};

  class Sender {
   public:
    Sender(const Iceoryx2Link& link, const Worker& worker)
        : service_(link.await(kSubscribed), worker.spec()) {
      iox2_port_factory_publisher_builder_h builder =
          iox2_port_factory_pub_sub_publisher_builder(service_.ports(), nullptr);
      iox2_port_factory_publisher_builder_backpressure_strategy(
          &builder, iox2_backpressure_strategy_e_RETRY_UNTIL_DELIVERED);
      require_iceoryx2(iox2_port_factory_publisher_builder_create(builder, nullptr, &port_),
                       "create a publisher");
      link.reach(kPublishing);
      if (must_connect(worker.spec())) link.await(kConnected);
      borrow();
    }
    Sender(const Sender&) = delete;
    Sender& operator=(const Sender&) = delete;
    ~Sender() {
      if (sample_ != nullptr) iox2_sample_mut_drop(sample_);
      iox2_publisher_drop(port_);
    }

    std::byte* reserve() { return static_cast<std::byte*>(payload_); }
    // As in its own benchmark, the next loan is taken while this message is on its way.
    void commit() {
      require_iceoryx2(iox2_sample_mut_send(std::exchange(sample_, nullptr), nullptr), "send");
      borrow();
    }

   private:
    void borrow() {
      require_iceoryx2(iox2_publisher_loan_slice_uninit(&port_, &storage_, &sample_, 1), "lend");
      iox2_sample_mut_payload_mut(&sample_, &payload_, nullptr);
    }

    Service service_;
    iox2_publisher_h port_ = nullptr;
    iox2_sample_mut_t storage_{};
    iox2_sample_mut_h sample_ = nullptr;
    void* payload_ = nullptr;
  };

  class Receiver {
   public:
    Receiver(const Iceoryx2Link& link, const Worker& worker)
        : service_(link, worker.spec()),
          size_(worker.spec().size),
          backoff_(kTunings[worker.spec().tuning].pauses, worker.crowded()) {
      require_iceoryx2(iox2_port_factory_subscriber_builder_create(
                           iox2_port_factory_pub_sub_subscriber_builder(service_.ports(), nullptr),
                           nullptr, &port_),
                       "create a subscriber");
      link.reach(kSubscribed);
      if (!must_connect(worker.spec())) return;
      link.await(kPublishing);
      bool any = false;
      require_iceoryx2(iox2_subscriber_has_samples(&port_, &any), "connect");
      link.reach(kConnected);
    }
    Receiver(const Receiver&) = delete;
    Receiver& operator=(const Receiver&) = delete;
    ~Receiver() { iox2_subscriber_drop(port_); }

    void receive_in_place(auto visit) {
      iox2_sample_h sample = nullptr;
      require_iceoryx2(iox2_subscriber_receive(&port_, &storage_, &sample), "receive");
      if (sample == nullptr) return backoff_();
      const void* payload = nullptr;
      iox2_sample_payload(&sample, &payload, nullptr);
      visit(Bytes(static_cast<const std::byte*>(payload), size_));
      iox2_sample_drop(sample);
    }

   private:
    Service service_;
    std::size_t size_;
    Backoff backoff_;
    iox2_subscriber_h port_ = nullptr;
    iox2_sample_t storage_{};
  };
};

Sample run_iceoryx2(Case spec) {
  if (spec.processes() > 2) throw Unsupported("it is set up for one publisher and one subscriber");
  if (spec.size > kLargest) throw Unsupported("it is set up for messages of up to 16 MiB");
  const std::size_t buffer = kTunings[spec.tuning].buffer;
  if (buffer > 1 &&
      (spec.workload == Workload::round_trip || buffer * spec.size > kMostBufferBytes)) {
    throw Unfit();
  }
  spec.capacity = buffer;
  return run_transfer<Iceoryx2Link, true>(spec);
}

#ifdef SHMQ_ICEORYX2_BENCHMARK
// Two threads of one process, which neither write nor read their messages.
Sample run_own_benchmark(const Case& spec) {
  const Placement placement(spec);
  if (placement.crowded) throw Unsupported("it needs two CPUs");
  // It counts trips, not time, and has no warm-up. So many make its start negligible.
  const std::int64_t trips = std::max<std::int64_t>(spec.settings.duration / 500ns, 1);
  const Domain domain;
  const std::string log = domain.folder.file("log");
  fs::create_directory(domain.folder.file("config"));
  std::ofstream(domain.folder.file("config/iceoryx2.toml"))
      << fmt::format("[global]\nroot-path = '{}'\nprefix = '{}'\n", domain.root, domain.prefix);
  const int first = placement.cpus.front().front();
  const int second = placement.cpus.back().front() != first ? placement.cpus.back().front()
                                                            : placement.cpus.back().back();
  const pid_t process = fork_dependent(SIGKILL);
  if (process == 0) {
    if (chdir(domain.folder.file("").c_str()) != 0) _exit(1);
    become_daemon({SHMQ_ICEORYX2_BENCHMARK, "--bench-ipc", fmt::format("--iterations={}", trips),
                   fmt::format("--payload-size={}", spec.size),
                   fmt::format("--cpu-core-participant-1={}", first),
                   fmt::format("--cpu-core-participant-2={}", second)},
                  log);
  }
  try {
    for (const HeldSignals signals; waitpid(process, nullptr, WNOHANG) == 0;) signals.watch(20ms);
  } catch (const Failure&) {
    kill(process, SIGKILL);
    reap(process);
    throw;
  }
  // The "Latency" that follows the time is half a round trip.
  const std::string seconds = read_line(
      log, fmt::format("iceoryx2::service::ipc::Service ::: Iterations: {}, Time: ", trips));
  if (seconds.empty()) throw Unsupported("its benchmark gave no time: " + read_line(log));
  return {{&metric::kRoundTrip, std::stod(seconds) * kSecond / static_cast<double>(trips)}};
}
#else
Sample run_own_benchmark(const Case& /*spec*/) {
  throw Unsupported(
      "it is not built in; install iceoryx2's benchmark-publish-subscribe and run cmake again");
}
#endif

}  // namespace

std::vector<Contender> iceoryx2_contenders() {
  Contender through_c{.name = "iceoryx2", .run = run_iceoryx2, .lends = true, .sleeps = false};
  for (const auto& [buffer, pauses] : kTunings) {
    through_c.tunings.push_back(fmt::format("zero-copy, buffer {}, back-off {}", buffer, pauses));
  }
  return {through_c,
          {.name = "iceoryx2-own",
           .run = run_own_benchmark,
           .lends = true,
           .only = Workload::round_trip}};
}

}  // namespace shmq::bench
#endif
