#include "bench/workloads/queue.hpp"

#include <fmt/core.h>
#include <sys/resource.h>

#include <algorithm>

#include "bench/harness/crew.hpp"
#include "bench/harness/system.hpp"

namespace shmq::bench {
namespace {

constexpr unsigned kUsualSubscriptions = 16;  // the library's default

const char* or_default(const std::string& text) { return text.empty() ? nullptr : text.c_str(); }

// The library's remedy names an option of `qtool create`.
std::string in_our_options(std::string error) {
  constexpr std::string_view kTheirs = "--max-message";
  const std::size_t at = error.rfind(kTheirs);
  return at == std::string::npos ? error : error.replace(at, kTheirs.size(), "--size");
}

Options handle_options(const Case& spec, shmq_access access = SHMQ_ACCESS_PEER) {
  return {.directory = spec.settings.directory, .wait_policy = spec.wait_policy, .access = access};
}

Handle open_queue(const std::string& name, const Options& chosen) {
  const shmq_options options = to_c(chosen);
  shmq_queue* queue = nullptr;
  require(shmq_open_with(name.c_str(), &options, &queue));
  return Handle(queue);
}

// Each handle has a descriptor, and the usual soft limit is 1024.
void allow_many_handles() {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
}

shmq_queue_stats require_unused(const Handle& handle) {
  const shmq_queue_stats stats = stats_of(handle.get());
  const std::uint64_t messages = stats.depth + stats.in_flight;
  if (messages != 0 || stats.peers != 0) {
    throw Failure(fmt::format(
        "cannot measure \"{}\": it is in use (messages: {}, peers: {}), and the benchmark would "
        "consume its messages.\nStop its peers and drain it, or leave out the name to measure a "
        "new queue.",
        stats.name, messages, stats.peers));
  }
  if (stats.shut_down) {
    throw Failure(fmt::format(
        "cannot measure \"{}\": it is shut down.\nRemove it and create it again.", stats.name));
  }
  return stats;
}

}  // namespace

void fail_queue() { throw Failure(shmq_last_error()); }

const shmq_algorithm_info* find_algorithm(std::string_view name) {
  for (std::size_t index = 0;; ++index) {
    const shmq_algorithm_info* algorithm = shmq_algorithm(index);
    if (algorithm == nullptr || algorithm->name == name) return algorithm;
  }
}

bool keeps_order(const Case& spec) {
  // In atomic_queue, two calls that are a lap apart can take each other's turn at their slot.
  if (spec.contender == "atomic-queue") return spec.processes() == 2;
  const shmq_algorithm_info* algorithm = find_algorithm(spec.contender);
  return algorithm == nullptr || std::string_view(algorithm->order) != "relaxed";
}

shmq_queue_stats stats_of(shmq_queue* queue) {
  shmq_queue_stats stats;
  require(shmq_stats(queue, &stats));
  return stats;
}

std::uint64_t usual_queue_size(const Case& spec) {
  return std::max<std::uint64_t>(16 << 20, 8 * spec.size);
}

std::string subscription_name(unsigned index) { return fmt::format("reader-{}", index); }

shmq_options options_for(const Case& spec) {
  shmq_options options;
  shmq_options_init(&options);
  if (spec.queue_size == 0) {
    options.algorithm = spec.contender.c_str();
    options.capacity = spec.capacity;
    options.max_message = spec.size;
  }
  options.size = spec.queue_size;
  // So that the memory which they take is the memory which they need.
  options.grow = spec.queue_size > 0 &&
                 (spec.workload == Workload::growth || spec.workload == Workload::frame);
  options.topic = spec.subscriptions > 0 && spec.queue_size > 0;
  if (options.topic) options.max_subscriptions = std::max(spec.subscriptions, kUsualSubscriptions);
  options.directory = or_default(spec.settings.directory);
  options.numa = or_default(spec.numa);
  options.max_peers =
      std::max(find_algorithm(spec.contender)->default_max_peers,
               spec.processes() * (spec.second_peers ? 2 : 1) + spec.idle_peers + spec.holders);
  return options;
}

void adopt_queue(Case& spec) {
  const Handle handle = open_queue(spec.queue, handle_options(spec, SHMQ_ACCESS_READ));
  const shmq_queue_stats stats = require_unused(handle);
  if (stats.topic) {
    throw Failure(fmt::format(
        "cannot measure \"{}\": it is a topic, whose subscribers would get the benchmark's "
        "messages.\nLeave out the name, and measure a new one with --subscriptions.",
        stats.name));
  }
  spec.contender = stats.algorithm;
  spec.queue_size = stats.size;
  if (stats.size == 0) spec.capacity = stats.capacity;
  spec.size = stats.max_message;
  spec.numa = stats.numa == std::string_view("none") ? "" : stats.numa;
}

Queue::Queue(const Case& spec)
    : spec_(spec), name_(spec.queue.empty() ? unique_name() : spec.queue) {
  if (!spec.queue.empty()) {
    require_unused(open_queue(name_, handle_options(spec, SHMQ_ACCESS_READ)));
    return;
  }
  const shmq_options options = options_for(spec);
  const shmq_status status = shmq_create(name_.c_str(), &options, nullptr);
  if (status == SHMQ_NO_SPACE) throw Unsupported(in_our_options(shmq_last_error()));
  require(status);
  try {
    prepare();
  } catch (const Failure&) {
    remove();
    throw;
  }
}

void Queue::prepare() {
  if (spec_.subscriptions > 0) {
    const Handle topic = open();
    for (unsigned index = 0; index < spec_.subscriptions; ++index) {
      require(shmq_subscribe(topic.get(), subscription_name(index).c_str(), false));
    }
  }
  add_bystanders();
}

// Thousands take minutes to open, so this looks out for Ctrl-C.
void Queue::add_bystanders() {
  if (spec_.holders > 0) allow_many_handles();
  const HeldSignals signals;
  for (unsigned at = 0; at < spec_.idle_peers + spec_.holders; ++at) {
    signals.watch({});
    shmq_queue* peer = bystanders_.emplace_back(open()).get();
    shmq_message message;
    require(shmq_send(peer, "", 0, 0));
    require(shmq_acquire(peer, &message, 0));
    if (at < spec_.idle_peers) require(shmq_ack(peer, &message));
  }
}

void Queue::remove() const { shmq_remove_in(or_default(spec_.settings.directory), name_.c_str()); }

Queue::~Queue() {
  if (spec_.queue.empty()) {
    remove();
    return;
  }
  try {
    discard_own_messages();
  } catch (const Failure&) {  // NOLINT(bugprone-empty-catch): the round's own error says more
  }
}

Handle Queue::open() const { return open_queue(name_, handle_options(spec_)); }

Handle Queue::open_producer() const {
  Options options = handle_options(spec_);
  options.sole_sender = spec_.sole_sender;
  return open_queue(name_, options);
}

Handle Queue::open_consumer(unsigned index) const {
  return open_queue(name_, consumer_options(index));
}

Options Queue::consumer_options(unsigned index) const {
  Options options = handle_options(spec_);
  options.sole_receiver = spec_.sole_receiver;
  if (spec_.subscriptions > 0) options.subscription = subscription_name(index);
  return options;
}

// A round that was cut short leaves messages, and dead peers that hold more.
void Queue::discard_own_messages() const {
  const Handle handle = open();
  require(shmq_recover(handle.get()));
  const auto is_own = [&](Bytes message) {
    Case shape = spec_;
    if (spec_.workload == Workload::mixed) shape.size = std::max(message.size(), sizeof(Tag));
    return Pattern(shape).is_intact(message);
  };
  shmq_message message;
  while (succeeded(shmq_acquire(handle.get(), &message, 0)) && is_own(bytes_of(message))) {
    require(shmq_ack(handle.get(), &message));
  }
}

}  // namespace shmq::bench
