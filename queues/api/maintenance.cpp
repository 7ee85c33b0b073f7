// Reports, shutdown and repairs.
#include <algorithm>

#include "queues/api/handle.hpp"
#include "queues/recovery/audit.hpp"
#include "queues/segment/reports.hpp"
#include "shm/failure.hpp"

using namespace shmq;
using namespace shmq::api;
using queues::Gate;

namespace {

void require_rest(bool came_to_rest, shmq_queue& queue) {
  if (!came_to_rest) fail_busy(queue);
}

// None if the handle has no subscription, or that has been removed.
std::optional<std::uint32_t> subscription_of(const shmq_queue& queue) {
  const auto own = queue.subscription();
  if (!own || queue.mapped.log()->subscriptions[own->index].life() != own->life) return {};
  return own->index;
}

}  // namespace

shmq_status shmq_shutdown(shmq_queue* queue) {
  return with_live_queue("shut down", queue, [](shmq_queue& handle) {
    recoverer_of(handle);
    handle.mapped.shut_down(handle.log_peer && handle.options.sole_sender && shm::is_only_thread());
  });
}

shmq_status shmq_stats(shmq_queue* queue, shmq_queue_stats* stats) {
  return with_live_queue("inspect", queue, [&](shmq_queue& handle) {
    const shm::Location& location = handle.mapped.segment().location();
    required(stats, "stats") = queues::read_stats(handle.mapped, subscription_of(handle));
    stats->name = location.name.c_str();
    stats->path = location.path.c_str();
    stats->algorithm = handle.mapped.algorithm().info.name;
    stats->numa = handle.numa.c_str();
  });
}

shmq_status shmq_peers(shmq_queue* queue, shmq_peer_stats* peers, size_t max, size_t* count) {
  return with_live_queue("inspect", queue, [&](shmq_queue& handle) {
    copy_out(queues::read_peers(handle.mapped), peers, max, count);
  });
}

uint64_t shmq_capacity(const shmq_queue* queue) {
  return queue != nullptr ? queue->mapped.geometry().capacity() : 0;
}

size_t shmq_max_message(const shmq_queue* queue) {
  return queue != nullptr ? queue->mapped.geometry().max_message() : 0;
}

shmq_status shmq_numa_bytes(shmq_queue* queue, uint64_t* bytes, size_t max, size_t* count) {
  return with_live_queue("find the pages of", queue, [&](shmq_queue& handle) {
    copy_out(handle.mapped.segment().bytes_on_nodes(), bytes, max, count);
  });
}

shmq_status shmq_run_on_queue_node(shmq_queue* queue) {
  return with_live_queue("run on the node of", queue, [](shmq_queue& handle) {
    const auto bytes = handle.mapped.segment().bytes_on_nodes();
    shm::run_on_node(
        static_cast<int>(std::max_element(bytes.begin(), bytes.end()) - bytes.begin()));
  });
}

shmq_status shmq_recover(shmq_queue* queue) {
  return with_live_queue("recover", queue, [](shmq_queue& handle) {
    require_rest(recoverer_of(handle).recover(kRestTimeout), handle);
  });
}

shmq_status shmq_check(shmq_queue* queue, shmq_audit* audit) {
  return with_live_queue("check", queue, [&](shmq_queue& handle) {
    shmq_audit& result = required(audit, "audit");
    result = {};
    queues::Recoverer& recoverer = recoverer_of(handle);
    const auto look = [&] { result = queues::audit_queue(handle.mapped, recoverer); };
    require_rest(recoverer.at_rest(kRestTimeout, {true, {}}, look), handle);
    if (result.misplaced == 0) return;
    handle.mapped.control().gate.set(Gate::kAuditFailed);
    shm::fail(SHMQ_CORRUPT,
              std::to_string(result.misplaced) + " of its " + std::to_string(result.slots) +
                  " slots are misplaced. Repair it with `qtool recover`, and find what else "
                  "writes the file.");
  });
}

shmq_status shmq_peek(shmq_queue* queue, size_t max, void (*visit)(const shmq_message*, void*),
                      void* context) {
  std::vector<queues::MessageCopy> copies;
  const shmq_status status = with_live_queue("peek at", queue, [&](shmq_queue& handle) {
    required(visit, "visit");
    if (handle.mapped.geometry().is_topic() && !subscription_of(handle)) {
      shm::fail(SHMQ_MISMATCH,
                "it is a topic, where each subscription has its own messages. Name one "
                "(--subscription); `qtool inspect` lists them.");
    }
    const std::uint32_t subscription = subscription_of(handle).value_or(0);
    const auto look = [&] { copies = queues::copy_waiting(handle.mapped, subscription, max); };
    require_rest(recoverer_of(handle).at_rest(kRestTimeout, {false, subscription}, look), handle);
  });
  for (const queues::MessageCopy& copy : copies) {
    shmq_message message{};
    message.data = copy.bytes.empty() ? static_cast<const void*>("") : copy.bytes.data();
    message.size = copy.bytes.size();
    message.deliveries = copy.deliveries;
    message.sequence = copy.sequence;
    visit(&message, context);
  }
  return status;
}
