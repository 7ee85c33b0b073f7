#include "tools/stream/standard_output.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>

#include <algorithm>

#include "tools/common/descriptor.hpp"
#include "tools/stream/stop_signals.hpp"

namespace qtool {
namespace {

// A write that has waited this long has stalled.
constexpr long kStallNanoseconds = 50'000'000;
// After a stop signal: how many interruptions to sit through to finish a message that is half out.
constexpr int kMostInterruptions = 20;

bool is_pipe_or_socket() {
  struct stat status{};
  return fstat(STDOUT_FILENO, &status) == 0 &&
         (S_ISFIFO(status.st_mode) || S_ISSOCK(status.st_mode));
}

// The turn is a record lock on the pipe, which stops no write and goes with its process.
bool set_lock(int command, short type) {
  flock lock{};
  lock.l_type = type;
  lock.l_whence = SEEK_SET;
  return fcntl(STDOUT_FILENO, command, &lock) == 0;
}

// Also true if a write would fail at once.
bool has_room() {
  pollfd output{STDOUT_FILENO, POLLOUT, 0};
  return poll(&output, 1, 0) > 0;
}

// Its signal does nothing but interrupt a system call.
timer_t make_interrupting_timer() {
  sigevent event{};
  event.sigev_notify = SIGEV_SIGNAL;
  event.sigev_signo = SIGRTMIN + 1;
  struct sigaction action{};
  action.sa_handler = [](int) {};
  sigaction(event.sigev_signo, &action, nullptr);
  sigaddset(&action.sa_mask, event.sigev_signo);
  sigprocmask(SIG_UNBLOCK, &action.sa_mask, nullptr);
  timer_t timer{};
  if (timer_create(CLOCK_MONOTONIC, &event, &timer) != 0) throw system_failure("make a timer");
  return timer;
}

// What is left of `pieces` after their first `bytes`.
std::span<iovec> after(std::span<iovec> pieces, std::size_t bytes) {
  for (; !pieces.empty() && bytes >= pieces.front().iov_len; pieces = pieces.subspan(1)) {
    bytes -= pieces.front().iov_len;
  }
  if (!pieces.empty()) {
    pieces.front() = {static_cast<char*>(pieces.front().iov_base) + bytes,
                      pieces.front().iov_len - bytes};
  }
  return pieces;
}

}  // namespace

StandardOutput::StandardOutput()
    : is_terminal_(isatty(STDOUT_FILENO) != 0), is_pipe_(is_pipe_or_socket()) {
  if (is_pipe_) stall_timer_ = make_interrupting_timer();
}

StandardOutput::~StandardOutput() {
  if (is_pipe_) timer_delete(stall_timer_);
}

bool StandardOutput::await_room() const {
  pollfd output{STDOUT_FILENO, POLLOUT, 0};
  while ((is_pipe_ || is_terminal_) && stop_signal() == 0 && poll(&output, 1, -1) < 0) {
    if (errno != EINTR) throw system_failure("wait for standard output");
  }
  if (is_pipe_ && (output.revents & (POLLERR | POLLHUP)) != 0) throw ReaderGone();
  return stop_signal() == 0;
}

void StandardOutput::require_reader() const {
  if (is_pipe_ && is_reader_gone()) throw ReaderGone();
}

bool StandardOutput::take_turn() {
  // A terminal that polls as writable may still take only a few bytes.
  if (!is_pipe_) return !is_terminal_;
  do {
    const bool is_ours = await_lock();
    // Room that the holder of the lock leaves unused means that it is stopped. Go on without it.
    if (has_room()) return is_ours;
    is_lock_stuck_ = false;
    end_turn();
  } while (await_room());
  return false;
}

void StandardOutput::end_turn() const {
  if (is_pipe_) set_lock(F_SETLK, F_UNLCK);
}

// True also where there are no locks.
bool StandardOutput::await_lock() {
  bool is_ours = set_lock(F_SETLK, F_WRLCK) || (errno != EAGAIN && errno != EACCES);
  if (!is_ours && !is_lock_stuck_) {
    interrupt_every(kStallNanoseconds);
    is_ours = set_lock(F_SETLKW, F_WRLCK);
    interrupt_every(0);
  }
  is_lock_stuck_ = !is_ours;
  return is_ours;
}

// O_NONBLOCK would be simpler than a timer, but it would change the pipe for all who share it.
StandardOutput::Written StandardOutput::write(std::span<iovec> pieces, IfStalled if_stalled) const {
  const bool is_timed = is_pipe_ && if_stalled == IfStalled::give_up;
  if (is_timed) interrupt_every(kStallNanoseconds);
  Written written;
  pieces = after(pieces, 0);
  for (int interruptions = 0; !pieces.empty() && written.error == 0;) {
    const ssize_t size = writev(STDOUT_FILENO, pieces.data(), static_cast<int>(pieces.size()));
    if (size >= 0) {
      written.bytes += static_cast<std::size_t>(size);
      pieces = after(pieces, static_cast<std::size_t>(size));
    } else if (errno == EAGAIN) {
      pollfd output{STDOUT_FILENO, POLLOUT, 0};
      if (poll(&output, 1, -1) > 0) continue;
    } else if (errno != EINTR) {
      written.error = errno;
    }
    if (size > 0) continue;
    if (stop_signal() == 0 ? is_timed
                           : written.bytes == 0 || ++interruptions == kMostInterruptions) {
      break;
    }
  }
  if (is_timed) interrupt_every(0);
  return written;
}

// It repeats, since the first signal may come just before the call that it is to interrupt.
void StandardOutput::interrupt_every(long nanoseconds) const {
  const timespec period{.tv_sec = 0, .tv_nsec = nanoseconds};
  const itimerspec setting{.it_interval = period, .it_value = period};
  timer_settime(stall_timer_, 0, &setting, nullptr);
}

}  // namespace qtool
