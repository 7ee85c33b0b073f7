#include "bench/workloads/queue.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "bench/harness/system.hpp"

namespace shmq::bench {
namespace {

const char* or_default(const std::string& text) { return text.empty() ? nullptr : text.c_str(); }

// The library's remedy names an option of `qtool create`.
std::string in_our_options(std::string error) {
  constexpr std::string_view kTheirs = "--max-message";
  const std::size_t at = error.rfind(kTheirs);
  return at == std::string::npos ? error : error.replace(at, kTheirs.size(), "--size");
}

Handle open_queue(const std::string& name, const Case& spec, shmq_access access) {
  shmq_options options;
  shmq_options_init(&options);
  options.directory = or_default(spec.settings.directory);
  options.wait_policy = spec.wait_policy;
  options.access = access;
  shmq_queue* queue = nullptr;
  require(shmq_open_with(name.c_str(), &options, &queue));
  return Handle(queue);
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
  const shmq_algorithm_info* algorithm = find_algorithm(spec.contender);
  return algorithm == nullptr || std::string_view(algorithm->order) != "relaxed";
}

shmq_queue_stats stats_of(shmq_queue* queue) {
  shmq_queue_stats stats;
  require(shmq_stats(queue, &stats));
  return stats;
}

shmq_options options_for(const Case& spec) {
  shmq_options options;
  shmq_options_init(&options);
  options.algorithm = spec.contender.c_str();
  options.capacity = spec.capacity;
  options.max_message = spec.size;
  options.directory = or_default(spec.settings.directory);
  options.numa = or_default(spec.numa);
  options.max_peers = std::max(find_algorithm(spec.contender)->default_max_peers, spec.processes());
  return options;
}

void adopt_queue(Case& spec) {
  const Handle handle = open_queue(spec.queue, spec, SHMQ_ACCESS_READ);
  const shmq_queue_stats stats = require_unused(handle);
  spec.contender = stats.algorithm;
  spec.capacity = stats.capacity;
  spec.size = stats.max_message;
  spec.numa = stats.numa == std::string_view("none") ? "" : stats.numa;
}

Queue::Queue(const Case& spec)
    : spec_(spec), name_(spec.queue.empty() ? unique_name() : spec.queue) {
  if (!spec.queue.empty()) {
    require_unused(open_queue(name_, spec, SHMQ_ACCESS_READ));
    return;
  }
  const shmq_options options = options_for(spec);
  const shmq_status status = shmq_create(name_.c_str(), &options, nullptr);
  if (status == SHMQ_NO_SPACE) throw Unsupported(in_our_options(shmq_last_error()));
  require(status);
}

Queue::~Queue() {
  if (spec_.queue.empty()) {
    shmq_remove_in(or_default(spec_.settings.directory), name_.c_str());
    return;
  }
  try {
    discard_own_messages();
  } catch (const Failure&) {  // NOLINT(bugprone-empty-catch): the round's own error says more
  }
}

Handle Queue::open() const { return open_queue(name_, spec_, SHMQ_ACCESS_PEER); }

// A round that was cut short leaves messages, and dead peers that hold more.
void Queue::discard_own_messages() const {
  const Handle handle = open();
  require(shmq_recover(handle.get()));
  const Pattern pattern(spec_);
  shmq_message message;
  while (succeeded(shmq_acquire(handle.get(), &message, 0)) &&
         pattern.is_intact(bytes_of(message))) {
    require(shmq_ack(handle.get(), &message));
  }
}

}  // namespace shmq::bench
