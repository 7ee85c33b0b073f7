// What each thread saw of a queue, and whether a sequential queue could have shown the same.
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <vector>

#include "tests/model/scheduler.hpp"

namespace shmq::model {

inline constexpr std::uint32_t kMostCapacity = 4;

enum class Order : std::uint8_t {
  fifo,
  fifo_per_sender,  // a ring for each sender; a receive takes the front of any
  lifo,
  counted_bag,  // any order, and empty when every counted send has been claimed
};

enum class Action : std::uint8_t {
  send,
  receive,
  empty,
  full,
  // In-place rings. A loan hides what is behind it, and a cell that is not free bars the senders.
  reserve,
  commit,
  cancel,
  acquire,
  ack,
  // Order::counted_bag: the last step of a send, and the first of a receive.
  count,
  claim,
};

struct Event {
  Action action;
  std::uint16_t value;
  Interval when;
};

// The events of each thread, in its own order. A batch is one event for each message, all with the
// interval of the call: its messages keep their order, but others may come between them.
using History = std::array<std::vector<Event>, kMostThreads>;

bool is_linearizable(const History& history, Order order, std::uint32_t capacity);

std::string describe(const History& history);

}  // namespace shmq::model
