// One Python object's way into a queue: sending, receiving and waiting, in any process that has it.
#pragma once

#include <cstdint>
#include <memory>

#include "delivery.hpp"
#include "interpreter.hpp"
#include "message.hpp"
#include "packet.hpp"

namespace shmq::python {

// Nanoseconds, or SHMQ_FOREVER, for the `block` and `timeout` of Python's queues.
std::int64_t to_timeout(nb::handle block, nb::handle timeout);

// The GIL guards its members.
class Channel {
 public:
  Channel(shmq_queue* queue, Audience audience, SoleEnds sole)
      : handle_(std::make_shared<Handle>(queue, sole)), audience_(audience) {}

  [[nodiscard]] Audience audience() const { return audience_; }

  // In a forked child, the first call opens a new one, which has no sole end.
  [[nodiscard]] std::shared_ptr<Handle> handle();
  [[nodiscard]] bool is_closed() const { return !handle_; }
  void close() { handle_.reset(); }

  void send(nb::handle bytes_like, std::int64_t timeout);
  void send(const Packet& packet, std::int64_t timeout);
  // Sends one or more of the bytes objects from `start` on, and returns how many.
  std::size_t send_some(const nb::list& messages, std::size_t start, std::int64_t timeout);

  // These fill in a new message. The second gives false in place of queue.Empty, which is slow.
  void acquire(Message& message, std::int64_t timeout);
  [[nodiscard]] bool try_acquire(Message& message, std::int64_t timeout);
  // Adds what is waiting to a delivery of one item, up to `most` in all.
  void extend_to_batch(Delivery& delivery, std::size_t most);
  // For a caller that is about to wait for other processes to consume everything.
  void requeue_set_aside();

  void count_gets_in(int descriptor) { counter_ = std::make_shared<GetCounter>(descriptor); }
  [[nodiscard]] const std::shared_ptr<GetCounter>& counter() const { return counter_; }
  [[nodiscard]] std::uint64_t gets() const { return counter_ ? counter_->here : 0; }

  // For a caller that can wait for a signal's handler, and would rather not wake up.
  void wake_rarely() { wakes_rarely_ = true; }

 private:
  void send(Bytes message, std::int64_t timeout);
  template <class Attempt>
  [[nodiscard]] shmq_status transfer(Handle& open, shmq_event end, std::size_t bytes,
                                     std::int64_t timeout, Attempt attempt);
  [[nodiscard]] std::int64_t longest_sleep() const;

  std::shared_ptr<Handle> handle_;  // null once closed
  std::shared_ptr<GetCounter> counter_;
  Audience audience_;
  bool wakes_rarely_ = false;
};

}  // namespace shmq::python
