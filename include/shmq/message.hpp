// The two ways to own a slot: a Loan to write in, and a Message to read. Either may move to another
// thread, and may outlive its Queue. A poll lends a MessageView instead.
#pragma once

#include <shmq/shmq.h>

#include <cstddef>
#include <shmq/error.hpp>
#include <shmq/shared_handle.hpp>
#include <shmq/unwinding.hpp>
#include <span>
#include <string_view>
#include <type_traits>
#include <utility>

namespace shmq {

/// A slot to write a message in. Cancelled unless committed.
class Loan {
 public:
  Loan(detail::SharedHandle handle, const shmq_loan& loan) noexcept
      : handle_(std::move(handle)), loan_(loan) {}
  /// Not for direct use: an empty one, for Queue to fill in.
  explicit Loan(const detail::SharedHandle& handle) noexcept : handle_(handle) {
    loan_.data = nullptr;
  }
  Loan(Loan&& other) noexcept
      : handle_(std::move(other.handle_)), loan_(std::exchange(other.loan_, {})) {}
  Loan& operator=(Loan&& other) noexcept {
    Loan previous(std::move(other));
    std::swap(handle_, previous.handle_);
    std::swap(loan_, previous.loan_);
    return *this;
  }
  ~Loan() {
    if (loan_.data != nullptr) shmq_cancel(handle_.get(), &loan_);
  }

  [[nodiscard]] std::byte* data() const noexcept { return static_cast<std::byte*>(loan_.data); }
  [[nodiscard]] std::size_t size() const noexcept { return loan_.size; }
  /// Empty after a commit or a cancel.
  [[nodiscard]] std::span<std::byte> bytes() const noexcept {
    return {data(), data() != nullptr ? size() : 0};
  }

  /// Sends the loan, or its first `size` bytes: Status::ok or Status::shutdown.
  Status commit() { return commit(size()); }
  Status commit(std::size_t size) { return to_status(shmq_commit(handle_.get(), &loan_, size)); }
  void cancel() { require_ok(shmq_cancel(handle_.get(), &loan_)); }

 private:
  friend class Queue;

  detail::SharedHandle handle_;
  shmq_loan loan_;
};

/// A view of a message in the segment. Acked when destroyed, but requeued if what destroys it is an
/// exception, the thread's cancellation or pthread_exit().
class Message {
 public:
  Message(detail::SharedHandle handle, const shmq_message& message) noexcept
      : handle_(std::move(handle)), message_(message) {}
  /// Not for direct use: an empty one, for Queue to fill in.
  explicit Message(const detail::SharedHandle& handle) noexcept : handle_(handle) {
    message_.data = nullptr;
  }
  Message(Message&& other) noexcept
      : handle_(std::move(other.handle_)),
        message_(std::exchange(other.message_, {})),
        mark_(other.mark_) {}
  Message& operator=(Message&& other) noexcept {
    Message previous(std::move(other));
    std::swap(handle_, previous.handle_);
    std::swap(message_, previous.message_);
    std::swap(mark_, previous.mark_);
    return *this;
  }
  [[gnu::always_inline]] ~Message() {
    if (message_.data == nullptr) return;
    if (mark_.is_cut_short()) [[unlikely]] {
      shmq_requeue(handle_.get(), &message_);
    } else {
      shmq_ack(handle_.get(), &message_);
    }
  }

  [[nodiscard]] const std::byte* data() const noexcept {
    mark_.refresh();
    return static_cast<const std::byte*>(message_.data);
  }
  [[nodiscard]] std::size_t size() const noexcept { return message_.size; }
  /// Both are empty after an ack or a requeue.
  [[nodiscard]] std::span<const std::byte> bytes() const noexcept {
    const std::byte* start = data();
    return {start, start != nullptr ? size() : 0};
  }
  [[nodiscard]] std::string_view text() const noexcept {
    return {static_cast<const char*>(message_.data), bytes().size()};
  }
  /// 1 the first time.
  [[nodiscard]] std::uint32_t deliveries() const noexcept { return message_.deliveries; }

  /// Its number in a sized queue, from 1, which a redelivery keeps.
  [[nodiscard]] std::uint64_t sequence() const noexcept { return message_.sequence; }
  /// How many messages a lossy subscription lost since its last delivery.
  [[nodiscard]] std::uint64_t missed() const noexcept { return message_.missed; }

  void ack() { require_ok(shmq_ack(handle_.get(), &message_)); }
  void requeue() { require_ok(shmq_requeue(handle_.get(), &message_)); }

 private:
  friend class Queue;

  detail::SharedHandle handle_;
  shmq_message message_;
  detail::UnwindingMark mark_;
};

/// What becomes of the message that a poll's callable was given, and whether the poll goes on.
enum class Verdict : std::uint8_t {
  ack = SHMQ_ACK,
  requeue = SHMQ_REQUEUE,
  ack_and_stop = SHMQ_ACK_AND_STOP,
  requeue_and_stop = SHMQ_REQUEUE_AND_STOP,
};

/// A message during one visit of a poll. It owns nothing, and is void once the visit returns.
class MessageView {
 public:
  explicit MessageView(const shmq_message& message) noexcept : message_(&message) {}

  [[nodiscard]] const std::byte* data() const noexcept {
    return static_cast<const std::byte*>(message_->data);
  }
  [[nodiscard]] std::size_t size() const noexcept { return message_->size; }
  [[nodiscard]] std::span<const std::byte> bytes() const noexcept { return {data(), size()}; }
  [[nodiscard]] std::string_view text() const noexcept {
    return {static_cast<const char*>(message_->data), size()};
  }
  [[nodiscard]] std::uint32_t deliveries() const noexcept { return message_->deliveries; }
  [[nodiscard]] std::uint64_t sequence() const noexcept { return message_->sequence; }
  [[nodiscard]] std::uint64_t missed() const noexcept { return message_->missed; }

 private:
  const shmq_message* message_;
};

namespace detail {

/// A callable that returns nothing acks. Other results are refused: `true` could mean either.
template <class Visit, class View>
Verdict verdict_of(Visit& visit, const View& view) {
  using Returned = std::invoke_result_t<Visit&, const View&>;
  if constexpr (std::is_void_v<Returned>) {
    visit(view);
    return Verdict::ack;
  } else {
    static_assert(std::is_same_v<Returned, Verdict> || std::is_same_v<Returned, shmq_verdict>,
                  "a poll's callable returns a shmq::Verdict, or nothing");
    const auto verdict = static_cast<unsigned>(visit(view));
    if (verdict <= SHMQ_REQUEUE_AND_STOP) return static_cast<Verdict>(verdict);
    throw Error(SHMQ_INVALID,
                "a poll's callable may only ack or requeue, so its message was requeued. To keep "
                "messages in hand, use receive_batch().");
  }
}

}  // namespace detail
}  // namespace shmq
