// The bridge's targets: its rate beside a plain libnats client's, its own memory, and how soon a
// lost machine's messages reach another. It lives here because it needs the tests' server.
#include <fmt/core.h>
#include <sys/mman.h>

#include <algorithm>
#include <cstdio>
#include <fstream>
#include <shmq/queue.hpp>
#include <thread>

#include "tests/bridge/client.hpp"
#include "tests/bridge/server.hpp"
#include "tests/support/queue_folder.hpp"

namespace shmq::test {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

constexpr double kLeastRatio = 0.7;
constexpr double kMostMebibytes = 64;
constexpr double kMostTakeoverSeconds = 15;
constexpr int kFetchBatch = 256;

struct Load {
  std::size_t size;
  int count;  // a multiple of kFetchBatch
};

double seconds_since(Clock::time_point start) {
  return std::chrono::duration<double>(Clock::now() - start).count();
}

double median(std::vector<double> values) {
  std::sort(values.begin(), values.end());
  return values[values.size() / 2];
}

// The resident memory of a process, apart from the queue that it maps.
double own_mebibytes(pid_t pid) {
  std::ifstream status(fmt::format("/proc/{}/status", pid));
  double kibibytes = 0;
  for (std::string line; std::getline(status, line);) {
    if (line.starts_with("RssAnon:") || line.starts_with("RssFile:")) {
      kibibytes += std::stod(line.substr(line.find(':') + 1));
    }
  }
  return kibibytes / 1024;
}

// The host of a virtual machine takes back pages that stay free, and a server whose store gets
// those runs at half its rate. So every run that fills a stream starts with pages just freed.
void warm_free_pages(Load load) {
  const std::size_t bytes = 4 * load.size * static_cast<std::size_t>(load.count);
  void* pages = mmap(nullptr, bytes, PROT_READ | PROT_WRITE,
                     MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
  if (pages == MAP_FAILED) throw std::runtime_error("there is too little free memory");
  munmap(pages, bytes);
}

// One trial: a new server with an empty work queue "jobs". The rates are in messages a second.
class Trial {
 public:
  Trial() {
    server_.start();
    client_.emplace(server_.url());
    client_->add_stream("jobs", R"("retention":"workqueue","discard":"new")");
    jsOptions options;
    jsOptions_Init(&options);
    options.Wait = 60'000;
    options.PublishAsync.MaxPending = 4096;
    options.PublishAsync.StallWait = 60'000;
    require_nats(natsConnection_JetStream(&jetstream_, client_->connection(), &options));
  }
  Trial(const Trial&) = delete;
  Trial& operator=(const Trial&) = delete;
  ~Trial() { jsCtx_Destroy(jetstream_); }

  // Asynchronous publishes, each of which the stream acks. With ids it finds duplicates too.
  double plain_outward(Load load, bool with_ids) {
    const std::string body(load.size, 'x');
    const std::int64_t before = client_->stored("jobs");
    warm_free_pages(load);
    const Clock::time_point start = Clock::now();
    for (int number = 0; number < load.count; ++number) {
      jsPubOptions options;
      jsPubOptions_Init(&options);
      const std::string id = with_ids ? std::to_string(number) : "";
      options.MsgId = id.c_str();
      require_nats(js_PublishAsync(jetstream_, "jobs", body.data(), static_cast<int>(body.size()),
                                   with_ids ? &options : nullptr));
    }
    require_nats(js_PublishAsyncComplete(jetstream_, nullptr));
    return rate_of(load, start, before + load.count);
  }

  // The time includes starting qtool and connecting.
  double bridge_outward(Load load) {
    const auto count = static_cast<std::uint64_t>(load.count);
    Queue queue = Queue::create("jobs", {.size = 2 * (load.size + 64) * count});
    const std::string body(load.size, 'x');
    for (int number = 0; number < load.count; ++number) queue.send(body);
    warm_free_pages(load);
    const Clock::time_point start = Clock::now();
    Program bridge(bridge_command("jobs", "--to"));
    watch(bridge, [&] { return queue.stats().acked == count; });
    return rate_of(load, start, load.count);
  }

  // Fetches batches, and acks each message.
  double plain_inward(Load load) {
    plain_outward(load, false);
    const Clock::time_point start = Clock::now();
    natsSubscription* subscription = nullptr;
    require_nats(
        js_PullSubscribe(&subscription, jetstream_, "jobs", "plain", nullptr, nullptr, nullptr));
    for (int received = 0; received < load.count;) {
      natsMsgList batch{};
      require_nats(natsSubscription_Fetch(&batch, subscription, kFetchBatch, 60'000, nullptr));
      for (int i = 0; i < batch.Count; ++i) require_nats(natsMsg_Ack(batch.Msgs[i], nullptr));
      received += batch.Count;
      natsMsgList_Destroy(&batch);
    }
    const double rate = rate_of(load, start, 0);
    natsSubscription_Destroy(subscription);
    return rate;
  }

  double bridge_inward(Load load) {
    plain_outward(load, false);
    const Queue queue = Queue::create("jobs", {.size = 64 << 20});
    const Child consumer([] {
      for (Queue own = Queue::open("jobs"); own.receive();) {
      }
      return 0;
    });
    const Clock::time_point start = Clock::now();
    Program bridge(bridge_command("jobs", "--from"));
    watch(bridge, [&] { return queue.stats().acked >= static_cast<std::uint64_t>(load.count); });
    return rate_of(load, start, 0);
  }

  // The worst case for memory: short messages turn into the longest, and then the consumer stops.
  void stall_inward() {
    constexpr int kShort = 2048;
    plain_outward({64, kShort}, false);
    plain_outward({1 << 20, kFetchBatch}, false);
    Queue queue = Queue::create("jobs", {.size = 4 << 20});
    Program bridge(bridge_command("jobs", "--from"));
    for (int i = 0; i < kShort; ++i) static_cast<void>(queue.receive());
    const Clock::time_point start = Clock::now();
    watch(bridge, [&] { return seconds_since(start) > 1; });
  }

  // From the loss of a machine, just as it has taken a message, until another has that message.
  double takeover_seconds() {
    client_->publish("jobs", {"job"});
    const Queue lost = Queue::create("lost", {.size = 1 << 20});
    const Queue other = Queue::create("other", {.size = 1 << 20});
    Program first(bridge_command("lost", "--from"));
    watch(first, [&] { return lost.stats().sent == 1; });
    first.process().stop();  // unlike a kill, this leaves its connection open
    const Clock::time_point start = Clock::now();
    Program second(bridge_command("other", "--from"));
    watch(second, [&] { return other.stats().sent == 1; });
    return seconds_since(start);
  }

  // The most that any bridge of any trial has had.
  static inline double peak_mebibytes = 0;

 private:
  [[nodiscard]] Words bridge_command(const std::string& queue, const char* direction) const {
    return {"qtool", "bridge", queue, direction, server_.url(), "--stream", "jobs"};
  }

  static void watch(Program& bridge, const std::function<bool()>& is_done) {
    for (const Clock::time_point start = Clock::now(); !is_done();) {
      if (seconds_since(start) > 120) throw std::runtime_error("it is stuck: " + bridge.err());
      peak_mebibytes = std::max(peak_mebibytes, own_mebibytes(bridge.process().pid()));
      std::this_thread::sleep_for(5ms);
    }
  }

  // The clock stops when the stream has what it should.
  double rate_of(Load load, Clock::time_point start, std::int64_t stored) {
    if (!eventually([&] { return client_->stored("jobs") == stored; })) {
      throw std::runtime_error("the stream has the wrong number of messages");
    }
    return load.count / seconds_since(start);
  }

  QueueFolder folder_;
  NatsServer server_;
  std::optional<Client> client_;
  jsCtx* jetstream_ = nullptr;
};

bool verdict(bool met) {
  std::puts(met ? "  met" : "  MISSED");
  std::fflush(stdout);
  return met;
}

bool compare_rates(Load load, int rounds) {
  std::vector<double> plain_out;
  std::vector<double> plain_out_with_ids;
  std::vector<double> bridge_out;
  std::vector<double> plain_in;
  std::vector<double> bridge_in;
  for (int round = 0; round < rounds; ++round) {
    plain_out.push_back(Trial().plain_outward(load, false));
    plain_out_with_ids.push_back(Trial().plain_outward(load, true));
    bridge_out.push_back(Trial().bridge_outward(load));
    plain_in.push_back(Trial().plain_inward(load));
    bridge_in.push_back(Trial().bridge_inward(load));
  }
  const auto row = [&](const char* direction, double bridge, double plain) {
    fmt::print("{:<28}{:>7}{:>10.0f}{:>10.0f}{:>7.2f}", direction, load.size, bridge, plain,
               bridge / plain);
    return verdict(bridge / plain >= kLeastRatio);
  };
  bool met = row("outward", median(bridge_out), median(plain_out));
  met &= row("outward, plain has ids too", median(bridge_out), median(plain_out_with_ids));
  met &= row("inward", median(bridge_in), median(plain_in));
  return met;
}

bool run(int rounds) {
  fmt::print("Messages a second, the median of {}. The target is a ratio of {}.\n", rounds,
             kLeastRatio);
  fmt::print("{:<28}{:>7}{:>10}{:>10}{:>7}\n", "", "bytes", "bridge", "plain", "ratio");
  bool met = compare_rates({64, 400 * kFetchBatch}, rounds);
  met &= compare_rates({64 << 10, 16 * kFetchBatch}, rounds);
  Trial().stall_inward();
  Trial().bridge_outward({1'000'000, kFetchBatch});
  fmt::print("\nThe bridge's own memory at its peak: {:.1f} MiB, of {} allowed",
             Trial::peak_mebibytes, kMostMebibytes);
  met &= verdict(Trial::peak_mebibytes < kMostMebibytes);
  const double takeover = Trial().takeover_seconds();
  fmt::print("A lost machine's message reached another after {:.1f} s, of {} allowed", takeover,
             kMostTakeoverSeconds);
  met &= verdict(takeover < kMostTakeoverSeconds);
  return met;
}

}  // namespace
}  // namespace shmq::test

int main(int argc, char** argv) {
  const int rounds = argc > 1 ? std::atoi(argv[1]) : 5;
  if (argc > 2 || rounds < 1) {
    std::fputs("Usage: ./run bench-bridge [ROUNDS]\n", stderr);
    return 2;
  }
  try {
    return shmq::test::run(rounds) ? 0 : 1;
  } catch (const std::exception& error) {
    std::fprintf(stderr, "bench-bridge: %s\n", error.what());
    return 1;
  }
}
