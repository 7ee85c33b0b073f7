// Standard output, as something that may stall and that other processes may share.
#pragma once

#include <sys/uio.h>

#include <cstddef>
#include <cstdint>
#include <ctime>
#include <span>

#include "tools/common/exit.hpp"

namespace qtool {

// Nobody reads standard output any more.
class ReaderGone : public Failure {
 public:
  ReaderGone() : Failure("cannot write to standard output: its reader has gone.") {}
};

class StandardOutput {
 public:
  enum class IfStalled : std::uint8_t { wait, give_up };
  struct Written {
    std::size_t bytes = 0;
    int error = 0;
  };

  StandardOutput();
  StandardOutput(const StandardOutput&) = delete;
  StandardOutput& operator=(const StandardOutput&) = delete;
  ~StandardOutput();

  [[nodiscard]] bool is_terminal() const { return is_terminal_; }
  // Or a socket.
  [[nodiscard]] bool is_pipe() const { return is_pipe_; }

  // False if a stop signal came first. Throws ReaderGone.
  [[nodiscard]] bool await_room() const;
  // Throws ReaderGone if a write would.
  void require_reader() const;

  // The receivers that share a pipe take turns, so that none takes the room that another has seen.
  // This waits for the turn and for room. True if a write of PIPE_BUF bytes would now go through.
  [[nodiscard]] bool take_turn();
  void end_turn() const;

  // Writes less than all only after an error, a stop signal, or a stall that it may give up at.
  [[nodiscard]] Written write(std::span<iovec> pieces, IfStalled if_stalled) const;

 private:
  [[nodiscard]] bool await_lock();
  void interrupt_every(long nanoseconds) const;

  bool is_terminal_;
  bool is_pipe_;
  bool is_lock_stuck_ = false;  // the last wait for it ran out
  timer_t stall_timer_{};
};

}  // namespace qtool
