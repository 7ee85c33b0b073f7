// What a shmq_queue* points to, and how the C API turns exceptions into results.
#pragma once

#include <shmq/shmq.h>

#include <exception>
#include <optional>
#include <string>

#include "queues/peer/log_peer.hpp"
#include "queues/peer/slot_peer.hpp"
#include "shm/cancellation.hpp"

struct shmq_queue {  // NOLINT(readability-identifier-naming): the C API names it
  // What to do if the subscription that the options name is missing.
  enum class Missing : std::uint8_t { refuse, make };

  // Constructs the MappedQueue from `arguments`.
  template <class... Arguments>
  shmq_queue(const shmq_options& chosen, Missing missing, Arguments&&... arguments)
      : mapped(std::forward<Arguments>(arguments)...) {
    attach(chosen, missing);
  }

  // Null unless its access is SHMQ_ACCESS_PEER.
  [[nodiscard]] shmq::queues::Peer* peer() {
    if (log_peer) return &*log_peer;
    return slot_peer ? &*slot_peer : nullptr;
  }
  // The one that it reports on and receives from, if it has one.
  [[nodiscard]] std::optional<shmq::queues::log::Subscribed> subscription() const {
    return log_peer ? log_peer->subscription() : named;
  }

  shmq::shm::ProcessMark process;
  shmq::queues::MappedQueue mapped;
  std::string numa;
  shmq_options options;  // those "for any handle"; only `subscription` points anywhere
  std::string subscription_name;
  std::optional<shmq::queues::log::Subscribed> named;
  std::optional<shmq::queues::Recoverer> recoverer;
  std::optional<shmq::queues::LogPeer> log_peer;
  std::optional<shmq::queues::SlotPeer> slot_peer;

 private:
  void attach(const shmq_options& chosen, Missing missing);
};

namespace shmq::api {

// How long an explicit request waits for the queue to come to rest.
inline constexpr shm::Nanos kRestTimeout = shm::kSecond;

// These set the last error and return its status. `action` is such as "send to".
shmq_status report(const std::exception& error, const char* action, const char* name) noexcept;
shmq_status report(shmq_status result, const char* action, const shmq_queue& queue) noexcept;

const char* name_of(const shmq_queue* queue);

[[noreturn]] void fail_null(const char* argument);
[[noreturn]] void fail_access(const char* needed);
// Names the peer that keeps the queue from coming to rest.
[[noreturn]] void fail_busy(shmq_queue& queue);

template <class T>
[[gnu::always_inline]] inline T& required(T* pointer, const char* argument) {
  if (pointer == nullptr) fail_null(argument);
  return *pointer;
}

template <class T>
void copy_out(const std::vector<T>& all, T* to, size_t max, size_t* count) {
  required(count, "count") = all.size();
  if (max != 0) std::copy_n(all.begin(), std::min(max, all.size()), &required(to, "the array"));
}

inline queues::Recoverer& recoverer_of(shmq_queue& queue) {
  if (!queue.recoverer) fail_access("SHMQ_ACCESS_PEER or SHMQ_ACCESS_MAINTAIN");
  return *queue.recoverer;
}

// For calls that have no handle yet.
template <class Body>
shmq_status guarded(const char* action, const char* name, Body body) {
  const shm::NoCancel no_cancel;
  try {
    body();
    return SHMQ_OK;
  } catch (const std::exception& error) {
    return report(error, action, name);
  }
}

// `body` takes the handle, and returns a status.
template <class Body>
[[gnu::always_inline]] inline shmq_status with_handle(const char* action, shmq_queue* queue,
                                                      Body body) {
  try {
    const shmq_status status = body(required(queue, "queue"));
    return status == SHMQ_OK ? SHMQ_OK : report(status, action, *queue);
  } catch (const std::exception& error) {
    return report(error, action, name_of(queue));
  }
}

// `body` takes a LogPeer or a SlotPeer.
template <class Body>
[[gnu::always_inline]] inline shmq_status with_peer(const char* action, shmq_queue* queue,
                                                    Body body) {
  return with_handle(action, queue, [&](shmq_queue& handle) SHMQ_INLINED {
    if (handle.log_peer) return body(*handle.log_peer);
    if (!handle.slot_peer) fail_access("SHMQ_ACCESS_PEER");
    return body(*handle.slot_peer);
  });
}

// For calls off the data path, which can afford to ask the kernel whether the queue still exists.
// `body` returns nothing.
template <class Body>
shmq_status with_live_queue(const char* action, shmq_queue* queue, Body body) {
  const shm::NoCancel no_cancel;
  return with_handle(action, queue, [&](shmq_queue& handle) {
    if (handle.process.inherited()) queues::fail_forked();
    if (handle.mapped.control().gate.has(queues::Gate::kRemoved)) return SHMQ_REMOVED;
    if (handle.mapped.segment().is_gone()) {
      if (handle.recoverer) handle.mapped.mark_removed();
      return SHMQ_REMOVED;
    }
    body(handle);
    return SHMQ_OK;
  });
}

}  // namespace shmq::api
