// shmq_poll with any callable. Unlike shmq::Queue::poll, it lets a visit keep its message in hand.
#pragma once

#include <chrono>
#include <shmq/queue.hpp>

namespace qtool {

struct Polled {
  shmq::Status status;
  std::size_t visits;
};

// `visit` takes a shmq_message and returns a shmq_verdict. It should not wait: other receivers
// cannot have the rest of the run meanwhile. Throws shmq::Error.
template <class Visit>
Polled poll_run(shmq::Queue& queue, std::size_t max, std::chrono::nanoseconds timeout,
                Visit visit) {
  const auto call = [](const shmq_message* message, void* context) -> shmq_verdict {
    return (*static_cast<Visit*>(context))(*message);
  };
  std::size_t visits = 0;
  const shmq_status status = shmq_poll(queue.handle(), call, &visit, max, &visits, timeout.count());
  return {shmq::to_status(status), visits};
}

}  // namespace qtool
