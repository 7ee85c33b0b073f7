// What the tests of send and recv share.
#pragma once

#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>

#include "tests/tools/fixture.hpp"
#include "tools/common/descriptor.hpp"

namespace shmq::test {

using ::qtool::Descriptor;
using ::qtool::require_descriptor;

class Stream : public WithFolder {
 protected:
  static void create(const char* capacity = "1024", const char* max_message = "4k") {
    output_of({"create", "q", "--capacity", capacity, "--max-message", max_message});
  }

  static Words take_messages() {
    Queue queue = Queue::open("q");
    Words messages;
    while (auto message = queue.try_receive()) messages.emplace_back(message->text());
    return messages;
  }

  // Both ends of $SHMQ_DIR/fifo.
  Descriptor open_fifo() {
    mkfifo(path("fifo").c_str(), 0600);
    return require_descriptor(open(path("fifo").c_str(), O_RDWR | O_NONBLOCK | O_CLOEXEC),
                              "open the FIFO");
  }

  static Program receive_into_fifo() {
    return Program({"bash", "-c", "exec qtool recv q > $SHMQ_DIR/fifo"});
  }

  static bool is_full(const Descriptor& fifo) {
    pollfd room{fifo.get(), POLLOUT, 0};
    return poll(&room, 1, 0) == 0;
  }

  static std::string read_available(const Descriptor& fifo) {
    std::string bytes(1 << 20, '\0');
    bytes.resize(
        static_cast<std::size_t>(std::max(read(fifo.get(), bytes.data(), bytes.size()), 0L)));
    return bytes;
  }
};

}  // namespace shmq::test
