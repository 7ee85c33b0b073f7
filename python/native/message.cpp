#include "message.hpp"

#include <pthread.h>

#include <new>

#include "packet.hpp"

namespace shmq::python {

int Handle::watch_forks() {
  return pthread_atfork(nullptr, nullptr, [] { ++current_generation; });
}

Message::~Message() {
  if (!is_ours()) return;
  if (detach_view()) {
    handle_->at(SHMQ_READABLE, [&] { return shmq_requeue(handle_->queue(), &message_); });
  } else {
    // A view still shows the message, so it has to stay held until the process ends.
    new (std::nothrow) std::shared_ptr<Handle>(std::move(handle_));
  }
}

Bytes Message::bytes() const {
  if (!is_ours()) throw nb::value_error("this process does not hold the message any more");
  return {static_cast<const std::byte*>(message_.data), message_.size};
}

nb::object Message::load() const { return unpickle(bytes(), to_bytearray); }

nb::object Message::load_in_place() {
  const Bytes message = bytes();
  return unpickle(message, [&](Bytes buffer) -> nb::object {
    const Py_ssize_t start = buffer.data() - message.data();
    return owned(PySequence_GetSlice(view().ptr(), start, start + std::ssize(buffer)));
  });
}

nb::object Message::view() {
  const Bytes message = bytes();
  if (message.size() < kLargeBuffer) return owned(PyMemoryView_FromObject(to_bytes(message).ptr()));
  std::shared_ptr<View> view = view_.lock();
  if (!view) view_ = view = std::make_shared<View>(message);
  return owned(PyMemoryView_FromObject(nb::cast(ViewOwner{std::move(view)}).ptr()));
}

void Message::set_aside() {
  if (is_ours()) handle_->set_aside().push_front(message_);
  handle_.reset();
}

bool Message::detach_view() {
  const std::shared_ptr<View> view = view_.lock();
  return !view || copying(message_.size, [&] { return view->detach(); });
}

bool Message::settle(shmq_status (*how)(shmq_queue*, shmq_message*)) {
  if (is_ours() && !detach_view()) throw std::bad_alloc();
  // Asked again, because other threads have run during the copy.
  if (!is_ours()) return false;
  const std::shared_ptr<Handle> handle = std::move(handle_);
  const shmq_status status =
      handle->at(SHMQ_READABLE, [&] { return how(handle->queue(), &message_); });
  if (status != SHMQ_REMOVED) check(status);
  return true;
}

}  // namespace shmq::python
