#include "tools/stream/frame_writer.hpp"

#include <endian.h>
#include <poll.h>
#include <sys/stat.h>

#include <algorithm>
#include <climits>
#include <shmq/error.hpp>

#include "tools/common/descriptor.hpp"
#include "tools/stream/stop_signals.hpp"

namespace qtool {
namespace {

constexpr std::size_t kFileWriteBytes = 64 << 10;
// After a stop signal: how many interruptions to sit through to finish a message that is half out.
constexpr int kPatience = 20;

}  // namespace

FrameWriter::FrameWriter(shmq_queue* queue, Framing framing)
    : queue_(queue),
      framing_(framing),
      to_terminal_(isatty(STDOUT_FILENO) != 0),
      // Half the ring, so that senders can fill the other half during the write.
      write_messages_(std::clamp<std::size_t>(shmq_capacity(queue) / 2, 1, 4096)) {
  struct stat status{};
  if (fstat(STDOUT_FILENO, &status) == 0) {
    to_pipe_ = S_ISFIFO(status.st_mode) || S_ISSOCK(status.st_mode);
  }
  may_stall_ = to_pipe_ || to_terminal_;
  write_bytes_ = may_stall_ ? PIPE_BUF : kFileWriteBytes;
}

bool FrameWriter::await_room() const {
  pollfd output{STDOUT_FILENO, POLLOUT, 0};
  while (may_stall_ && stop_signal() == 0 && poll(&output, 1, -1) < 0) {
    if (errno != EINTR) throw system_failure("wait for standard output");
  }
  if (to_pipe_ && (output.revents & (POLLERR | POLLHUP)) != 0) throw ReaderGone();
  return stop_signal() == 0;
}

void FrameWriter::require_reader() const {
  if (to_pipe_ && is_reader_gone()) throw ReaderGone();
}

void FrameWriter::add(const shmq_message& message) {
  const std::size_t framing_bytes = framing_ == Framing::u32 ? kLengthBytes : 1;
  last_frame_bytes_ = message.size + framing_bytes;
  if (frames_.size() + last_frame_bytes_ > write_bytes_ && !held_.empty()) {
    flush();
    if (!await_room()) return;
  }
  append_frame({static_cast<const char*>(message.data), message.size});
  held_.push_back(message);
  frame_ends_.push_back(frames_.size());
}

void FrameWriter::append_frame(std::string_view payload) {
  const std::size_t start = frames_.size();
  if (framing_ == Framing::u32) {
    const std::uint32_t length = htole32(static_cast<std::uint32_t>(payload.size()));
    frames_.append(reinterpret_cast<const char*>(&length), kLengthBytes);
  }
  frames_.reserve(frames_.size() + payload.size() + 1);
  frames_ += payload;
  if (is_delimited(framing_)) frames_ += delimiter_of(framing_);
  if (to_terminal_) frames_ = frames_.substr(0, start) + printable(frames_.substr(start), "\t\n");
}

bool FrameWriter::wants_more() const {
  return held_.size() < write_messages_ && frames_.size() + last_frame_bytes_ <= write_bytes_;
}

void FrameWriter::flush() {
  std::size_t written = 0;
  int error = 0;
  for (int patience = kPatience; written < frames_.size() && error == 0 && patience > 0;) {
    const ssize_t size = write(STDOUT_FILENO, frames_.data() + written, frames_.size() - written);
    if (size >= 0) {
      written += static_cast<std::size_t>(size);
    } else if (errno == EAGAIN) {
      pollfd output{STDOUT_FILENO, POLLOUT, 0};
      poll(&output, 1, -1);
    } else if (errno != EINTR) {
      error = errno;
    }
    if (stop_signal() != 0 && size <= 0) patience = written == 0 ? 0 : patience - 1;
  }
  ack_written(written);
  if (error == EPIPE) throw ReaderGone();
  if (error != 0) throw system_failure("write to standard output", error);
}

void FrameWriter::ack_written(std::size_t bytes) {
  const auto count = static_cast<std::size_t>(
      std::upper_bound(frame_ends_.begin(), frame_ends_.end(), bytes) - frame_ends_.begin());
  if (count > 0) shmq::require_ok(shmq_ack_batch(queue_, held_.data(), count));
  frames_.clear();
  held_.clear();
  frame_ends_.clear();
}

}  // namespace qtool
