// Cuts an input into messages.
#pragma once

#include <sys/uio.h>

#include <cstdint>
#include <cstdlib>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "tools/stream/framing.hpp"

namespace qtool {

class FrameReader {
 public:
  // `source` names the input in errors, and `size_option` is what sets `max_message`. The memory
  // that it takes follows the longest message so far, not that limit.
  FrameReader(int descriptor, std::string source, Framing framing, std::size_t max_message,
              const char* size_option = "--max-message");

  // The messages that have arrived whole, valid until the next call. It waits for input only while
  // it has none. Empty at the end of the input, or after a stop signal. Throws Failure at a message
  // that is too long, cut short or too much for memory, once those before it have been handed out.
  std::span<const iovec> next();

 private:
  struct Frame {
    std::size_t header;
    std::size_t payload;  // as far as is known yet
    std::size_t trailer;
    bool complete;
  };

  Frame first_frame();
  void read_more();
  void grow_buffer();
  [[nodiscard]] std::string place() const;
  [[nodiscard]] std::string too_long(const Frame& frame) const;

  int descriptor_;
  std::string source_;
  Framing framing_;
  std::size_t max_message_;
  const char* size_option_;
  std::size_t file_bytes_;  // left to read at the start, if the input is a regular file

  // The input not yet handed out is buffer_[begin_, end_).
  std::unique_ptr<char, void (*)(void*)> buffer_{nullptr, std::free};
  std::size_t buffer_size_ = 0;
  std::size_t begin_ = 0;
  std::size_t end_ = 0;
  std::size_t searched_ = 0;  // bytes from begin_ that are known to hold no delimiter
  bool input_ended_ = false;
  std::uint64_t frames_ = 0;
  std::vector<iovec> batch_;
};

}  // namespace qtool
