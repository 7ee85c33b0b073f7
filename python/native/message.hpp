// An open handle, and a message that it holds.
#pragma once

#include <array>
#include <cstdint>
#include <deque>
#include <memory>
#include <mutex>

#include "interpreter.hpp"
#include "view.hpp"

namespace shmq::python {

// Which ends a handle has to itself.
struct SoleEnds {
  bool sender = false;
  bool receiver = false;
};

// Every call in progress and every held message shares in the handle. So a queue may be closed at
// any moment, by any thread, and shmq_close still comes last.
class Handle {
 public:
  explicit Handle(shmq_queue* queue, SoleEnds sole = {})
      : queue_(queue), generation_(current_generation), sole_(sole) {}
  Handle(const Handle&) = delete;
  Handle& operator=(const Handle&) = delete;
  ~Handle() { shmq_close(queue_); }

  [[nodiscard]] shmq_queue* queue() const { return queue_; }
  [[nodiscard]] bool is_inherited() const { return generation_ != current_generation; }

  // An end is named by the event that it waits for.
  [[nodiscard]] bool is_sole(shmq_event end) const {
    return end == SHMQ_WRITABLE ? sole_.sender : sole_.receiver;
  }
  // One thread at a time may use a sole end, so every call there goes through this. `call` must not
  // run Python code, take the GIL or sleep for long. Then it is safe to wait for it with the GIL,
  // as a finalizer has to. A forked child never comes here with its parent's handle.
  template <class Call>
  shmq_status at(shmq_event end, Call call) {
    if (!is_sole(end)) return call();
    const std::scoped_lock lock(turns_[end]);
    return call();
  }
  template <class Call>
  shmq_status at_both_ends(Call call) {
    return at(SHMQ_WRITABLE, [&] { return at(SHMQ_READABLE, call); });
  }

  // Held messages that were on their way to a caller who was interrupted. They come first in this
  // process, since a requeue would put them behind the others, and behind any sentinel.
  [[nodiscard]] std::deque<shmq_message>& set_aside() { return set_aside_; }

  // Call once. Returns an errno, or 0.
  static int watch_forks();

 private:
  static inline std::uint64_t current_generation = 0;

  shmq_queue* queue_;
  std::uint64_t generation_;
  SoleEnds sole_;
  std::array<std::mutex, 2> turns_;
  std::deque<shmq_message> set_aside_;
};

// Goes back to its queue unless it is acked. In a forked child it is the parent's, and stays held.
class Message {
 public:
  Message() = default;
  Message(std::shared_ptr<Handle> handle, const shmq_message& message)
      : handle_(std::move(handle)), message_(message) {}
  Message(Message&&) noexcept = default;
  Message& operator=(Message&&) = delete;
  ~Message();

  // For a new one: shmq_acquire fills in the first, and then it is given its handle.
  [[nodiscard]] shmq_message& fields() { return message_; }
  void held_by(std::shared_ptr<Handle> handle) { handle_ = std::move(handle); }

  [[nodiscard]] std::uint32_t deliveries() const { return message_.deliveries; }
  [[nodiscard]] std::uint64_t sequence() const { return message_.sequence; }
  [[nodiscard]] Bytes bytes() const;

  // The item, with its own copy of each buffer.
  [[nodiscard]] nb::object load() const;
  // The item, with its large buffers in place.
  [[nodiscard]] nb::object load_in_place();
  // The bytes, as a read-only memoryview.
  [[nodiscard]] nb::object view();

  // False if this process did not hold it.
  bool ack() { return settle(shmq_ack); }
  void requeue() { settle(shmq_requeue); }
  // For one that has no view.
  void set_aside();

 private:
  bool settle(shmq_status (*how)(shmq_queue*, shmq_message*));
  [[nodiscard]] bool is_ours() const { return handle_ && !handle_->is_inherited(); }
  [[nodiscard]] bool detach_view();

  std::shared_ptr<Handle> handle_;  // null once the message is settled
  shmq_message message_{};
  std::weak_ptr<View> view_;
};

// What a memoryview of a message refers to.
struct ViewOwner {
  std::shared_ptr<View> view;
};

}  // namespace shmq::python
