// The fixture of the suite that every algorithm must pass.
#pragma once

#include <gtest/gtest.h>

#include <chrono>
#include <shmq/shmq.hpp>
#include <string>
#include <vector>

#include "tests/support/algorithms.hpp"
#include "tests/support/child.hpp"

namespace shmq::test {

using namespace std::chrono_literals;
using Texts = std::vector<std::string>;

inline constexpr std::int64_t kDeadlineNs = std::chrono::nanoseconds(kDeadline).count();

class Conformance : public EveryAlgorithm {
 protected:
  static constexpr const char* kName = "q";

  static Queue create(std::uint64_t capacity = 8, std::uint64_t max_message = 64) {
    return Queue::create(kName, {.algorithm = algorithm(),
                                 .capacity = capacity,
                                 .max_message = max_message,
                                 .max_peers = 12});
  }
  static Queue open() { return Queue::open(kName); }

  static void send_all(Queue& queue, const Texts& texts) {
    for (const std::string& text : texts) ASSERT_EQ(queue.try_send(text), Status::ok) << text;
  }

  static Texts drain(Queue& queue) {
    Texts texts;
    while (auto message = queue.try_receive()) texts.emplace_back(message->text());
    return texts;
  }

  // Sends until the queue is full, and returns how many it took.
  static std::uint64_t fill(Queue& queue) {
    std::uint64_t count = 0;
    while (queue.try_send("filler") == Status::ok) ++count;
    return count;
  }

  // Nothing has leaked: the audit is clean, and the empty queue takes its capacity.
  static void expect_whole_and_empty(Queue& queue) {
    shmq_audit audit;
    EXPECT_EQ(shmq_check(queue.handle(), &audit), SHMQ_OK) << shmq_last_error();
    EXPECT_EQ(audit.free, audit.slots);
    const shmq_queue_stats stats = queue.stats();
    EXPECT_EQ(stats.sent, stats.acked);
    EXPECT_EQ(stats.in_flight + stats.loans, 0U);
    EXPECT_EQ(fill(queue), queue.capacity());
  }
};

}  // namespace shmq::test
