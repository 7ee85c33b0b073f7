// Cuts an input into messages.
#pragma once

#include <sys/uio.h>

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "tools/stream/framing.hpp"

namespace qtool {

class FrameReader {
 public:
  // `source` names the input in errors.
  FrameReader(int descriptor, std::string source, Framing framing, std::size_t max_message);

  // The messages that have arrived whole, valid until the next call. It waits for input only while
  // it has none. Empty at the end of the input, or after a stop signal. Throws Failure at a message
  // that is too long or cut short, once those before it have been handed out.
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
  [[nodiscard]] std::string place() const;
  [[nodiscard]] std::string too_long(const Frame& frame) const;

  int descriptor_;
  std::string source_;
  Framing framing_;
  std::size_t max_message_;

  // The input not yet handed out is buffer_[begin_, end_).
  std::vector<char> buffer_;
  std::size_t begin_ = 0;
  std::size_t end_ = 0;
  std::size_t searched_ = 0;  // bytes from begin_ that are known to hold no delimiter
  bool input_ended_ = false;
  std::uint64_t frames_ = 0;
  std::vector<iovec> batch_;
};

}  // namespace qtool
