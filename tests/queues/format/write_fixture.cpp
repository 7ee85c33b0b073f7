// Adds a fixture of today's format. It never replaces one: a released segment must open as it was
// written.
#include <unistd.h>

#include <filesystem>
#include <iostream>
#include <shmq/shmq.hpp>
#include <string>

#include "tests/queues/format/fixture.hpp"
#include "tests/queues/format/sized_fixture.hpp"
#include "tests/support/child.hpp"
#include "tests/support/queue_folder.hpp"

namespace shmq::test {
namespace {

// Both end the process with what they hold.

[[noreturn]] void fill_slots(const std::string& algorithm, std::uint64_t max_message) {
  auto queue = Queue::create("q", {.algorithm = algorithm,
                                   .capacity = kFixtureCapacity,
                                   .max_message = max_message,
                                   .max_peers = 2});
  for (std::uint64_t i = 0; i < kFixtureAcked; ++i) {
    queue.send("acked");
    queue.receive()->ack();
  }
  for (const std::string_view text : kFixtureMessages) queue.send(text);
  const auto held = queue.receive();
  _exit(0);
}

[[noreturn]] void fill_sized(const std::string& kind) {
  const bool is_topic = kind == "topic";
  auto queue = Queue::create("q", {.max_peers = 4,
                                   .size = kFixtureSize,
                                   .grow = kind == "growing",
                                   .topic = is_topic,
                                   .history = is_topic ? kFixtureHistory : 0,
                                   .max_subscriptions = is_topic ? 3U : 0U,
                                   .subscription = is_topic ? "main" : ""});
  if (is_topic) queue.subscribe("lossy", true);
  std::vector<Message> held;
  for (std::uint64_t sequence = 1; sequence <= kFixtureLastSent; ++sequence) {
    queue.send(fixture_message(sequence));
    if (sequence > kFixtureLastAcked) continue;
    if (auto message = queue.receive(); sequence <= 2) held.push_back(*std::move(message));
  }
  const auto loan = queue.reserve(100);
  held.back().requeue();
  _exit(0);
}

}  // namespace
}  // namespace shmq::test

int main(int argc, char** argv) try {
  using namespace shmq::test;
  if (argc != 3 && argc != 4) {
    std::cerr << "usage: write_fixture FOLDER ALGORITHM MAX_MESSAGE\n"
                 "       write_fixture FOLDER sized|growing|topic\n";
    return 2;
  }
  const QueueFolder folder;
  Child peer([&]() -> int {
    if (argc == 3) fill_sized(argv[2]);
    fill_slots(argv[2], std::stoull(argv[3]));
  });
  if (peer.wait() != 0) throw std::runtime_error("cannot make such a queue");
  std::string name = std::string("shmq.") + argv[2];
  if (argc == 4) name.append(".").append(argv[3]);
  std::filesystem::copy_file(folder.segment("q"), argv[1] / std::filesystem::path(name));
  return 0;
} catch (const std::exception& error) {
  std::cerr << "write_fixture: " << error.what() << '\n';
  return 1;
}
