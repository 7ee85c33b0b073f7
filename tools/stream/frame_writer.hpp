// Writes held messages to standard output, and acks each once all of it is written.
#pragma once

#include <shmq/shmq.h>

#include <cstddef>
#include <string>
#include <vector>

#include "tools/stream/framing.hpp"

namespace qtool {

// Nobody reads standard output any more.
class ReaderGone : public Failure {
 public:
  ReaderGone() : Failure("cannot write to standard output: its reader has gone.") {}
};

// A write to a pipe is at most PIPE_BUF bytes, or one message, and follows a wait for room. So a
// reader that stalls keeps one message held at most, and writers that share a pipe do not tear each
// other's short messages. What is left unwritten stays held: closing the queue requeues it.
class FrameWriter {
 public:
  FrameWriter(shmq_queue* queue, Framing framing);

  // False if a stop signal came first. Throws ReaderGone.
  [[nodiscard]] bool await_room() const;
  // Throws ReaderGone if a write would.
  void require_reader() const;

  // First writes out those before it, if it would not fit in one write with them.
  void add(const shmq_message& message);
  // Whether another message like the last would fit in the same write.
  [[nodiscard]] bool wants_more() const;
  // Throws ReaderGone or Failure. After a stop signal it may leave messages unwritten.
  void flush();

 private:
  void append_frame(std::string_view payload);
  void ack_written(std::size_t bytes);

  shmq_queue* queue_;
  Framing framing_;
  bool to_terminal_;
  bool to_pipe_ = false;
  bool may_stall_;
  std::size_t write_bytes_;
  std::size_t write_messages_;

  std::string frames_;
  std::vector<shmq_message> held_;
  std::vector<std::size_t> frame_ends_;  // for each held message, where it ends in frames_
  std::size_t last_frame_bytes_ = 0;
};

}  // namespace qtool
