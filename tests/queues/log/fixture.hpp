// What the tests of sized queues and topics share.
#pragma once

#include <gtest/gtest.h>

#include <cstring>
#include <shmq/shmq.hpp>
#include <string>
#include <vector>

#include "tests/support/child.hpp"
#include "tests/support/queue_folder.hpp"

namespace shmq::test {

using namespace std::chrono_literals;
using Texts = std::vector<std::string>;

inline constexpr std::size_t kKiB = 1024;
inline constexpr std::size_t kMiB = kKiB * kKiB;

class LogTest : public testing::Test {
 protected:
  static constexpr const char* kName = "q";

  static Queue open(const std::string& subscription = {}) {
    return Queue::open(kName, {.subscription = subscription});
  }

  // Its bytes depend on both numbers, and never look like an unwritten header.
  static std::string text_of(std::uint64_t number, std::size_t size) {
    std::string text(size, static_cast<char>(1 + (number % 255)));
    const std::size_t marked = std::min(size, sizeof(number));
    std::memcpy(text.data(), &number, marked);
    std::memcpy(text.data() + size - marked, &number, marked);
    return text;
  }

  // Returns how many it took.
  static std::uint64_t fill(Queue& queue, std::size_t size) {
    const std::string text(size, 'x');
    std::uint64_t count = 0;
    while (queue.try_send(text) == Status::ok) ++count;
    return count;
  }

  static Texts drain(Queue& queue) {
    Texts texts;
    while (auto message = queue.try_receive()) texts.emplace_back(message->text());
    return texts;
  }

  static shmq_audit expect_sound(const Queue& queue) {
    shmq_audit audit{};
    EXPECT_EQ(shmq_check(queue.handle(), &audit), SHMQ_OK) << shmq_last_error();
    return audit;
  }

  template <class Call>
  static void expect_error(const Call& call, shmq_status status, const std::string& part) {
    try {
      call();
      ADD_FAILURE() << "no error with: " << part;
    } catch (const Error& error) {
      EXPECT_EQ(error.status(), status) << error.what();
      EXPECT_NE(std::string(error.what()).find(part), std::string::npos) << error.what();
    }
  }

  static bool has_sleeper(const Queue& queue) {
    return eventually([&] { return std::ranges::any_of(queue.peers(), &shmq_peer_stats::asleep); });
  }

  QueueFolder folder;
};

}  // namespace shmq::test
