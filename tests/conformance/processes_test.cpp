// What peers in different processes see of each other.
#include <poll.h>
#include <sys/time.h>

#include <array>
#include <atomic>
#include <csignal>
#include <cstring>

#include "tests/conformance/conformance.hpp"

namespace shmq::test {
namespace {

constexpr std::uint32_t kEach = 3000;

struct Numbered {
  std::uint32_t sender;
  std::uint32_t number;
};

// Sends by each kind of call in turn.
int send_numbers(Queue queue, std::uint32_t sender) {
  for (std::uint32_t number = 0; number < kEach;) {
    std::array<Numbered, 5> values;
    std::array<iovec, 5> batch;
    for (std::uint32_t i = 0; i < values.size(); ++i) {
      values[i] = {sender, number + i};
      batch[i] = {&values[i], sizeof(Numbered)};
    }
    if (number % 7 == 0 && number + batch.size() <= kEach) {
      number += static_cast<std::uint32_t>(*queue.send_batch(batch, kDeadline));
    } else if (number++ % 3 == 0) {
      Loan loan = *queue.reserve(sizeof(Numbered));
      std::memcpy(loan.data(), values.data(), sizeof(Numbered));
      if (loan.commit() != Status::ok) return 1;
    } else {
      queue.send({values.data(), sizeof(Numbered)});
    }
  }
  return 0;
}

using Arrivals = std::array<std::array<std::atomic<std::uint32_t>, kEach>, 4>;

// Gives 1 if a sender's messages come out of order.
int receive_numbers(Queue queue, Arrivals& arrivals, bool checks_order) {
  std::array<std::uint32_t, 4> least{};
  std::vector<Message> messages;
  for (std::size_t round = 0; queue.receive_batch(messages, 1 + (round % 4), forever) == Status::ok;
       ++round, messages.clear()) {
    for (const Message& message : messages) {
      Numbered value;
      std::memcpy(&value, message.data(), sizeof(value));
      if (checks_order && value.number < least.at(value.sender)) return 1;
      least.at(value.sender) = value.number;
      ++arrivals.at(value.sender).at(value.number);
    }
  }
  return 0;
}

bool is_readable(int descriptor, std::chrono::milliseconds timeout) {
  pollfd request{descriptor, POLLIN, 0};
  return poll(&request, 1, static_cast<int>(timeout.count())) == 1;
}

bool has_sleeper(Queue& queue) {
  const auto peers = queue.peers();
  return std::any_of(peers.begin(), peers.end(), [](auto& peer) { return peer.asleep; });
}

TEST_P(Conformance, EveryMessageArrivesOnceAndInItsSendersOrder) {
  const Queue queue = create(64, sizeof(Numbered));
  const SharedWithChildren<Arrivals> arrivals;
  const std::uint32_t sender_count = many_producers() ? 4 : 1;
  std::vector<Child> senders;
  std::vector<Child> receivers;
  senders.reserve(sender_count);
  receivers.reserve(4);
  for (int i = 0; i < (many_consumers() ? 4 : 1); ++i) {
    receivers.emplace_back([&] { return receive_numbers(open(), *arrivals, keeps_order()); });
  }
  for (std::uint32_t i = 0; i < sender_count; ++i) {
    senders.emplace_back([&] { return send_numbers(open(), i); });
  }
  for (Child& sender : senders) ASSERT_EQ(sender.wait(), 0);
  open().shutdown();
  for (Child& receiver : receivers) ASSERT_EQ(receiver.wait(), 0);
  for (std::uint32_t i = 0; i < sender_count; ++i) {
    EXPECT_EQ(std::count((*arrivals)[i].begin(), (*arrivals)[i].end(), 1U), kEach);
  }
  EXPECT_EQ(queue.stats().acked, sender_count * kEach);
}

TEST_P(Conformance, SleepersWakeForMessagesRoomAndTheEndOfTheStream) {
  Queue queue = create(1);
  Child sender([] {
    Queue own = open();
    send_all(own, {"a"});
    own.send("b");
    return own.send("c", kDeadline) == Status::shutdown ? 0 : 1;
  });
  ASSERT_TRUE(eventually([&] { return has_sleeper(queue); }));
  EXPECT_EQ(queue.receive(kDeadline)->text(), "a");
  ASSERT_TRUE(eventually([&] { return queue.stats().depth == 1; }));
  queue.shutdown();
  EXPECT_EQ(sender.wait(), 0);
  EXPECT_EQ(queue.receive(kDeadline)->text(), "b");
  EXPECT_EQ(queue.receive(kDeadline).status(), Status::shutdown);
}

TEST_P(Conformance, TimeoutsAreNotCutShortUnderAnyWaitPolicy) {
  Queue queue = create(1);
  for (const auto policy : {SHMQ_WAIT_ADAPTIVE, SHMQ_WAIT_SPIN, SHMQ_WAIT_SLEEP}) {
    queue.set_wait_policy(policy);
    const auto start = std::chrono::steady_clock::now();
    EXPECT_EQ(queue.receive(3ms).status(), Status::empty);
    send_all(queue, {"a"});
    EXPECT_EQ(queue.send("b", 3ms), Status::full);
    EXPECT_GE(std::chrono::steady_clock::now() - start, 6ms);
    EXPECT_EQ(drain(queue), Texts{"a"});
  }
}

TEST_P(Conformance, ASignalHandlerInterruptsASleep) {
  const Queue queue = create();
  Child receiver([] {
    struct sigaction action = {};
    action.sa_handler = [](int) {};
    action.sa_flags = SA_RESTART;
    sigaction(SIGALRM, &action, nullptr);
    Queue own = open();
    const itimerval every_2ms{{0, 2000}, {0, 2000}};
    setitimer(ITIMER_REAL, &every_2ms, nullptr);
    return own.receive(forever).status() == Status::interrupted ? 0 : 1;
  });
  EXPECT_EQ(receiver.wait(), 0);
}

TEST_P(Conformance, ASleeperLearnsThatTheQueueIsRemoved) {
  Queue queue = create();
  Child receiver([] {
    shmq_message message;
    return shmq_acquire(open().handle(), &message, SHMQ_FOREVER);
  });
  ASSERT_TRUE(eventually([&] { return has_sleeper(queue); }));
  Queue::remove(kName);
  EXPECT_EQ(receiver.wait(), SHMQ_REMOVED);
  EXPECT_EQ(shmq_send(queue.handle(), "a", 1, 0), SHMQ_REMOVED);
}

TEST_P(Conformance, AWaiterGetsWhatADeadPeerHad) {
  Queue queue = create();
  Child victim([] {
    Queue own = open();
    send_all(own, {"a", "b"});
    const auto message = own.try_receive();
    const auto loan = own.try_reserve(1);
    return pause();
  });
  ASSERT_TRUE(eventually([&] { return queue.stats().loans == 1; }));
  victim.kill();
  Texts texts;
  for (int i = 0; i < 2; ++i) {
    const auto message = queue.receive(kDeadline);
    EXPECT_EQ(message->deliveries(), message->text() == "a" ? 2U : 1U);
    texts.emplace_back(message->text());
  }
  EXPECT_NE(texts[0], texts[1]);
  expect_whole_and_empty(queue);
}

TEST_P(Conformance, ADescriptorIsReadyWhenACallIsWorthTryingAndQuietOtherwise) {
  Queue queue = create(2);
  const int readable = queue.descriptor(SHMQ_READABLE);
  const int writable = queue.descriptor(SHMQ_WRITABLE);
  EXPECT_FALSE(is_readable(readable, 0ms));
  for (int round = 0; round < 3; ++round) {
    EXPECT_TRUE(is_readable(writable, kDeadline));
    EXPECT_EQ(fill(queue), 2U);
    EXPECT_FALSE(is_readable(writable, 1ms));
    EXPECT_TRUE(is_readable(readable, kDeadline));
    EXPECT_EQ(drain(queue).size(), 2U);
    EXPECT_FALSE(is_readable(readable, 1ms));
  }
  queue.shutdown();
  EXPECT_TRUE(is_readable(readable, kDeadline));
  EXPECT_EQ(queue.try_receive().status(), Status::shutdown);
}

TEST_P(Conformance, AWritableDescriptorGoesByTheRoomThatItsOwnHandleHas) {
  if (!many_producers()) GTEST_SKIP() << "it has one producer";
  Queue queue = create(2);
  ASSERT_EQ(fill(queue), 2U);
  EXPECT_FALSE(is_readable(queue.descriptor(SHMQ_WRITABLE), 100ms));
  Queue other = open();
  const bool is_ready = is_readable(other.descriptor(SHMQ_WRITABLE), 0ms);
  EXPECT_EQ(is_ready, other.try_send("x") == Status::ok);
}

}  // namespace
}  // namespace shmq::test
