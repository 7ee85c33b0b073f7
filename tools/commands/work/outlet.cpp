#include "tools/commands/work/outlet.hpp"

#include <sys/stat.h>

#include <algorithm>
#include <climits>

#include "tools/common/descriptor.hpp"
#include "tools/common/text.hpp"

namespace qtool {

Outlet::Outlet(shmq::Queue* queue)
    : queue_(queue), name_(queue != nullptr ? quote(queue->stats().name) : "standard output") {
  struct stat status{};
  may_block_ = fstat(STDOUT_FILENO, &status) == 0 &&
               (S_ISFIFO(status.st_mode) || S_ISSOCK(status.st_mode) || isatty(STDOUT_FILENO) != 0);
}

void Outlet::add(const shmq_message& message, std::optional<std::string> bytes) {
  parcels_.push_back({message, std::move(bytes)});
}

std::optional<shmq_message> Outlet::send_one() {
  if (parcels_.empty()) {
    stalled_since_ = kNever;
    return {};
  }
  const Parcel& parcel = parcels_.front();
  const std::string_view bytes = parcel.bytes ? *parcel.bytes : bytes_of(parcel.message);
  if (!(queue_ != nullptr ? send_to_queue(bytes) : write_out(bytes))) {
    stalled_since_ = std::min(stalled_since_, Clock::now());
    return {};
  }
  const shmq_message message = parcel.message;
  parcels_.pop_front();
  stalled_since_ = kNever;
  return message;
}

bool Outlet::send_to_queue(std::string_view bytes) {
  const shmq_status status = shmq_send(queue_->handle(), bytes.data(), bytes.size(), 0);
  if (status == SHMQ_OK || status == SHMQ_FULL) return status == SHMQ_OK;
  drop_all();
  throw Failure(shmq_last_error());
}

// O_NONBLOCK would change the pipe for all who share it. One that polls as writable takes PIPE_BUF.
bool Outlet::write_out(std::string_view bytes) {
  while (bytes_out_ < bytes.size()) {
    if (may_block_ && poll_now(STDOUT_FILENO, POLLOUT) == 0) return false;
    const std::string_view piece = bytes.substr(bytes_out_, may_block_ ? PIPE_BUF : bytes.size());
    const ssize_t size = write(STDOUT_FILENO, piece.data(), piece.size());
    if (size < 0 && errno == EAGAIN) return false;
    if (const int error = errno; size < 0) {
      drop_all();
      throw system_failure("write a result to standard output", error);
    }
    bytes_out_ += static_cast<std::size_t>(size);
    stalled_since_ = kNever;
  }
  bytes_out_ = 0;
  return true;
}

void Outlet::watch(Events& events) const {
  if (parcels_.empty()) return;
  if (queue_ != nullptr) {
    events.watch(queue_->descriptor(SHMQ_WRITABLE));
  } else {
    events.watch(STDOUT_FILENO, POLLOUT);
  }
}

}  // namespace qtool
