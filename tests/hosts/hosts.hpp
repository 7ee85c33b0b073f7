// What the tests of the library as a guest in other programs share.
#pragma once

#include <poll.h>

#include <atomic>
#include <shmq/shmq.hpp>
#include <string>

#include "tests/support/queue_folder.hpp"
#include "tests/support/sandbox.hpp"

namespace shmq::test {

using namespace std::chrono_literals;

inline constexpr const char* kName = "q";

// The parameter is "slots" or "sized".
class EitherQueue : public testing::TestWithParam<std::string> {
 protected:
  static Options options() {
    return GetParam() == "sized" ? Options{.size = 64 << 10} : Options{.capacity = 16};
  }
  static Queue create() { return Queue::create(kName, options()); }

  QueueFolder folder;
};

#define FOR_EITHER_QUEUE(Suite)                                              \
  INSTANTIATE_TEST_SUITE_P(Either, Suite, testing::Values("slots", "sized"), \
                           [](const auto& kind) { return kind.param; })

// The text of the next message, which is acked. A redelivery has a '*' after it.
inline std::string next_marked(Queue& queue, Timeout timeout = kDeadline) {
  const auto message = queue.receive(timeout);
  if (!message) return "(none)";
  return std::string(message->text()) + (message->deliveries() > 1 ? "*" : "");
}

// Returns once a new process has a message in hand. It keeps that until it is killed.
inline Child holder_of_a_message(const std::function<Queue()>& open = [] {
  return Queue::open(kName);
}) {
  const SharedWithChildren<std::atomic<bool>> has_it;
  Child child([&] {
    Queue queue = open();
    const auto message = queue.receive();
    *has_it = true;
    return pause();
  });
  EXPECT_TRUE(eventually([&] { return has_it->load(); }));
  return child;
}

inline bool is_readable(int descriptor, std::chrono::milliseconds timeout) {
  pollfd file{descriptor, POLLIN, 0};
  return poll(&file, 1, static_cast<int>(timeout.count())) == 1 && file.revents == POLLIN;
}

inline void fill(Queue& queue) {
  while (queue.try_send("filler") == Status::ok) {
  }
}

}  // namespace shmq::test
