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

// How long an explicit request waits for the queue to come to rest.
constexpr shm::Nanos kRestTimeout = shm::kSecond;

// For calls off the data path, which can afford to ask the kernel whether the queue still exists.
template <class Body>
shmq_status with_live_queue(const char* action, shmq_queue* queue, Body body) {
  return with_handle(action, queue, [&](shmq_queue& handle) {
    if (handle.process.inherited()) queues::fail_forked();
    if (handle.mapped.control().gate.has(Gate::kRemoved)) return SHMQ_REMOVED;
    if (handle.mapped.segment().is_gone()) {
      if (handle.recoverer) handle.mapped.mark_removed();
      return SHMQ_REMOVED;
    }
    body(handle);
    return SHMQ_OK;
  });
}

queues::Recoverer& recoverer_of(shmq_queue& queue) {
  if (!queue.recoverer) fail_access("SHMQ_ACCESS_PEER or SHMQ_ACCESS_MAINTAIN");
  return *queue.recoverer;
}

void require_rest(bool came_to_rest, shmq_queue& queue) {
  if (came_to_rest) return;
  std::string who = "a peer";
  for (const shmq_peer_stats& peer : queues::read_peers(queue.mapped)) {
    if (peer.alive && peer.holding_up && (peer.in_call || who == "a peer")) {
      who = "process " + std::to_string(peer.pid);
    }
  }
  shm::fail(SHMQ_BUSY, who + " is stopped inside a call. Resume it (kill -CONT) or end it.");
}

std::vector<std::uint64_t> bytes_on_nodes(shmq_queue& queue) {
  const shm::Segment& segment = queue.mapped.segment();
  return shm::bytes_on_nodes(segment.memory(), segment.page_bytes());
}

template <class T>
void copy_out(const std::vector<T>& all, T* to, size_t max, size_t* count) {
  required(count, "count") = all.size();
  if (max != 0) std::copy_n(all.begin(), std::min(max, all.size()), &required(to, "the array"));
}

}  // namespace

shmq_status shmq_shutdown(shmq_queue* queue) {
  return with_live_queue("shut down", queue, [](shmq_queue& handle) {
    recoverer_of(handle);
    handle.mapped.control().gate.set(Gate::kShutdown);
    handle.mapped.wake_everyone();
  });
}

shmq_status shmq_stats(shmq_queue* queue, shmq_queue_stats* stats) {
  return with_live_queue("inspect", queue, [&](shmq_queue& handle) {
    const shm::Location& location = handle.mapped.segment().location();
    required(stats, "stats") = queues::read_stats(handle.mapped);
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
  return queue != nullptr ? queue->mapped.geometry().header.capacity : 0;
}

size_t shmq_max_message(const shmq_queue* queue) {
  return queue != nullptr ? queue->mapped.geometry().header.max_message : 0;
}

shmq_status shmq_numa_bytes(shmq_queue* queue, uint64_t* bytes, size_t max, size_t* count) {
  return with_live_queue("find the pages of", queue, [&](shmq_queue& handle) {
    copy_out(bytes_on_nodes(handle), bytes, max, count);
  });
}

shmq_status shmq_run_on_queue_node(shmq_queue* queue) {
  return with_live_queue("run on the node of", queue, [](shmq_queue& handle) {
    const auto bytes = bytes_on_nodes(handle);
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
    const auto look = [&](queues::Engine& engine) {
      result = queues::audit_slots(handle.mapped, engine, recoverer);
    };
    require_rest(recoverer.at_rest(kRestTimeout, look), handle);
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
    const auto look = [&](queues::Engine& engine) {
      copies = queues::copy_waiting(handle.mapped, engine, max);
    };
    require_rest(recoverer_of(handle).at_rest(kRestTimeout, look), handle);
  });
  for (const queues::MessageCopy& copy : copies) {
    shmq_message message{};
    message.data = copy.bytes.empty() ? static_cast<const void*>("") : copy.bytes.data();
    message.size = copy.bytes.size();
    message.deliveries = copy.deliveries;
    visit(&message, context);
  }
  return status;
}
