// File descriptors, and the failures of system calls.
#pragma once

#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <string>
#include <string_view>
#include <utility>

#include "tools/common/exit.hpp"

namespace qtool {

// "cannot <action>: <reason>."
inline Failure system_failure(std::string_view action, int error = errno) {
  return Failure("cannot " + std::string(action) + ": " + std::strerror(error) + '.');
}

// Closes its descriptor when it goes.
class Descriptor {
 public:
  Descriptor() = default;
  // Takes the result of the call that was to `action`, and throws Failure if that failed.
  Descriptor(int number, std::string_view action) : number_(number) {
    if (number < 0) throw system_failure(action);
  }
  Descriptor(Descriptor&& other) noexcept : number_(std::exchange(other.number_, -1)) {}
  Descriptor& operator=(Descriptor other) noexcept {
    std::swap(number_, other.number_);
    return *this;
  }
  ~Descriptor() {
    if (number_ >= 0) close(number_);
  }

  // -1 if there is none.
  [[nodiscard]] int get() const { return number_; }

 private:
  int number_ = -1;
};

}  // namespace qtool
