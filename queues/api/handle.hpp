// What a shmq_queue* points to, and how the C API turns exceptions into results.
#pragma once

#include <shmq/shmq.h>

#include <exception>
#include <optional>
#include <string>

#include "queues/peer/peer.hpp"

struct shmq_queue {  // NOLINT(readability-identifier-naming): the C API names it
  // Constructs the MappedQueue from `arguments`.
  template <class... Arguments>
  explicit shmq_queue(const shmq_options& options, Arguments&&... arguments)
      : mapped(std::forward<Arguments>(arguments)...),
        numa(shmq::shm::Placement{mapped.geometry().header.numa}.text()) {
    if (options.access != SHMQ_ACCESS_READ) recoverer.emplace(mapped);
    if (options.access == SHMQ_ACCESS_PEER) peer.emplace(mapped, *recoverer, options.wait_policy);
  }

  shmq::shm::ProcessMark process;
  shmq::queues::MappedQueue mapped;
  std::string numa;
  std::optional<shmq::queues::Recoverer> recoverer;
  std::optional<shmq::queues::Peer> peer;
};

namespace shmq::api {

// These set the last error and return its status. `action` is such as "send to".
shmq_status report(const std::exception& error, const char* action, const char* name) noexcept;
shmq_status report(shmq_status result, const char* action, const char* name) noexcept;

inline const char* name_of(shmq_queue* queue) {
  return queue != nullptr ? queue->mapped.segment().location().name.c_str() : nullptr;
}

[[noreturn]] void fail_null(const char* argument);
[[noreturn]] void fail_access(const char* needed);

template <class T>
[[gnu::always_inline]] inline T& required(T* pointer, const char* argument) {
  if (pointer == nullptr) fail_null(argument);
  return *pointer;
}

// For calls that have no handle yet.
template <class Body>
shmq_status guarded(const char* action, const char* name, Body body) {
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
    return status == SHMQ_OK ? SHMQ_OK : report(status, action, name_of(queue));
  } catch (const std::exception& error) {
    return report(error, action, name_of(queue));
  }
}

}  // namespace shmq::api
