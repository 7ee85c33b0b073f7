// Polling a sized queue or topic, which goes through runs where it can.
#include <poll.h>
#include <pthread.h>
#include <sys/wait.h>

#include <atomic>
#include <csignal>
#include <random>
#include <thread>

#include "tests/queues/log/fixture.hpp"

namespace shmq::test {
namespace {

struct Kind {
  const char* name;
  Options options;
};

class Polling : public LogTest, public testing::WithParamInterface<Kind> {
 protected:
  Polling() : sender(Queue::create(kName, with_sole(false))) {}

  static Options with_sole(bool may_be_sole) {
    Options options = GetParam().options;
    options.sole_receiver = options.sole_receiver && may_be_sole;
    return options;
  }
  static Queue open_receiver() { return Queue::open(kName, with_sole(true)); }

  // Each has its number as its text.
  void send(int count) {
    for (int i = 0; i < count; ++i) sender.send(std::to_string(++sent));
  }
  // Such as "2*" for the second delivery of "2".
  static std::string label_of(const auto& message) {
    return std::string(message.text()) + std::string(message.deliveries() - 1, '*');
  }
  static Texts labels_in(Queue& queue) {
    Texts labels;
    while (auto message = queue.try_receive()) labels.push_back(label_of(*message));
    return labels;
  }
  static std::size_t poll_until(Queue& queue, std::string_view text, Verdict verdict) {
    return *queue.try_poll(
        [&](MessageView message) { return message.text() == text ? verdict : Verdict::ack; }, 99);
  }
  Texts peek() const {
    Texts texts;
    const auto visit = [](const shmq_message* message, void* all) {
      static_cast<Texts*>(all)->emplace_back(MessageView(*message).text());
    };
    EXPECT_EQ(shmq_peek(sender.handle(), 99, visit, &texts), SHMQ_OK);
    return texts;
  }
  void expect_all_acked() {
    const shmq_audit audit = expect_sound(sender);
    EXPECT_EQ(audit.held + audit.waiting, 0U);
    EXPECT_EQ(sender.stats().acked, sent);
    EXPECT_EQ(sender.stats().bytes_used, 0U);
  }

  Queue sender;
  std::uint64_t sent = 0;
};

TEST_P(Polling, WhatAStopLeavesGoesOutNextAsIfNeverTaken) {
  Queue queue = open_receiver();
  send(6);
  EXPECT_EQ(poll_until(queue, "2", Verdict::requeue_and_stop), 2U);
  EXPECT_EQ(poll_until(queue, "3", Verdict::ack_and_stop), 1U);
  EXPECT_EQ(peek(), (Texts{"4", "5", "6", "2"}));
  EXPECT_EQ(expect_sound(sender).waiting, 4U);
  const shmq_queue_stats stats = sender.stats();
  EXPECT_EQ(stats.depth, 4U);
  EXPECT_EQ(stats.in_flight + stats.redelivered, 0U);
  send(1);
  EXPECT_EQ(labels_in(queue), (Texts{"4", "5", "6", "2*", "7"}));
  EXPECT_EQ(sender.stats().redelivered, 1U);
  EXPECT_EQ(queue.peers().back().acked, 7U);
  expect_all_acked();
}

TEST_P(Polling, ADeathInAnyVisitRepeatsThatMessageAndKeepsTheOrder) {
  for (unsigned fatal = 1; fatal <= 4; ++fatal) {
    const std::uint64_t before = sent;
    send(4);
    Child victim([&] {
      unsigned visits = 0;
      const auto visit = [&](MessageView) {
        if (++visits == fatal) raise(SIGKILL);
      };
      for (Queue queue = open_receiver(); queue.poll(visit, 99);) continue;
      return 0;
    });
    ASSERT_EQ(victim.wait(), 128 + SIGKILL);
    Texts expected;
    for (std::uint64_t each = before + fatal; each <= sent; ++each) {
      expected.push_back(std::to_string(each) + (expected.empty() ? "*" : ""));
    }
    Queue heir = open_receiver();
    EXPECT_EQ(labels_in(heir), expected);
  }
  expect_all_acked();
}

TEST_P(Polling, AVisitSeesTrueReportsAndMayCallTheLibrary) {
  Queue queue = open_receiver();
  std::array<shmq_receipt, 4> receipts{};
  for (shmq_receipt& receipt : receipts) {
    ++sent;
    ASSERT_EQ(shmq_send_tracked(sender.handle(), "x", 1, &receipt, 0), SHMQ_OK);
  }
  std::size_t visits = 0;
  const auto visit = [&](MessageView) {
    for (std::size_t i = 0; i < receipts.size(); ++i) {
      bool is_acked = false;
      EXPECT_EQ(shmq_is_acked(queue.handle(), &receipts[i], &is_acked), SHMQ_OK);
      EXPECT_EQ(is_acked, i < visits);
    }
    const shmq_queue_stats stats = queue.stats();
    EXPECT_EQ(stats.in_flight, 1U);
    EXPECT_EQ(stats.bytes_used, (4 - visits) * (stats.topic ? 80 : 16));
    EXPECT_EQ(stats.depth, 4 - ++visits);
    EXPECT_EQ(peek().size(), stats.depth);
    const shmq_audit audit = expect_sound(queue);
    EXPECT_EQ(audit.held, 1U);
    EXPECT_EQ(audit.waiting, stats.depth);
  };
  while (queue.try_poll(visit, 99)) continue;
  EXPECT_EQ(visits, 4U);
  expect_all_acked();
}

TEST_P(Polling, AVisitMayHoldItsMessageOrSettleItItself) {
  Queue queue = open_receiver();
  send(5);
  struct State {
    shmq_queue* queue;
    std::vector<shmq_message> held;
  } state{queue.handle(), {}};
  const auto visit = [](const shmq_message* message, void* context) {
    auto& [handle, held] = *static_cast<State*>(context);
    shmq_message copy = *message;
    if (message->sequence == 2) {
      EXPECT_EQ(shmq_ack(handle, &copy), SHMQ_OK);
      return SHMQ_REQUEUE;
    }
    held.push_back(copy);
    return message->sequence == 4 ? SHMQ_HOLD_AND_STOP : SHMQ_HOLD;
  };
  std::size_t got = 0;
  ASSERT_EQ(shmq_poll(queue.handle(), visit, &state, 99, &got, 0), SHMQ_OK);
  EXPECT_EQ(got, 4U);
  EXPECT_EQ(sender.stats().in_flight, 3U);
  EXPECT_EQ(labels_in(queue), Texts{"5"});
  EXPECT_EQ(shmq_ack_batch(queue.handle(), state.held.data(), 3), SHMQ_OK);
  expect_all_acked();
}

TEST_P(Polling, AWrongVerdictOrAThreadsExitLosesNothing) {
  Queue queue = open_receiver();
  send(3);
  std::size_t got = 0;
  const auto wrong = [](const shmq_message*, void*) { return static_cast<shmq_verdict>(5); };
  EXPECT_EQ(shmq_poll(queue.handle(), wrong, nullptr, 99, &got, 0), SHMQ_INVALID);
  EXPECT_EQ(shmq_poll(queue.handle(), nullptr, nullptr, 99, &got, 0), SHMQ_INVALID);
  std::thread([&] {
    std::ignore = queue.try_poll([](MessageView) { pthread_exit(nullptr); }, 99);
  }).join();
  const auto hold = [](MessageView) { return SHMQ_HOLD; };
  expect_error([&] { std::ignore = queue.try_poll(hold, 99); }, SHMQ_INVALID, "receive_batch");
  EXPECT_EQ(labels_in(queue), (Texts{"1*", "2*", "3*"}));
  expect_all_acked();
}

TEST_P(Polling, AChildThatAVisitForksSettlesNothing) {
  Queue queue = open_receiver();
  send(3);
  pid_t child = -1;
  const auto visit = [&](MessageView) {
    if (child == -1) child = fork();
    if (child == 0) return Verdict::ack;
    int status = -1;
    waitpid(child, &status, 0);
    EXPECT_EQ(status, 0);
    return Verdict::requeue_and_stop;
  };
  try {
    std::ignore = queue.try_poll(visit, 99);
  } catch (const Error& error) {
    if (child == 0) _exit(error.status() == SHMQ_FORKED ? 0 : 1);
  }
  if (child == 0) _exit(2);
  EXPECT_EQ(labels_in(queue), (Texts{"2", "3", "1*"}));
}

// Against a list that does what the header says. Lengths vary, so that runs end in every way.
TEST_P(Polling, RandomCallsKeepTheOrderOfFirstDeliveries) {
  Queue queue = open_receiver();
  std::mt19937 random(7);
  std::uint64_t next_first = 1;
  std::vector<std::uint32_t> deliveries{0};
  std::vector<std::size_t> sizes{0};
  std::vector<Message> held;
  const auto check = [&](const auto& message) {
    const std::uint64_t number = message.sequence();
    EXPECT_EQ(message.deliveries(), ++deliveries.at(number));
    EXPECT_TRUE(message.text() == text_of(number, sizes[number]));
    EXPECT_TRUE(message.deliveries() > 1 || number == next_first++) << number;
  };
  const auto visit = [&](MessageView message) {
    check(message);
    return static_cast<Verdict>(random() % 8 == 0 ? random() % 4 : 0);
  };
  for (int round = 0; round < 1500 && !HasFailure(); ++round) {
    for (auto left = random() % 24; left > 0 && sender.stats().depth < 60; --left) {
      sizes.push_back(random() % 4 == 0 ? random() % 1500 : 40);
      deliveries.push_back(0);
      ASSERT_EQ(sender.try_send(text_of(++sent, sizes.back())), Status::ok);
    }
    std::ignore = queue.try_poll(visit, random() % 30);
    const std::size_t before = held.size();
    std::ignore = queue.receive_batch(held, random() % 4, no_wait);
    if (auto message = queue.try_receive()) held.push_back(*std::move(message));
    for (const Message& message : std::span(held).subspan(before)) check(message);
    std::ranges::shuffle(held, random);
    if (!held.empty() && random() % 4 == 0) {
      held.back().requeue();
      held.pop_back();
    }
    held.erase(held.begin() + (held.empty() || round % 9 == 0 ? 0 : 1), held.end());
    if (round % 50 == 0) expect_sound(sender);
    if (round % 200 != 0) continue;
    held.clear();
    queue = open();
    queue = open_receiver();
  }
  held.clear();
  while (queue.try_poll(visit, 99)) continue;
  EXPECT_EQ(next_first, sent + 1);
  expect_all_acked();
}

const std::array kKinds{
    Kind{"plain", {.size = kMiB}},
    Kind{"sole", {.size = kMiB, .sole_receiver = true}},
    Kind{"format_2", {.size = kMiB, .format_version = 2}},
    Kind{"bounded", {.size = kMiB, .max_messages = 99, .sole_receiver = true}},
    Kind{"growing", {.size = kMiB, .grow = true, .sole_receiver = true}},
    Kind{"topic", {.size = kMiB, .topic = true, .subscription = "s"}},
    Kind{"lossy",
         {.size = kMiB, .topic = true, .subscription = "s", .lossy = true, .sole_receiver = true}},
};
INSTANTIATE_TEST_SUITE_P(Log, Polling, testing::ValuesIn(kKinds),
                         [](const auto& instance) { return instance.param.name; });

class SharedPolling : public LogTest {
 protected:
  Queue queue = Queue::create(kName, {.size = kMiB});
};

TEST_F(SharedPolling, ASlowVisitKeepsOnlyMaxFromOthersWhoThenSleep) {
  for (const char* text : {"0", "1", "2", "3", "4"}) queue.send(text);
  // The first of a block comes alone.
  queue.receive()->ack();
  Queue other = open();
  const auto visit = [&](MessageView) {
    EXPECT_EQ(drain(other), Texts{"4"});
    pollfd readable{other.descriptor(SHMQ_READABLE), POLLIN, 0};
    // Long enough for a waiter to take the three for signs of damage.
    EXPECT_EQ(other.receive(800ms).status(), Status::empty);
    EXPECT_EQ(::poll(&readable, 1, 100), 0);
    return Verdict::ack_and_stop;
  };
  EXPECT_EQ(*queue.try_poll(visit, 3), 1U);
  EXPECT_EQ(queue.stats().recoveries, 0U);
  EXPECT_EQ(drain(other), (Texts{"2", "3"}));
}

TEST_F(SharedPolling, StopsThatOverlapGiveBackInOrder) {
  constexpr std::size_t kEach = 40;
  for (std::uint64_t number = 1; number <= 4 * kEach; ++number) queue.send(text_of(number, 900));
  std::array<Queue, 3> pollers{open(), open(), open()};
  const std::function<void(std::size_t)> poll_inside = [&](std::size_t depth) {
    const auto visit = [&](MessageView) {
      if (depth + 1 < pollers.size()) poll_inside(depth + 1);
      return Verdict::ack_and_stop;
    };
    EXPECT_EQ(*pollers.at(depth).try_poll(visit, kEach), 1U);
  };
  poll_inside(0);
  expect_sound(queue);
  std::vector<std::uint64_t> numbers;
  while (auto message = queue.try_receive()) numbers.push_back(message->sequence());
  EXPECT_EQ(numbers.size(), (4 * kEach) - 3);
  EXPECT_TRUE(std::ranges::is_sorted(numbers));
}

TEST_F(SharedPolling, ALossIsToldAtItsGapAndNotByWhatAStopHasLeft) {
  Queue topic = Queue::create_anonymous({.size = 64 * kKiB, .topic = true, .lossy = true});
  topic.subscribe_privately(true);
  for (int i = 0; i < 5; ++i) topic.send("x");
  topic.receive()->ack();
  const auto lap = [&](MessageView) {
    for (int i = 0; i < 2000; ++i) topic.send("x");
    return Verdict::ack_and_stop;
  };
  EXPECT_EQ(*topic.try_poll(lap, 9), 1U);
  for (std::uint64_t last = 2; auto message = topic.try_receive();) {
    ASSERT_EQ(message->missed(), message->sequence() - last - 1);
    last = message->sequence();
  }
  EXPECT_GT(topic.missed(), 0U);
}

TEST_F(SharedPolling, ThreadsOfOneHandleGetEachMessageOnce) {
  constexpr std::uint64_t kCount = 50'000;
  std::vector<std::atomic<int>> acks(kCount + 1);
  const auto visit = [&](MessageView message) {
    if (message.sequence() % 97 == 0 && message.deliveries() == 1) return Verdict::requeue;
    ++acks[message.sequence()];
    return message.sequence() % 61 == 0 ? Verdict::ack_and_stop : Verdict::ack;
  };
  {
    std::array<std::jthread, 3> threads;
    for (std::jthread& thread : threads) {
      thread = std::jthread([&] {
        while (queue.poll(visit, 50, kDeadline)) continue;
      });
    }
    for (std::uint64_t i = 0; i < kCount; ++i) queue.send("x");
    queue.shutdown();
  }
  EXPECT_EQ(std::count(acks.begin(), acks.end(), 1), kCount);
  EXPECT_EQ(expect_sound(queue).held, 0U);
}

}  // namespace
}  // namespace shmq::test
