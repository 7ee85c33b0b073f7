// What the tests of deaths, pauses and hostile surroundings share.
#pragma once

#include <functional>
#include <shmq/shmq.hpp>
#include <string>
#include <vector>

#include "queues/segment/mapped_queue.hpp"
#include "tests/support/algorithms.hpp"
#include "tests/support/child.hpp"

namespace shmq::test {

using namespace std::chrono_literals;
using Texts = std::vector<std::string>;

inline constexpr const char* kName = "q";

// The segment's insides. It is not a peer.
queues::MappedQueue map_queue();

// Returns once a new peer has done `act`. It then waits to be killed, with all that it has taken.
Child peer_that_has(const std::function<void(shmq_queue*)>& act);
// Acquires a message and keeps it. Throws if none comes.
void take(shmq_queue* queue);

// Stops a running child again and again, until `is_caught` holds while it is stopped.
[[nodiscard]] bool stop_when(const Child& child, const std::function<bool()>& is_caught);

// A peer that does nothing but rebuild the queue, stopped in the midst of doing so.
Child stopped_keeper();

// Passes `each` numbered messages from every producer, and expects each to arrive once. Every
// process calls `prepare` with its number, the producers' first, before it opens the queue.
void expect_stream(int producers, int consumers, int each,
                   const std::function<void(int)>& prepare = {});

// Waits for `count` messages, and acks them. A redelivery has a '*' after its text.
Texts receive_marked(Queue& queue, std::size_t count);

// After a recovery the queue is empty, nothing has leaked, and it takes exactly its capacity.
void expect_whole(Queue& queue);

class EveryQueue : public EveryAlgorithm {
 protected:
  static Queue create(std::uint64_t capacity = 8, std::uint32_t max_peers = 6) {
    return Queue::create(kName, {.algorithm = algorithm(),
                                 .capacity = capacity,
                                 .max_message = 32,
                                 .max_peers = max_peers});
  }
  // From a handle that then closes, so that its role is free.
  static void send_all(const Texts& texts) {
    Queue sender = Queue::open(kName);
    for (const std::string& text : texts) ASSERT_EQ(sender.try_send(text), Status::ok);
  }
};

}  // namespace shmq::test
