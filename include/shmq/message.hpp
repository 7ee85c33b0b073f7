// The two ways to own a slot: a Loan to write in, and a Message to read.
#pragma once

#include <shmq/shmq.h>

#include <cstddef>
#include <exception>
#include <new>
#include <shmq/error.hpp>
#include <span>
#include <string_view>
#include <utility>

namespace shmq {
namespace detail {

/// Keeps a handle open while its Queue, or any Loan or Message from it, exists. The count is not
/// atomic: they are all one peer, which one thread uses at a time.
class SharedHandle {
 public:
  explicit SharedHandle(shmq_queue* queue) : queue_(queue), owners_(new(std::nothrow) size_t(1)) {
    if (owners_ != nullptr) return;
    shmq_close(queue);
    throw std::bad_alloc();
  }
  SharedHandle(const SharedHandle& other) noexcept : queue_(other.queue_), owners_(other.owners_) {
    if (owners_ != nullptr) ++*owners_;
  }
  SharedHandle(SharedHandle&& other) noexcept
      : queue_(std::exchange(other.queue_, nullptr)),
        owners_(std::exchange(other.owners_, nullptr)) {}
  SharedHandle& operator=(SharedHandle other) noexcept {
    std::swap(queue_, other.queue_);
    std::swap(owners_, other.owners_);
    return *this;
  }
  ~SharedHandle() {
    // NOLINTNEXTLINE(clang-analyzer-cplusplus.NewDelete): it has std::optional destroy us twice.
    if (owners_ != nullptr && --*owners_ == 0) close(queue_, owners_);
  }

  [[nodiscard]] shmq_queue* get() const noexcept { return queue_; }

 private:
  // Out of line, or GCC 12 loses track of the count and warns of a use after free.
  [[gnu::noinline]] static void close(shmq_queue* queue, const size_t* owners) noexcept {
    shmq_close(queue);
    delete owners;
  }

  shmq_queue* queue_;
  size_t* owners_;
};

}  // namespace detail

/// A slot to write a message in. Cancelled unless committed.
class Loan {
 public:
  Loan(detail::SharedHandle handle, const shmq_loan& loan) noexcept
      : handle_(std::move(handle)), loan_(loan) {}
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
  detail::SharedHandle handle_;
  shmq_loan loan_;
};

/// A view of a message in the segment. Acked when destroyed, but requeued if an exception is what
/// destroys it.
class Message {
 public:
  Message(detail::SharedHandle handle, const shmq_message& message) noexcept
      : handle_(std::move(handle)), message_(message) {}
  Message(Message&& other) noexcept
      : handle_(std::move(other.handle_)),
        message_(std::exchange(other.message_, {})),
        exceptions_(other.exceptions_) {}
  Message& operator=(Message&& other) noexcept {
    Message previous(std::move(other));
    std::swap(handle_, previous.handle_);
    std::swap(message_, previous.message_);
    std::swap(exceptions_, previous.exceptions_);
    return *this;
  }
  ~Message() {
    if (message_.data == nullptr) return;
    if (std::uncaught_exceptions() > exceptions_) {
      shmq_requeue(handle_.get(), &message_);
    } else {
      shmq_ack(handle_.get(), &message_);
    }
  }

  [[nodiscard]] const std::byte* data() const noexcept {
    return static_cast<const std::byte*>(message_.data);
  }
  [[nodiscard]] std::size_t size() const noexcept { return message_.size; }
  /// Both are empty after an ack or a requeue.
  [[nodiscard]] std::span<const std::byte> bytes() const noexcept {
    return {data(), data() != nullptr ? size() : 0};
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
  detail::SharedHandle handle_;
  shmq_message message_;
  int exceptions_ = std::uncaught_exceptions();
};

}  // namespace shmq
