// How the C++ API reports: exceptions for failures, values for what a queue does in normal use.
#pragma once

#include <shmq/shmq.h>

#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>
#include <utility>

namespace shmq {

/// A failure. what() gives the cause and the remedy.
class SHMQ_API Error : public std::runtime_error {
 public:
  Error(shmq_status status, const std::string& what) : std::runtime_error(what), status_(status) {}
  [[nodiscard]] shmq_status status() const noexcept { return status_; }

 private:
  shmq_status status_;
};

enum class [[nodiscard]] Status : std::uint8_t {
  ok = SHMQ_OK,
  full = SHMQ_FULL,
  empty = SHMQ_EMPTY,
  shutdown = SHMQ_SHUTDOWN,
  interrupted = SHMQ_INTERRUPTED,
};

/// Throws Error unless a call of the C API gave SHMQ_OK.
inline void require_ok(shmq_status status) {
  if (status != SHMQ_OK) throw Error(status, shmq_last_error());
}

/// The Status for a result of the C API. Throws Error if it is a failure.
inline Status to_status(shmq_status status) {
  if (status > SHMQ_INTERRUPTED) require_ok(status);
  return static_cast<Status>(status);
}

/// A T, or the reason why there is none.
template <class T>
class [[nodiscard]] Result {
 public:
  explicit Result(T value) : value_(std::move(value)) {}
  explicit Result(Status status) : status_(status) {}

  explicit operator bool() const noexcept { return value_.has_value(); }
  Status status() const noexcept { return status_; }

  /// These throw Error if there is no value.
  T& operator*() & { return value(*this); }
  const T& operator*() const& { return value(*this); }
  T operator*() && { return std::move(value(*this)); }
  T* operator->() { return &value(*this); }
  const T* operator->() const { return &value(*this); }

  /// Not for direct use. `fill` makes the T in the optional that it is given, or says why not.
  template <class Fill>
  Result(std::in_place_t /*unused*/, Fill fill) : status_(fill(value_)) {}

 private:
  static auto& value(auto& self) {
    if (self.value_.has_value()) return *self.value_;
    const auto status = static_cast<shmq_status>(self.status_);
    throw Error(status, std::string("this result has no value (") + shmq_status_name(status) +
                            "). Test it before using it.");
  }

  std::optional<T> value_;
  Status status_ = Status::ok;
};

}  // namespace shmq
