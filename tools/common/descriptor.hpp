// File descriptors, and the failures of system calls.
#pragma once

#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <string>
#include <string_view>
#include <utility>

#include "shm/descriptor.hpp"
#include "tools/common/exit.hpp"

namespace qtool {

// "cannot <action>: <reason>.", and the remedy if the reason has a usual one.
Failure system_failure(std::string_view action, int error = errno);

class Descriptor : public shmq::shm::Descriptor {
 public:
  Descriptor() = default;
  // Takes the result of the call that was to `action`, and throws Failure if that failed.
  Descriptor(int number, std::string_view action) : shmq::shm::Descriptor(number) {
    if (get() < 0) throw system_failure(action);
  }
};

// Whether standard output is a pipe, socket or terminal that nobody is left to read.
bool is_reader_gone();

}  // namespace qtool
