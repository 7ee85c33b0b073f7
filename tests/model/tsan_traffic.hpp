// What the ThreadSanitizer tests send, and through which queues.
#pragma once

#include <gtest/gtest.h>

#include <algorithm>
#include <atomic>
#include <cstring>
#include <shmq/options.hpp>
#include <string>
#include <vector>

#include "tests/support/algorithms.hpp"

namespace shmq::model {

inline constexpr std::int64_t kDeadline = 60'000'000'000;

struct QueueKind {
  std::string name;
  Options options;
  std::string_view topology = "mpmc";
};

inline std::vector<QueueKind> all_kinds() {
  constexpr std::uint64_t kSize = 64 << 10;
  std::vector<QueueKind> kinds{
      {"sized", {.size = kSize}},
      {"bounded", {.size = kSize, .max_messages = 4}},
      {"growing", {.size = 16 * kSize, .grow = true}},
      {"topic", {.size = kSize, .topic = true, .history = 2}},
      {"growing_topic", {.size = 16 * kSize, .grow = true, .topic = true}},
  };
  for (const shmq_algorithm_info* info : test::all_algorithms()) {
    std::string name = info->name;
    std::ranges::replace(name, '-', '_');
    kinds.push_back(
        {name, {.algorithm = info->name, .capacity = 4, .max_message = 80}, info->topology});
  }
  for (QueueKind& kind : kinds) kind.options.max_peers = 12;
  return kinds;
}

inline std::vector<QueueKind> sized_kinds() {
  std::vector<QueueKind> kinds = all_kinds();
  std::erase_if(kinds, [](const QueueKind& kind) { return kind.options.size == 0; });
  return kinds;
}

class EveryKind : public testing::TestWithParam<QueueKind> {
 protected:
  test::QueueFolder folder;
};

#define SHMQ_FOR_KINDS(Suite, kinds)                             \
  INSTANTIATE_TEST_SUITE_P(All, Suite, testing::ValuesIn(kinds), \
                           [](const auto& instance) { return instance.param.name; })
#define SHMQ_FOR_EVERY_KIND(Suite) SHMQ_FOR_KINDS(Suite, all_kinds())

// Makes numbered messages, and counts their arrivals.
class Tally {
 public:
  using Payload = std::vector<std::uint32_t>;

  Tally(const Options& options, std::uint32_t messages)
      : is_sized_(options.size != 0), arrivals_(messages) {}

  // Every word is the number. Some of a sized queue's are too long to be copied under a lock.
  [[nodiscard]] Payload payload(std::uint32_t number) const {
    const std::size_t words = !is_sized_ ? 20 : number % 16 == 5 ? kMostWords : 1 + (number % 90);
    return Payload(words, number);  // NOLINT(modernize-return-braced-init-list): not a list
  }
  static std::size_t bytes(const Payload& payload) { return payload.size() * sizeof(payload[0]); }
  static Payload buffer() { return Payload(kMostWords); }

  std::uint32_t check(const void* data, std::size_t size) const {
    Payload seen(size / sizeof(std::uint32_t));
    std::memcpy(seen.data(), data, size);
    EXPECT_TRUE(seen == payload(seen.at(0)));
    return seen[0];
  }
  // Relaxed, so that the test orders nothing on the library's behalf.
  void count(const void* data, std::size_t size) {
    arrivals_.at(check(data, size)).fetch_add(1, std::memory_order_relaxed);
  }
  [[nodiscard]] bool has_each_once() const {
    return std::ranges::all_of(arrivals_, [](const auto& count) { return count == 1; });
  }

 private:
  static constexpr std::size_t kMostWords = 4200;

  bool is_sized_;
  std::vector<std::atomic<std::uint32_t>> arrivals_;
};

}  // namespace shmq::model
