#include "channel.hpp"

#include <poll.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <cmath>
#include <vector>

namespace shmq::python {
namespace {

constexpr std::int64_t kMillisecond = 1'000'000;
constexpr std::int64_t kSecond = 1000 * kMillisecond;

std::int64_t now() {
  return std::chrono::nanoseconds(std::chrono::steady_clock::now().time_since_epoch()).count();
}

bool is_worth_waiting(shmq_status status) {
  return status == SHMQ_FULL || status == SHMQ_EMPTY || status == SHMQ_INTERRUPTED;
}

bool take_set_aside(Handle& handle, shmq_message& message) {
  if (handle.set_aside().empty()) return false;
  message = handle.set_aside().front();
  handle.set_aside().pop_front();
  return true;
}

// A long sleep inside the library would keep a sole end from the other threads, and from their
// acks. So it sleeps on the end's descriptor instead. Needs no GIL.
template <class Attempt>
shmq_status wait_at(Handle& handle, shmq_event end, std::int64_t sleep, Attempt attempt) {
  if (handle.is_sole(end) && sleep > kMillisecond) {
    pollfd ready{.fd = -1, .events = POLLIN, .revents = 0};
    if (handle.at(end, [&] { return shmq_descriptor(handle.queue(), end, &ready.fd); }) ==
        SHMQ_OK) {
      const bool is_quiet = ::poll(&ready, 1, static_cast<int>(sleep / kMillisecond)) == 0;
      // A sender has to try anyway: another, with a longer message, may have quieted it.
      if (is_quiet && end == SHMQ_READABLE) return SHMQ_INTERRUPTED;
    }
    sleep = ready.fd < 0 ? kMillisecond : 0;
  }
  return handle.at(end, [&] { return attempt(sleep); });
}

// Fills the front of `run` with what is waiting, and returns how many that is. The messages stay in
// hand: unpickling runs Python code, and nothing is acked until the caller has the whole batch.
std::size_t take_run(Handle& handle, std::span<shmq_message> run) {
  std::size_t got = 0;
  while (got < run.size() && take_set_aside(handle, run[got])) ++got;
  if (got != 0) return got;
  const auto hold = [](const shmq_message* message, void* next) {
    *(*static_cast<shmq_message**>(next))++ = *message;
    return SHMQ_HOLD;
  };
  shmq_message* next = run.data();
  // After a failure, the next get raises it.
  handle.at(SHMQ_READABLE, [&] {
    return shmq_poll(handle.queue(), hold, static_cast<void*>(&next), run.size(), &got, 0);
  });
  return static_cast<std::size_t>(next - run.data());
}

[[noreturn]] void fail_closed() { fail("closed", {}); }

}  // namespace

std::int64_t to_timeout(nb::handle block, nb::handle timeout) {
  constexpr double kCentury = 3.2e9;
  if (block.ptr() == Py_True && timeout.is_none()) return SHMQ_FOREVER;
  const int blocks = PyObject_IsTrue(block.ptr());
  if (blocks < 0) throw nb::python_error();
  if (blocks == 0) return 0;
  if (timeout.is_none()) return SHMQ_FOREVER;
  const double seconds = PyFloat_AsDouble(timeout.ptr());
  if (seconds == -1 && PyErr_Occurred() != nullptr) throw nb::python_error();
  if (std::isnan(seconds)) throw nb::value_error("the timeout is NaN. Give seconds, or None.");
  if (seconds > kCentury) return SHMQ_FOREVER;
  return static_cast<std::int64_t>(std::ceil(std::max(seconds, 0.0) * kSecond));
}

std::shared_ptr<Handle> Channel::handle() {
  if (!handle_) fail_closed();
  if (handle_->is_inherited()) {
    shmq_queue* own = nullptr;
    check(shmq_reopen(handle_->queue(), &own));
    handle_ = std::make_shared<Handle>(own);
  }
  return handle_;
}

// A signal ends a sleep, but not if it comes just before, or goes to another thread. So the thread
// that runs the handlers has to look for itself. The others only look for a close().
std::int64_t Channel::longest_sleep() const {
  if (wakes_rarely_) return kSecond;
  return gettid() == getpid() ? 30 * kMillisecond : 200 * kMillisecond;
}

// `attempt` takes a timeout, copies `bytes`, and touches no Python object.
template <class Attempt>
shmq_status Channel::transfer(Handle& open, shmq_event end, std::size_t bytes, std::int64_t timeout,
                              Attempt attempt) {
  const auto try_once = [&] { return open.at(end, [&] { return attempt(0); }); };
  shmq_status status = copying(bytes, try_once);
  if (status == SHMQ_OK) return status;
  const std::int64_t start = now();
  std::int64_t left = timeout;
  // The first sleep is short in any thread, which saves a busy one the question of which it is.
  for (std::int64_t limit = kMillisecond; is_worth_waiting(status) && left != 0;) {
    run_signal_handlers();
    if (is_closed()) fail_closed();
    const std::int64_t sleep = left < 0 ? limit : std::min(left, limit);
    status = without_gil([&] { return wait_at(open, end, sleep, attempt); });
    if (status == SHMQ_OK) return status;
    if (timeout > 0) left = std::max<std::int64_t>(timeout - (now() - start), 0);
    limit = longest_sleep();
  }
  // The last attempt has to say whether it is full or empty.
  while (status == SHMQ_INTERRUPTED) status = without_gil(try_once);
  return status;
}

void Channel::send(Bytes message, std::int64_t timeout) {
  const std::shared_ptr<Handle> open = handle();
  check(transfer(*open, SHMQ_WRITABLE, message.size(), timeout, [&](std::int64_t limit) {
    return shmq_send(open->queue(), message.data(), message.size(), limit);
  }));
}

void Channel::send(nb::handle bytes_like, std::int64_t timeout) {
  PyObject* const object = bytes_like.ptr();
  if (PyBytes_CheckExact(object)) {
    const auto size = static_cast<std::size_t>(PyBytes_GET_SIZE(object));
    send(std::as_bytes(std::span(PyBytes_AS_STRING(object), size)), timeout);
  } else {
    send(Buffer(bytes_like).bytes(), timeout);
  }
}

void Channel::send(const Packet& packet, std::int64_t timeout) {
  // A loan takes a block of its own, which would be a waste here.
  if (packet.size() <= kLargeBuffer) {
    std::vector<std::byte> message(packet.size());
    packet.write_to(message.data());
    send(Bytes(message), timeout);
    return;
  }
  const std::shared_ptr<Handle> open = handle();
  check(transfer(*open, SHMQ_WRITABLE, packet.size(), timeout, [&](std::int64_t limit) {
    shmq_loan loan;
    const shmq_status status = shmq_reserve(open->queue(), packet.size(), &loan, limit);
    if (status != SHMQ_OK) return status;
    packet.write_to(static_cast<std::byte*>(loan.data));
    return shmq_commit(open->queue(), &loan, packet.size());
  }));
}

std::size_t Channel::send_some(const nb::list& messages, std::size_t start, std::int64_t timeout) {
  constexpr std::size_t kLongestBatch = 256;
  std::array<iovec, kLongestBatch> batch;
  std::size_t count = 0;
  for (; count < batch.size() && start + count < messages.size(); ++count) {
    PyObject* const message = PyList_GET_ITEM(messages.ptr(), start + count);
    if (!PyBytes_Check(message)) break;
    batch[count] = {PyBytes_AS_STRING(message),
                    static_cast<std::size_t>(PyBytes_GET_SIZE(message))};
  }
  if (count == 0) throw nb::type_error("the first message is not a bytes object");
  const std::shared_ptr<Handle> open = handle();
  std::size_t sent = 0;
  check(transfer(*open, SHMQ_WRITABLE, 0, timeout, [&](std::int64_t limit) {
    return shmq_send_batch(open->queue(), batch.data(), count, &sent, limit);
  }));
  return sent;
}

bool Channel::try_acquire(Message& message, std::int64_t timeout) {
  std::shared_ptr<Handle> open = handle();
  if (!take_set_aside(*open, message.fields())) {
    const shmq_status status = transfer(*open, SHMQ_READABLE, 0, timeout, [&](std::int64_t limit) {
      return shmq_acquire(open->queue(), &message.fields(), limit);
    });
    if (status == SHMQ_EMPTY) return false;
    check(status);
  }
  message.held_by(std::move(open));
  return true;
}

void Channel::acquire(Message& message, std::int64_t timeout) {
  if (!try_acquire(message, timeout)) fail(SHMQ_EMPTY);
}

void Channel::extend_to_batch(Delivery& delivery, std::size_t most) {
  const std::shared_ptr<Handle> open = handle();
  delivery.begin_batch();
  // Short, since what follows an item that cannot be unpickled is kept for this process's next get.
  constexpr std::size_t kLongestRun = 32;
  std::array<shmq_message, kLongestRun> run;
  for (std::size_t count = 1; count < most;) {
    const std::size_t wanted = std::min(most - count, run.size());
    delivery.make_room(wanted);
    const std::size_t got = take_run(*open, std::span(run).first(wanted));
    if (got == 0 || !delivery.add_to_batch(open, std::span(run).first(got))) return;
    count += got;
    // Unpickling may have forked.
    if (open->is_inherited()) return;
  }
}

void Channel::requeue_set_aside() {
  const std::shared_ptr<Handle> open = handle();
  for (shmq_message next; take_set_aside(*open, next);) Message(open, next).requeue();
}

}  // namespace shmq::python
