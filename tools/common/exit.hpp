// How qtool ends: its exit statuses, and the errors that lead to them.
#pragma once

#include <shmq/shmq.h>

#include <stdexcept>
#include <string>

namespace qtool {

inline constexpr int kDone = 0;
inline constexpr int kFailed = 1;
inline constexpr int kWrongUsage = 2;
inline constexpr int kTimedOut = 3;

// What std::bad_alloc means to a user.
inline constexpr const char* kOutOfMemory =
    "this process is out of memory. Free some memory, or raise its limit (ulimit -v).";

inline int exit_status_of(shmq_status failure) {
  return failure == SHMQ_INVALID ? kWrongUsage : kFailed;
}

// main() prints "qtool: " and the text, which gives the cause and the remedy. It does the same for
// shmq::Error and any other exception.
class Failure : public std::runtime_error {
 public:
  explicit Failure(const std::string& text, int exit_status = kFailed)
      : std::runtime_error(text), exit_status_(exit_status) {}
  [[nodiscard]] int exit_status() const { return exit_status_; }

 private:
  int exit_status_;
};

class UsageError : public Failure {
 public:
  explicit UsageError(const std::string& text) : Failure(text, kWrongUsage) {}
};

}  // namespace qtool
