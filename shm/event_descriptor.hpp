// A flag that can be polled. The program may close its descriptors and reuse their numbers, so each
// use first checks the inode. All eventfds have the same one, so this is a pair of sockets.
#pragma once

#include <sys/types.h>

#include "shm/descriptor.hpp"

namespace shmq::shm {

class EventDescriptor {
 public:
  // It starts signalled.
  EventDescriptor();

  [[nodiscard]] int get() const { return polled_.get(); }
  // False once the program has closed either socket. Nothing can be signalled then.
  [[nodiscard]] bool is_ours() const { return polled_.is_ours() && written_.is_ours(); }
  // Makes it readable. Each call is an edge for EPOLLET.
  void signal();
  void clear();

 private:
  class Socket {
   public:
    Socket() = default;
    Socket(const Socket&) = delete;
    Socket& operator=(const Socket&) = delete;
    ~Socket();

    void adopt(Descriptor socket);
    [[nodiscard]] int get() const { return socket_.get(); }
    [[nodiscard]] bool is_ours() const;

   private:
    Descriptor socket_;
    dev_t device_ = 0;
    ino_t inode_ = 0;
  };

  Socket polled_;
  Socket written_;
};

}  // namespace shmq::shm
