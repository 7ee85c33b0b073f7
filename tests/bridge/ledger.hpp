// Numbered messages go in at one queue, and what comes out of the others is written down.
#pragma once

#include <gtest/gtest.h>

#include <array>
#include <atomic>
#include <cstdint>
#include <string>

#include "tests/support/program.hpp"

namespace shmq::test {

class Ledger {
 public:
  // A process that sends a steady flow until stop_producing().
  Child produce(const std::string& queue);
  void stop_producing() { book_->stopping = true; }
  // A process that writes each message down, and then acks it.
  Child consume(const std::string& queue);

  [[nodiscard]] std::uint32_t sent() const { return book_->sent; }
  // Not counting repeats.
  [[nodiscard]] std::uint32_t received() const { return book_->received; }
  // Waits until some more have come through.
  [[nodiscard]] bool flows() const;

  // Whether each message has been received, and none was spoilt.
  [[nodiscard]] testing::AssertionResult balances() const;
  // Whether these are the messages sent, in order and once each.
  [[nodiscard]] testing::AssertionResult matches(const Words& messages) const;

  static constexpr std::chrono::seconds kPatience{90};

 private:
  static constexpr std::uint32_t kMost = 1 << 20;
  struct Book {
    std::atomic<bool> stopping;
    std::atomic<std::uint32_t> sent;
    std::atomic<std::uint32_t> received;
    std::atomic<std::uint32_t> spoilt;
    std::array<std::atomic<bool>, kMost> seen;
  };

  SharedWithChildren<Book> book_;
};

}  // namespace shmq::test
