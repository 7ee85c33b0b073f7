#include "tests/bridge/ledger.hpp"

#include <charconv>
#include <shmq/queue.hpp>
#include <thread>

namespace shmq::test {
namespace {

std::string message_number(std::uint32_t number) {
  const std::size_t padding = number % 101 == 0 ? 20'000 : number % 200;
  return std::to_string(number) + ' ' + std::string(padding, static_cast<char>(number));
}

}  // namespace

Child Ledger::produce(const std::string& queue) {
  return Child([&] {
    Queue opened = Queue::open(queue);
    for (; !book_->stopping && book_->sent < kMost; ++book_->sent) {
      opened.send(message_number(book_->sent));
      if (book_->sent % 20 == 0) std::this_thread::sleep_for(std::chrono::milliseconds(10));
    }
    return 0;
  });
}

Child Ledger::consume(const std::string& queue) {
  return Child([&] {
    Queue opened = Queue::open(queue);
    while (const auto message = opened.receive()) {
      const std::string_view text = message->text();
      std::uint32_t number = kMost;
      std::from_chars(text.begin(), text.end(), number);
      if (number >= kMost || text != message_number(number)) {
        ++book_->spoilt;
      } else if (!book_->seen[number].exchange(true)) {
        ++book_->received;
      }
    }
    return 0;
  });
}

bool Ledger::flows() const {
  const std::uint32_t goal = received() + 100;
  return eventually([&] { return received() >= goal; }, kPatience);
}

testing::AssertionResult Ledger::balances() const {
  if (book_->spoilt > 0) return testing::AssertionFailure() << book_->spoilt << " are spoilt";
  if (sent() == 0) return testing::AssertionFailure() << "none was sent";
  for (std::uint32_t number = 0; number < sent(); ++number) {
    if (book_->seen[number]) continue;
    return testing::AssertionFailure()
           << sent() - received() << " of " << sent() << " are lost, from number " << number;
  }
  return testing::AssertionSuccess();
}

testing::AssertionResult Ledger::matches(const Words& messages) const {
  for (std::uint32_t place = 0; place < messages.size(); ++place) {
    if (messages[place] == message_number(place)) continue;
    return testing::AssertionFailure() << "place " << place << " has number "
                                       << messages[place].substr(0, messages[place].find(' '));
  }
  if (messages.size() == sent()) return testing::AssertionSuccess();
  return testing::AssertionFailure() << messages.size() << " are there, of " << sent();
}

}  // namespace shmq::test
