// A queue whose every message is one trivially copyable T.
#pragma once

#include <shmq/queue.hpp>
#include <string>
#include <type_traits>
#include <utility>

namespace shmq {

/// A view of a T in the segment, acked or requeued as a Message is.
template <class T>
class TypedMessage {
 public:
  explicit TypedMessage(Message message) noexcept : message_(std::move(message)) {}

  [[nodiscard]] const T& value() const noexcept {
    return *reinterpret_cast<const T*>(message_.data());
  }
  [[nodiscard]] std::uint32_t deliveries() const noexcept { return message_.deliveries(); }
  [[nodiscard]] std::uint64_t sequence() const noexcept { return message_.sequence(); }
  [[nodiscard]] std::uint64_t missed() const noexcept { return message_.missed(); }
  void ack() { message_.ack(); }
  void requeue() { message_.requeue(); }

 private:
  Message message_;
};

/// Sets max_message to sizeof(T) unless there is a size, and refuses a queue that was made for a
/// type of another size or alignment. A queue made for no type, as by qtool, serves if a T fits in
/// it.
template <class T>
class TypedQueue {
  static_assert(std::is_trivially_copyable_v<T>, "a T crosses processes as bytes");
  static_assert(alignof(T) <= 4096, "a segment is aligned to a page, no further");

 public:
  static TypedQueue create(const std::string& name, Options options = {}) {
    return TypedQueue(Queue::create(name, typed(std::move(options))));
  }
  static TypedQueue open(const std::string& name, Options options = {}) {
    return TypedQueue(Queue::open(name, typed(std::move(options))));
  }
  static TypedQueue open_or_create(const std::string& name, Options options = {}) {
    return TypedQueue(Queue::open_or_create(name, typed(std::move(options))));
  }

  void send(const T& value) { queue_.send({&value, sizeof(T)}); }
  Status send(const T& value, Timeout timeout) { return queue_.send({&value, sizeof(T)}, timeout); }
  Status try_send(const T& value) { return send(value, no_wait); }

  /// A message of another size is requeued, and the call throws Error.
  Result<TypedMessage<T>> receive() { return typed(queue_.receive()); }
  Result<TypedMessage<T>> receive(Timeout timeout) { return typed(queue_.receive(timeout)); }
  Result<TypedMessage<T>> try_receive() { return receive(no_wait); }

  /// As Queue::poll(), but `visit` gets a `const T&`. A message of another size is as in receive().
  template <class Visit>
  Result<std::size_t> poll(Visit&& visit, std::size_t max) {
    return queue_.poll(typed_visit(visit), max);
  }
  template <class Visit>
  Result<std::size_t> poll(Visit&& visit, std::size_t max, Timeout timeout) {
    return queue_.poll(typed_visit(visit), max, timeout);
  }
  template <class Visit>
  Result<std::size_t> try_poll(Visit&& visit, std::size_t max) {
    return poll(visit, max, no_wait);
  }

  void shutdown() { queue_.shutdown(); }
  [[nodiscard]] Queue& untyped() noexcept { return queue_; }

 private:
  explicit TypedQueue(Queue queue) : queue_(std::move(queue)) {}

  static Options typed(Options options) {
    if (options.size == 0) options.max_message = sizeof(T);
    options.type_size = sizeof(T);
    options.type_alignment = alignof(T);
    return options;
  }

  static Result<TypedMessage<T>> typed(Result<Message> message) {
    if (!message) return Result<TypedMessage<T>>(message.status());
    if (const std::size_t size = message->size(); size != sizeof(T)) {
      message->requeue();
      refuse_size(size);
    }
    return Result(TypedMessage<T>(*std::move(message)));
  }

  static auto typed_visit(auto& visit) {
    return [&visit](const MessageView& message) {
      if (message.size() != sizeof(T)) refuse_size(message.size());
      return detail::verdict_of(visit, *reinterpret_cast<const T*>(message.data()));
    };
  }

  [[noreturn]] static void refuse_size(std::size_t size) {
    throw Error(SHMQ_MISMATCH, "a message has " + std::to_string(size) +
                                   " bytes, but the type has " + std::to_string(sizeof(T)) +
                                   ". It is back in the queue: take it with untyped().");
  }

  Queue queue_;
};

}  // namespace shmq
