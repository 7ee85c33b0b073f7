#include "tools/stream/frame_reader.hpp"

#include <endian.h>
#include <fmt/core.h>
#include <poll.h>

#include <algorithm>
#include <cstring>
#include <utility>

#include "tools/common/descriptor.hpp"
#include "tools/stream/stop_signals.hpp"

namespace qtool {
namespace {

constexpr std::size_t kReadBytes = 128 << 10;
constexpr std::size_t kLargestBatch = 1024;

// Its newline is two bytes, so every line after the first would begin half-way through a character.
void warn_of_utf16(std::string_view first_line, const std::string& source) {
  if (!first_line.starts_with("\xff\xfe") && !first_line.starts_with("\xfe\xff")) return;
  report("warning: " + source +
         " starts like UTF-16 text, which does not split into lines here.\n"
         "Its bytes are sent as they are. To convert it first: iconv -f UTF-16 -t UTF-8");
}

}  // namespace

FrameReader::FrameReader(int descriptor, std::string source, Framing framing,
                         std::size_t max_message)
    : descriptor_(descriptor),
      source_(std::move(source)),
      framing_(framing),
      max_message_(max_message),
      buffer_(kReadBytes) {}

std::span<const iovec> FrameReader::next() {
  batch_.clear();
  while (batch_.size() < kLargestBatch && stop_signal() == 0) {
    const Frame frame = first_frame();
    if (frame.complete && frame.payload <= max_message_) {
      if (frames_ == 0 && framing_ == Framing::lines)
        warn_of_utf16({buffer_.data() + begin_, frame.payload}, source_);
      batch_.push_back({buffer_.data() + begin_ + frame.header, frame.payload});
      begin_ += frame.header + frame.payload + frame.trailer;
      searched_ = 0;
      ++frames_;
      continue;
    }
    if (!batch_.empty()) break;
    if (frame.payload > max_message_) throw Failure(too_long(frame));
    if (input_ended_ && begin_ == end_) break;
    if (input_ended_) {
      throw Failure(
          fmt::format("{} is cut short after {}.\nCheck that the input is whole, and that "
                      "each length is 32-bit little-endian.",
                      place(), counted(end_ - begin_, "byte")));
    }
    read_more();
  }
  return batch_;
}

FrameReader::Frame FrameReader::first_frame() {
  const std::string_view input(buffer_.data() + begin_, end_ - begin_);
  if (framing_ == Framing::whole) return {0, input.size(), 0, input_ended_ && frames_ == 0};
  if (framing_ == Framing::u32) {
    if (input.size() < kLengthBytes) return {};
    std::uint32_t length = 0;
    std::memcpy(&length, input.data(), kLengthBytes);
    length = le32toh(length);
    return {kLengthBytes, length, 0, input.size() - kLengthBytes >= length};
  }
  searched_ = std::min(input.find(delimiter_of(framing_), searched_), input.size());
  if (searched_ < input.size()) return {0, searched_, 1, true};
  return {0, input.size(), 0, input_ended_ && !input.empty()};
}

void FrameReader::read_more() {
  if (begin_ > 0) {
    std::memmove(buffer_.data(), buffer_.data() + begin_, end_ - begin_);
    end_ -= std::exchange(begin_, 0);
  }
  if (end_ == buffer_.size()) buffer_.resize(std::min(2 * end_, max_message_ + kReadBytes));
  const ssize_t size = read(descriptor_, buffer_.data() + end_, buffer_.size() - end_);
  if (size >= 0) {
    end_ += static_cast<std::size_t>(size);
    input_ended_ = size == 0;
  } else if (errno == EAGAIN) {
    pollfd input{descriptor_, POLLIN, 0};
    poll(&input, 1, -1);
  } else if (const int error = errno; error != EINTR) {
    throw system_failure("read " + source_, error);
  }
}

std::string FrameReader::place() const {
  if (framing_ == Framing::whole) return source_;
  return fmt::format("{} {} of {}", framing_ == Framing::lines ? "line" : "record", frames_ + 1,
                     source_);
}

std::string FrameReader::too_long(const Frame& frame) const {
  const bool length_known = frame.complete || framing_ == Framing::u32;
  return fmt::format(
      "{} is too long: it has {}{} bytes, but the queue's max_message is {}.\n"
      "Create a queue with a larger --max-message, or check --framing{}.",
      place(), length_known ? "" : "at least ", frame.payload, max_message_,
      framing_ == Framing::u32 ? " (lengths are little-endian)" : "");
}

}  // namespace qtool
