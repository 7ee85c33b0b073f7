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

using shmq::shm::Descriptor;

// Owns the result of the call that was to `action`. Throws Failure if that call failed.
Descriptor require_descriptor(int result, std::string_view action);

// Whether standard output is a pipe, socket or terminal that nobody is left to read.
bool is_reader_gone();

}  // namespace qtool
