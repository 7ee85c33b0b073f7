// write_fixture FOLDER ALGORITHM MAX_MESSAGE adds a fixture of today's format. It never replaces
// one: a released segment must open as it was written.
#include <unistd.h>

#include <filesystem>
#include <iostream>
#include <shmq/shmq.hpp>
#include <string>

#include "tests/queues/format/fixture.hpp"
#include "tests/support/child.hpp"
#include "tests/support/queue_folder.hpp"

int main(int argc, char** argv) try {
  using namespace shmq::test;
  if (argc != 4) {
    std::cerr << "usage: write_fixture FOLDER ALGORITHM MAX_MESSAGE\n";
    return 2;
  }
  const QueueFolder folder;
  Child peer([&] {
    auto queue = shmq::Queue::create("q", {.algorithm = argv[2],
                                           .capacity = kFixtureCapacity,
                                           .max_message = std::stoull(argv[3]),
                                           .max_peers = 2});
    for (std::uint64_t i = 0; i < kFixtureAcked; ++i) {
      queue.send("acked");
      queue.receive()->ack();
    }
    for (const std::string_view text : kFixtureMessages) queue.send(text);
    const auto held = queue.receive();
    _exit(0);
    return 1;
  });
  if (peer.wait() != 0) throw std::runtime_error("cannot make such a queue");
  const std::filesystem::path name = std::string("shmq.") + argv[2] + "." + argv[3];
  std::filesystem::copy_file(folder.segment("q"), argv[1] / name);
  return 0;
} catch (const std::exception& error) {
  std::cerr << "write_fixture: " << error.what() << '\n';
  return 1;
}
