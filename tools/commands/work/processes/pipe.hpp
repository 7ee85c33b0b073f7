// The pipes between work and its commands.
#pragma once

#include <fcntl.h>

#include <array>
#include <string>

#include "tools/common/descriptor.hpp"

namespace qtool {

struct Pipe {
  Pipe() {
    std::array<int, 2> ends{-1, -1};
    if (pipe2(ends.data(), O_CLOEXEC) != 0) throw system_failure("make a pipe for the command");
    reader = Descriptor(ends[0]);
    writer = Descriptor(ends[1]);
  }

  Descriptor reader;
  Descriptor writer;
};

inline Descriptor non_blocking(Descriptor end) {
  fcntl(end.get(), F_SETFL, O_NONBLOCK);
  return end;
}

// Appends one pipeful at most, so that endless output starves nothing else. Closes `reader` at the
// end of the output. Returns how many bytes came.
inline std::size_t read_some(Descriptor& reader, std::string& bytes) {
  if (!reader) return 0;
  std::array<char, 64 << 10> chunk;
  const ssize_t size = read(reader.get(), chunk.data(), chunk.size());
  if (size < 0 && errno == EAGAIN) return 0;
  if (size < 0) throw system_failure("read the command's output");
  if (size == 0) reader = {};
  bytes.append(chunk.data(), static_cast<std::size_t>(size));
  return static_cast<std::size_t>(size);
}

}  // namespace qtool
