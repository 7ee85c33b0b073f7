// What each call does, seen from one process.
#include <array>
#include <cstring>
#include <deque>
#include <random>
#include <set>
#include <stdexcept>

#include "tests/conformance/conformance.hpp"

namespace shmq::test {
namespace {

TEST_P(Conformance, MessagesOfEveryLengthArriveWholeAndAligned) {
  for (const std::size_t max_message : {1U, 48U, 49U, 256U, 40'000U}) {
    Queue queue = create(4, max_message);
    std::vector<char> buffer(max_message);
    for (std::size_t size = 0; size <= max_message; size += size < 130 ? 1 : 3987) {
      std::string text(size, '\0');
      for (std::size_t i = 0; i < size; ++i) text[i] = static_cast<char>((i * 7) + size);
      send_all(queue, {text, text});
      std::size_t got = 99;
      ASSERT_EQ(shmq_receive(queue.handle(), buffer.data(), max_message, &got, 0), SHMQ_OK);
      EXPECT_EQ(std::string(buffer.data(), got), text);
      const auto message = queue.try_receive();
      EXPECT_EQ(message->text(), text);
      EXPECT_EQ(reinterpret_cast<std::uintptr_t>(message->data()) % 16, 0U);
    }
    Queue::remove(kName);
  }
}

TEST_P(Conformance, HoldsExactlyItsCapacityRoundedUp) {
  for (const auto& [asked, holds] : {std::pair{1U, 1U}, {2U, 2U}, {5U, 8U}, {1000U, 1024U}}) {
    Queue queue = create(asked);
    for (int cycle = 0; cycle < 3; ++cycle) {
      EXPECT_EQ(fill(queue), holds);
      EXPECT_EQ(queue.stats().depth, holds);
      EXPECT_EQ(drain(queue).size(), holds);
    }
    Queue::remove(kName);
  }
}

TEST_P(Conformance, RefusesWhatIsTooLargeAndConsumesNothing) {
  Queue queue = create(4, 16);
  std::array<char, 17> bytes{};
  shmq_loan loan;
  std::size_t size = 0;
  send_all(queue, {"kept"});
  EXPECT_EQ(shmq_send(queue.handle(), bytes.data(), 17, 0), SHMQ_TOO_LARGE);
  EXPECT_EQ(shmq_reserve(queue.handle(), 17, &loan, 0), SHMQ_TOO_LARGE);
  EXPECT_EQ(shmq_receive(queue.handle(), bytes.data(), 15, &size, 0), SHMQ_TOO_LARGE);
  ASSERT_EQ(shmq_reserve(queue.handle(), 4, &loan, 0), SHMQ_OK);
  EXPECT_EQ(shmq_commit(queue.handle(), &loan, 5), SHMQ_TOO_LARGE);
  EXPECT_EQ(shmq_cancel(queue.handle(), &loan), SHMQ_OK);
  EXPECT_EQ(drain(queue), Texts{"kept"});
  expect_whole_and_empty(queue);
}

TEST_P(Conformance, OnlyCommittedLoansShow) {
  Queue queue = create();
  Loan cancelled = *queue.try_reserve(8);
  Loan committed = *queue.try_reserve(8);
  std::memcpy(committed.data(), "abcdefgh", 8);
  EXPECT_EQ(queue.stats().loans, 2U);
  EXPECT_EQ(queue.try_receive().status(), Status::empty);
  cancelled.cancel();
  EXPECT_EQ(committed.commit(3), Status::ok);
  EXPECT_EQ(drain(queue), Texts{"abc"});
  expect_whole_and_empty(queue);
}

TEST_P(Conformance, CancelledLoansCanLapTheReceiver) {
  Queue queue = create(4);
  for (int i = 0; i < 23; ++i) queue.try_reserve(1)->cancel();
  send_all(queue, {"a", "b"});
  EXPECT_EQ(drain(queue), (Texts{"a", "b"}));
  expect_whole_and_empty(queue);
}

TEST_P(Conformance, ASecondAckIsAnErrorThatHarmsNothing) {
  Queue queue = create(1);
  shmq_queue* handle = queue.handle();
  send_all(queue, {"first"});
  shmq_message message;
  ASSERT_EQ(shmq_acquire(handle, &message, 0), SHMQ_OK);
  shmq_message stale = message;
  EXPECT_EQ(shmq_ack(open().handle(), &message), SHMQ_INVALID);
  EXPECT_EQ(shmq_ack(handle, &message), SHMQ_OK);
  EXPECT_EQ(shmq_ack(handle, &message), SHMQ_INVALID);

  // The same slot now has another message.
  send_all(queue, {"second"});
  ASSERT_EQ(shmq_acquire(handle, &message, 0), SHMQ_OK);
  EXPECT_EQ(shmq_ack(handle, &stale), SHMQ_INVALID);
  EXPECT_EQ(shmq_requeue(handle, &stale), SHMQ_INVALID);
  std::array twice{message, message};
  EXPECT_EQ(shmq_ack_batch(handle, twice.data(), twice.size()), SHMQ_INVALID);
  EXPECT_EQ(queue.stats().acked, 2U);
  expect_whole_and_empty(queue);
}

TEST_P(Conformance, EachRequeueRaisesDeliveries) {
  Queue queue = create();
  send_all(queue, {"again"});
  for (std::uint32_t deliveries = 1; deliveries <= 20; ++deliveries) {
    auto message = queue.try_receive();
    EXPECT_EQ(message->deliveries(), deliveries);
    message->requeue();
  }
  EXPECT_EQ(queue.stats().redelivered, 19U);
  EXPECT_EQ(drain(queue), Texts{"again"});
  expect_whole_and_empty(queue);
}

TEST_P(Conformance, ClosingPutsMessagesBackInFrontAndCancelsLoans) {
  Queue queue = create();
  shmq_queue* leaver = nullptr;
  ASSERT_EQ(shmq_open(kName, &leaver), SHMQ_OK);
  for (const char* text : {"0", "1", "2", "3", "4", "5"}) {
    ASSERT_EQ(shmq_send(leaver, text, 1, 0), SHMQ_OK);
  }
  std::array<shmq_message, 6> messages;
  std::size_t got = 0;
  ASSERT_EQ(shmq_acquire_batch(leaver, messages.data(), 6, &got, 0), SHMQ_OK);
  ASSERT_EQ(shmq_ack_batch(leaver, messages.data(), got), SHMQ_OK);
  // These lie across the wrap.
  for (const char* text : {"a", "b", "c", "d", "e"}) {
    ASSERT_EQ(shmq_send(leaver, text, 1, 0), SHMQ_OK);
  }
  shmq_loan loan;
  ASSERT_EQ(shmq_reserve(leaver, 1, &loan, 0), SHMQ_OK);
  ASSERT_EQ(shmq_acquire_batch(leaver, messages.data(), 4, &got, 0), SHMQ_OK);
  shmq_close(leaver);

  EXPECT_EQ(queue.stats().peers + queue.stats().dead_peers, 1U);
  for (const std::string text : {"a", "b", "c", "d", "e"}) {
    const auto message = queue.try_receive();
    EXPECT_EQ(message->text(), text);
    EXPECT_EQ(message->deliveries(), text == "e" ? 1U : 2U);
  }
  expect_whole_and_empty(queue);
}

TEST_P(Conformance, ABatchMovesWhatFitsAndStopsBeforeAnOversizeMessage) {
  Queue queue = create(128, 20'000);
  Texts texts;
  for (int i = 0; i < 200; ++i) texts.push_back(std::to_string(i));
  texts[70] = std::string(20'000, 'x');
  texts[71] = "";
  texts[100] = std::string(20'001, 'x');
  std::vector<iovec> batch;
  for (std::string& text : texts) batch.push_back({text.data(), text.size()});

  std::size_t sent = 0;
  EXPECT_EQ(*queue.send_batch(batch, no_wait), 100U);
  EXPECT_EQ(shmq_send_batch(queue.handle(), &batch[100], 100, &sent, 0), SHMQ_TOO_LARGE);
  EXPECT_EQ(*queue.send_batch(std::span(batch).subspan(101), forever), 28U);
  EXPECT_EQ(queue.send_batch(batch, no_wait).status(), Status::full);

  std::vector<shmq_message> messages(200);
  std::size_t got = 0;
  ASSERT_EQ(shmq_acquire_batch(queue.handle(), messages.data(), 200, &got, SHMQ_FOREVER), SHMQ_OK);
  ASSERT_EQ(got, 128U);
  for (std::size_t i = 0; i < got; ++i) {
    EXPECT_EQ(std::string(static_cast<const char*>(messages[i].data), messages[i].size),
              texts[i < 100 ? i : i + 1]);
  }
  EXPECT_EQ(shmq_ack_batch(queue.handle(), messages.data(), got), SHMQ_OK);
  expect_whole_and_empty(queue);
}

TEST_P(Conformance, ABatchTakesWhatIsThereFromEverySenderAndPastCancelledLoans) {
  Queue queue = create();
  std::vector<Queue> senders;
  for (int nth = 0; nth < 2; ++nth) {
    if (many_producers() || senders.empty()) senders.push_back(open());
    senders.back().send("before");
    senders.back().reserve(1)->cancel();
    senders.back().send("after");
  }
  std::vector<Message> messages;
  EXPECT_EQ(queue.receive_batch(messages, 8, no_wait), Status::ok);
  EXPECT_EQ(messages.size(), 4U);
}

TEST_P(Conformance, ARequeuedMessageGoesToTheBackOrInPlaceToTheFront) {
  Queue queue = create();
  send_all(queue, {"a", "b"});
  queue.receive()->requeue();
  EXPECT_EQ(drain(queue), (GetParam()->in_place ? Texts{"a", "b"} : Texts{"b", "a"}));
}

TEST_P(Conformance, TheStreamEndsOnlyWhenEveryMessageIsAcked) {
  Queue queue = create();
  send_all(queue, {"a", "b"});
  Loan late = *queue.try_reserve(1);
  queue.shutdown();
  EXPECT_EQ(queue.try_send("c"), Status::shutdown);
  EXPECT_EQ(queue.try_reserve(1).status(), Status::shutdown);
  EXPECT_EQ(late.commit(), Status::shutdown);
  Message first = *queue.try_receive();
  queue.try_receive()->ack();
  EXPECT_EQ(queue.try_receive().status(), Status::empty);
  first.requeue();
  EXPECT_EQ(drain(queue), Texts{"a"});
  EXPECT_EQ(queue.receive().status(), Status::shutdown);
  EXPECT_EQ(queue.stats().loans, 0U);
}

TEST_P(Conformance, PeekShowsWaitingMessagesAndTakesNone) {
  Queue queue = create();
  send_all(queue, {"held", "a", "", "c"});
  const auto held = queue.try_receive();
  Texts seen;
  const auto note = [](const shmq_message* message, void* texts) {
    static_cast<Texts*>(texts)->emplace_back(static_cast<const char*>(message->data),
                                             message->size);
  };
  ASSERT_EQ(shmq_peek(queue.handle(), 2, note, &seen), SHMQ_OK);
  EXPECT_EQ(seen, (Texts{"a", ""}));
  shmq_audit audit;
  ASSERT_EQ(shmq_check(queue.handle(), &audit), SHMQ_OK);
  EXPECT_EQ(audit.waiting, 3U);
  EXPECT_EQ(audit.held, 1U);
  EXPECT_EQ(drain(queue), (Texts{"a", "", "c"}));
}

TEST_P(Conformance, ARoleHasOneLiveHolder) {
  Queue queue = create();
  shmq_message message;
  {
    Queue first = open();
    send_all(first, {"a", "b"});
    first.try_receive()->ack();
    EXPECT_EQ(shmq_send(queue.handle(), "c", 1, 0), many_producers() ? SHMQ_OK : SHMQ_ROLE_TAKEN);
    if (!many_consumers()) {
      EXPECT_EQ(shmq_acquire(queue.handle(), &message, 0), SHMQ_ROLE_TAKEN);
    }
  }
  send_all(queue, {"d"});
  EXPECT_EQ(drain(queue).size(), many_producers() ? 3U : 2U);
}

TEST_P(Conformance, RandomCallsAgreeWithAModel) {
  Queue queue = create(16);
  std::mt19937 random(20261221);
  std::deque<std::string> fresh;
  std::multiset<std::string> returned;
  std::vector<Message> held;
  for (int step = 0; step < 5000; ++step) {
    const auto choice = random() % 8;
    const std::size_t stored = fresh.size() + returned.size() + held.size();
    if (choice < 3) {
      const std::string text = std::to_string(step);
      const bool is_sent = queue.try_send(text) == Status::ok;
      // In place, one message that is out of order can block the ring.
      if (!GetParam()->in_place || stored == fresh.size()) {
        ASSERT_EQ(is_sent, stored < 16) << step;
      }
      if (is_sent) fresh.push_back(text);
    } else if (choice < 5) {
      const std::size_t before = held.size();
      const Status status = queue.receive_batch(held, 1 + (random() % 3), no_wait);
      ASSERT_EQ(status == Status::empty, fresh.empty() && returned.empty()) << step;
      for (const Message& message : std::span(held).subspan(before)) {
        if (message.deliveries() > 1) {
          ASSERT_EQ(returned.erase(std::string(message.text())), 1U) << step;
          continue;
        }
        ASSERT_EQ(message.text(), fresh.front()) << step;
        fresh.pop_front();
      }
    } else if (!held.empty()) {
      std::swap(held[random() % held.size()], held.back());
      if (choice == 5) {
        returned.emplace(held.back().text());
        held.back().requeue();
      }
      held.pop_back();
    }
  }
  held.clear();
  EXPECT_EQ(drain(queue).size(), fresh.size() + returned.size());
  expect_whole_and_empty(queue);
}

SHMQ_FOR_EVERY_ALGORITHM(Conformance);

}  // namespace
}  // namespace shmq::test
