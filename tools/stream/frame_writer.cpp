#include "tools/stream/frame_writer.hpp"

#include <endian.h>
#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <climits>
#include <shmq/error.hpp>
#include <utility>

#include "tools/common/descriptor.hpp"
#include "tools/stream/stop_signals.hpp"

namespace qtool {
namespace {

using IfStalled = StandardOutput::IfStalled;

constexpr std::size_t kFileWriteBytes = 64 << 10;

// A message with what its framing puts around it. It copies nothing.
class Frame {
 public:
  Frame(const shmq_message& message, Framing framing)
      : length_(htole32(static_cast<std::uint32_t>(message.size))),
        delimiter_(delimiter_of(framing)),
        parts_{
            {{reinterpret_cast<const char*>(&length_), framing == Framing::u32 ? kLengthBytes : 0},
             {static_cast<const char*>(message.data), message.size},
             {&delimiter_, is_delimited(framing) ? 1U : 0U}}} {
    if (framing != Framing::u32 || message.size <= UINT32_MAX) return;
    throw Failure(fmt::format("a message of {} is too long for --framing u32. Use --framing whole.",
                              format_size(message.size)));
  }
  Frame(const Frame&) = delete;
  Frame& operator=(const Frame&) = delete;

  [[nodiscard]] const std::array<std::string_view, 3>& parts() const { return parts_; }

 private:
  std::uint32_t length_;
  char delimiter_;
  std::array<std::string_view, 3> parts_;
};

iovec piece_of(std::string_view bytes) { return {const_cast<char*>(bytes.data()), bytes.size()}; }

// A newline inside a line is escaped, so that one message does not look like two.
std::string for_terminal(const Frame& frame, Framing framing) {
  const auto& [header, payload, trailer] = frame.parts();
  return escaped(header) + escaped(payload, framing == Framing::lines ? "\t" : "\t\n") +
         escaped(trailer, "\n");
}

}  // namespace

FrameWriter::FrameWriter(shmq_queue* queue, Framing framing, StandardOutput& output)
    : queue_(queue),
      framing_(framing),
      output_(output),
      write_bytes_(output.is_pipe() ? PIPE_BUF : kFileWriteBytes),
      // Half the ring, so that senders can fill the other half during the write.
      write_messages_(std::clamp<std::size_t>(shmq_capacity(queue) / 2, 1, 4096)) {}

std::size_t FrameWriter::frame_bytes(const shmq_message& message) const {
  if (framing_ == Framing::u32) return kLengthBytes + message.size;
  return message.size + (is_delimited(framing_) ? 1 : 0);
}

void FrameWriter::add(const shmq_message& message) {
  if (held_.empty()) has_room_ = output_.take_turn();
  held_.push_back(message);
  held_bytes_ += frame_bytes(message);
}

bool FrameWriter::wants_more() const {
  return has_room_ && held_.size() < write_messages_ &&
         held_bytes_ + frame_bytes(held_.back()) <= write_bytes_;
}

std::size_t FrameWriter::room() const {
  const std::size_t each = std::max<std::size_t>(frame_bytes(held_.back()), 1);
  return std::min(write_messages_ - held_.size(),
                  std::max<std::size_t>((write_bytes_ - held_bytes_) / each, 1));
}

std::size_t FrameWriter::flush() {
  Messages left(held_);
  std::size_t bytes_out = 0;  // of the first that is left
  if (left.size() > 1) {
    // Only the last can have gone past the limit of a write.
    const std::size_t together = left.size() - (held_bytes_ > write_bytes_ ? 1 : 0);
    bytes_out = write_together(left.first(together));
    left = left.subspan(written_);
    if (written_ < together && stop_signal() == 0) {
      for (shmq_message& other : left.subspan(1)) shmq::require_ok(shmq_requeue(queue_, &other));
      left = left.first(1);
      write_messages_ = 1;
    }
    if (!left.empty()) static_cast<void>(output_.take_turn());
  }
  if (!left.empty() && stop_signal() == 0) write_alone(left.front(), bytes_out);
  output_.end_turn();
  held_.clear();
  held_bytes_ = 0;
  return std::exchange(written_, 0);
}

// Returns how many bytes are out of the first message that is not wholly so.
std::size_t FrameWriter::write_together(Messages messages) {
  frames_.clear();
  for (const shmq_message& message : messages) {
    const Frame frame(message, framing_);
    for (const std::string_view part : frame.parts()) frames_ += part;
  }
  iovec piece = piece_of(frames_);
  auto [bytes, error] = output_.write({&piece, 1}, IfStalled::give_up);
  std::size_t whole = 0;
  for (; whole < messages.size() && frame_bytes(messages[whole]) <= bytes; ++whole) {
    bytes -= frame_bytes(messages[whole]);
  }
  ack(messages.first(whole), error);
  return bytes;
}

// Straight from the segment, however long it is.
void FrameWriter::write_alone(shmq_message& message, std::size_t bytes_out) {
  const Frame frame(message, framing_);
  std::array<std::string_view, 3> parts = frame.parts();
  if (output_.is_terminal()) {
    frames_ = for_terminal(frame, framing_);
    parts = {frames_};
  }
  std::array<iovec, 3> pieces{};
  std::size_t bytes_left = 0;
  for (std::size_t i = 0; i < parts.size(); ++i) {
    const std::size_t skipped = std::min(bytes_out, parts[i].size());
    bytes_out -= skipped;
    pieces[i] = piece_of(parts[i].substr(skipped));
    bytes_left += pieces[i].iov_len;
  }
  const auto [bytes, error] = output_.write(pieces, IfStalled::wait);
  ack({&message, bytes == bytes_left ? 1U : 0U}, error);
}

void FrameWriter::ack(Messages messages, int write_error) {
  if (!messages.empty()) shmq::require_ok(shmq_ack_batch(queue_, messages.data(), messages.size()));
  written_ += messages.size();
  if (write_error == EPIPE) throw ReaderGone();
  if (write_error != 0) throw system_failure("write to standard output", write_error);
}

}  // namespace qtool
