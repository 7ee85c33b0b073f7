// Writes held messages to standard output, and acks each once all of it is written.
#pragma once

#include <shmq/shmq.h>

#include <cstddef>
#include <span>
#include <string>
#include <vector>

#include "tools/stream/framing.hpp"
#include "tools/stream/standard_output.hpp"

namespace qtool {

// A write to a pipe is at most PIPE_BUF bytes, or one message, so writers that share the pipe do
// not tear each other's short messages. Several messages go in one write only if there is room for
// it that no other receiver can take. So a reader that stalls keeps one message held at most.
// Should some other program take the room, the rest are requeued, once: later writes have one
// message each. What an error or a stop signal leaves unwritten stays held, and closing the queue
// requeues it.
class FrameWriter {
 public:
  FrameWriter(shmq_queue* queue, Framing framing, StandardOutput& output);

  // The first message of a write waits for its turn. Throws ReaderGone.
  void add(const shmq_message& message);
  // Whether another message like the last would fit in the same write.
  [[nodiscard]] bool wants_more() const;
  // How many such would, given that one does.
  [[nodiscard]] std::size_t room() const;
  // How many messages it wrote. Throws ReaderGone or Failure.
  std::size_t flush();

 private:
  using Messages = std::span<shmq_message>;

  [[nodiscard]] std::size_t frame_bytes(const shmq_message& message) const;
  std::size_t write_together(Messages messages);
  void write_alone(shmq_message& message, std::size_t bytes_out);
  void ack(Messages messages, int write_error);

  shmq_queue* queue_;
  Framing framing_;
  StandardOutput& output_;
  std::size_t write_bytes_;
  std::size_t write_messages_;

  std::vector<shmq_message> held_;
  bool has_room_ = false;
  std::size_t held_bytes_ = 0;  // of their frames
  std::size_t written_ = 0;     // messages, in this flush
  std::string frames_;
};

}  // namespace qtool
