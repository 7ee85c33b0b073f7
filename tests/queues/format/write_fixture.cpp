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

void die_in_visit(const std::string& subscription) {
  Child peer([&] {
    Queue queue = Queue::open("q", {.subscription = subscription});
    (void)queue.try_poll([](const MessageView&) { _exit(0); }, 99);
    return 1;
  });
  if (peer.wait() != 0) throw std::runtime_error("the second peer got no message");
}

[[noreturn]] void fill_sized(const std::string& kind) {
  const bool is_topic = kind == "topic";
  std::string subscription = is_topic ? "main" : "";
  auto queue = Queue::create("q", {.max_peers = 4,
                                   .size = kFixtureSize,
                                   .grow = kind == "growing",
                                   .topic = is_topic,
                                   .history = is_topic ? kFixtureHistory : 0,
                                   .max_subscriptions = is_topic ? 3U : 0U,
                                   .subscription = subscription,
                                   .sole_sender = true});
  if (is_topic) queue.subscribe("lossy", true);
  std::vector<Message> held;
  for (std::uint64_t sequence = 1; sequence <= kFixtureLastSent; ++sequence) {
    queue.send(fixture_message(sequence));
    if (auto message = queue.receive(); sequence <= 2) held.push_back(*std::move(message));
  }
  const auto loan = queue.reserve(100);
  for (auto sequence = kFixtureFirstOfRuns; sequence <= kFixtureLastOfRuns; ++sequence) {
    queue.send(fixture_message(sequence));
  }
  // The other peer comes while this poll has its claim, or it would get the unseen messages.
  const auto visit = [](const shmq_message* message, void* name) {
    if (message->sequence == kFixtureFirstOfRuns) return SHMQ_ACK;
    die_in_visit(*static_cast<const std::string*>(name));
    return SHMQ_HOLD_AND_STOP;
  };
  std::size_t got = 0;
  require_ok(shmq_poll(queue.handle(), visit, &subscription, kFixtureClaim, &got, 0));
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
