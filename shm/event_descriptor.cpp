#include "shm/event_descriptor.hpp"

#include <sys/socket.h>
#include <sys/stat.h>

#include <array>
#include <cerrno>
#include <utility>

#include "shm/cancellation.hpp"
#include "shm/failure.hpp"

namespace shmq::shm {

EventDescriptor::EventDescriptor() {
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0, ends.data()) != 0) {
    fail_system("making a descriptor", errno);
  }
  Descriptor polled(ends[0]);
  Descriptor written(ends[1]);
  if (!polled || !written) fail_system("making a descriptor", EMFILE);
  polled_.adopt(std::move(polled));
  written_.adopt(std::move(written));
  signal();
}

void EventDescriptor::signal() {
  const NoCancel no_cancel;
  if (written_.is_ours()) send(written_.get(), "", 1, MSG_DONTWAIT | MSG_NOSIGNAL);
}

void EventDescriptor::clear() {
  const NoCancel no_cancel;
  std::array<char, 64> signals;
  while (polled_.is_ours() &&
         recv(polled_.get(), signals.data(), signals.size(), MSG_DONTWAIT) == std::ssize(signals)) {
  }
}

EventDescriptor::Socket::~Socket() {
  if (!is_ours()) socket_.release();
}

void EventDescriptor::Socket::adopt(Descriptor socket) {
  struct stat file;
  if (fstat(socket.get(), &file) != 0) fail_system("examining a descriptor", errno);
  socket_ = std::move(socket);
  device_ = file.st_dev;
  inode_ = file.st_ino;
}

bool EventDescriptor::Socket::is_ours() const {
  struct stat file;
  return socket_ && fstat(get(), &file) == 0 && file.st_dev == device_ && file.st_ino == inode_;
}

}  // namespace shmq::shm
