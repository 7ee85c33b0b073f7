#include "tools/stream/frame_reader.hpp"

#include <endian.h>
#include <fmt/core.h>
#include <poll.h>
#include <sys/stat.h>

#include <algorithm>
#include <cstring>
#include <tuple>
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

std::size_t bytes_left_in_file(int descriptor) {
  struct stat status{};
  // Those of /proc and /sys have sizes that mean nothing, and no blocks.
  if (fstat(descriptor, &status) != 0 || !S_ISREG(status.st_mode) ||
      (status.st_blocks == 0 && status.st_size <= static_cast<off_t>(kReadBytes))) {
    return 0;
  }
  return static_cast<std::size_t>(
      std::max<off_t>(status.st_size - lseek(descriptor, 0, SEEK_CUR), 0));
}

}  // namespace

FrameReader::FrameReader(int descriptor, std::string source, Framing framing,
                         std::size_t max_message, const char* size_option)
    : descriptor_(descriptor),
      source_(std::move(source)),
      framing_(framing),
      max_message_(max_message),
      size_option_(size_option),
      file_bytes_(bytes_left_in_file(descriptor)) {
  grow_buffer();
}

std::span<const iovec> FrameReader::next() {
  batch_.clear();
  while (batch_.size() < kLargestBatch && stop_signal() == 0) {
    const Frame frame = first_frame();
    if (frame.complete && frame.payload <= max_message_) {
      if (frames_ == 0 && framing_ == Framing::lines)
        warn_of_utf16({buffer_.get() + begin_, frame.payload}, source_);
      batch_.push_back({buffer_.get() + begin_ + frame.header, frame.payload});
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
  const std::string_view input(buffer_.get() + begin_, end_ - begin_);
  if (framing_ == Framing::whole) {
    // A file that is too long is refused unread.
    return {0, input_ended_ ? input.size() : std::max(input.size(), file_bytes_), 0,
            input_ended_ && frames_ == 0};
  }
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
    std::memmove(buffer_.get(), buffer_.get() + begin_, end_ - begin_);
    end_ -= std::exchange(begin_, 0);
  }
  if (end_ == buffer_size_) grow_buffer();
  const ssize_t size = read(descriptor_, buffer_.get() + end_, buffer_size_ - end_);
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

// realloc() moves a large buffer's pages without a copy, and touches none of the new ones.
void FrameReader::grow_buffer() {
  const std::size_t size = buffer_size_ + std::max(buffer_size_ / 8, kReadBytes);
  char* const grown = static_cast<char*>(std::realloc(buffer_.get(), size));
  if (grown == nullptr) {
    throw Failure(fmt::format("cannot read more than {} of {}: {}", format_size(end_), place(),
                              kOutOfMemory));
  }
  std::ignore = buffer_.release();
  buffer_.reset(grown);
  buffer_size_ = size;
}

std::string FrameReader::place() const {
  if (framing_ == Framing::whole) return source_;
  return fmt::format("{} {} of {}", framing_ == Framing::lines ? "line" : "record", frames_ + 1,
                     source_);
}

std::string FrameReader::too_long(const Frame& frame) const {
  const bool length_known = frame.complete || framing_ == Framing::u32 ||
                            (framing_ == Framing::whole && frame.payload == file_bytes_);
  return fmt::format(
      "{} is too long: it has {}{} bytes, but the queue's max_message is {}.\n"
      "Create a queue with a larger {}, or check --framing{}.",
      place(), length_known ? "" : "at least ", frame.payload, max_message_, size_option_,
      framing_ == Framing::u32 ? " (lengths are little-endian)" : "");
}

}  // namespace qtool
