// An owned file descriptor.
#pragma once

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <utility>

#include "shm/cancellation.hpp"

namespace shmq::shm {

class Descriptor {
 public:
  Descriptor() = default;
  // Takes the result of open() or its like, and leaves errno alone if that failed.
  explicit Descriptor(int fd) : fd_(fd) {
    // In a program that runs with a standard stream closed, its output would land in our file.
    if (fd < 0 || fd > STDERR_FILENO) return;
    fd_ = fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    close(fd);
  }
  Descriptor(Descriptor&& other) noexcept : fd_(other.release()) {}
  Descriptor& operator=(Descriptor&& other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }
  ~Descriptor() {
    if (fd_ >= 0) close(fd_);
  }

  // Unlike ::close(), it is no cancellation point, and leaves errno alone.
  static void close(int fd) noexcept {
    const NoCancel no_cancel;
    const int error = errno;
    ::close(fd);
    errno = error;
  }

  explicit operator bool() const { return fd_ >= 0; }
  [[nodiscard]] int get() const { return fd_; }
  int release() { return std::exchange(fd_, -1); }

 private:
  int fd_ = -1;
};

}  // namespace shmq::shm
