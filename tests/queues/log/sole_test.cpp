// Sole ends: who gets them, and what others can do while their holder is idle, stopped or busy.
#include <atomic>
#include <csignal>

#include "tests/queues/log/fixture.hpp"

namespace shmq::test {
namespace {

class Sole : public LogTest {
 protected:
  static Queue open_sender() { return Queue::open(kName, {.sole_sender = true}); }
  static Queue open_receiver(const std::string& subscription = {}) {
    return Queue::open(kName, {.subscription = subscription, .sole_receiver = true});
  }
  static void expect_taken(auto call) {
    expect_error(call, SHMQ_ROLE_TAKEN, "a handle of process");
  }

  static Status send_by_loan(Queue& queue, const std::string& text) {
    auto loan = queue.reserve(text.size());
    if (!loan) return loan.status();
    text.copy(reinterpret_cast<char*>(loan->data()), text.size());
    return loan->commit();
  }

  // It has sent "1" to "3" and acked the first, and is then stopped outside any call.
  static Child start_idle_holder() {
    const SharedWithChildren<std::atomic<bool>> is_idle;
    Child holder([&] {
      Queue both = Queue::open(kName, {.sole_sender = true, .sole_receiver = true});
      for (const char* text : {"1", "2", "3"}) both.send(text);
      both.receive()->ack();
      *is_idle = true;
      return pause();
    });
    EXPECT_TRUE(eventually([&] { return is_idle->load(); }));
    holder.stop();
    return holder;
  }
};

TEST_F(Sole, AnEndIsOneHandlesUntilThatCloses) {
  Queue other = Queue::create(kName, {.size = kMiB});
  for (const char* text : {"1", "2", "3", "4"}) other.send(text);
  auto held = other.receive();
  {
    Queue sender = open_sender();
    Queue receiver = open_receiver();
    expect_taken(open_sender);
    expect_taken([] { open_receiver(); });
    expect_taken([&] { other.send("x"); });
    expect_taken([&] { std::ignore = other.reserve(1); });
    expect_taken([&] { std::ignore = other.try_receive(); });
    expect_taken([&] { std::ignore = other.try_poll([](MessageView) {}, 9); });
    expect_taken([&] { sender.reopen().send("x"); });
    std::size_t size = 0;
    char byte = 0;
    EXPECT_EQ(shmq_receive(other.handle(), &byte, 1, &size, 0), SHMQ_ROLE_TAKEN);
    held->ack();
    sender.send("5");
    EXPECT_EQ(receiver.receive()->text(), "2");
    const auto peers = other.peers();
    EXPECT_TRUE(peers[1].sole_sender && peers[2].sole_receiver);
    EXPECT_FALSE(peers[0].sole_sender || peers[1].sole_receiver);
  }
  other.send("6");
  EXPECT_EQ(other.receive()->deliveries(), 1U);
  EXPECT_EQ(drain(other), (Texts{"4", "5", "6"}));
  EXPECT_EQ(other.stats().recoveries, 0U);
}

TEST_F(Sole, ASleeperHearsThatItHasLostItsEnd) {
  const Queue queue = Queue::create(kName, {.size = kMiB});
  Child sleeper([] {
    shmq_message message;
    return static_cast<int>(shmq_acquire(open().handle(), &message, SHMQ_FOREVER));
  });
  ASSERT_TRUE(has_sleeper(queue));
  const Queue receiver = open_receiver();
  EXPECT_EQ(sleeper.wait(), SHMQ_ROLE_TAKEN);
}

TEST_F(Sole, AnotherSendersLoanKeepsASoleSenderOut) {
  Queue other = Queue::create(kName, {.size = kMiB});
  for (const std::size_t size : {std::size_t{8}, 100 * kKiB}) {
    Loan loan = *other.reserve(size);
    expect_taken(open_sender);
    EXPECT_EQ(loan.commit(), Status::ok);
  }
  EXPECT_EQ(open_sender().try_send("x"), Status::ok);
}

TEST_F(Sole, WhereThereAreNoneTheErrorNamesTheRemedy) {
  const auto create = [](Options options) {
    options.sole_sender = true;
    return [options] { Queue::create(kName, options); };
  };
  expect_error(create({}), SHMQ_UNSUPPORTED, "--size");
  expect_error(create({.size = kMiB, .format_version = 2}), SHMQ_UNSUPPORTED, "--format-version");
  expect_error(create({.access = SHMQ_ACCESS_READ, .size = kMiB}), SHMQ_INVALID,
               "SHMQ_ACCESS_PEER");
  expect_error([] { open(); }, SHMQ_NOT_FOUND, "");
}

TEST_F(Sole, AnIdleHolderDelaysNoCheckPeekOrShutdown) {
  Queue other = Queue::create(kName, {.size = kMiB});
  Child holder = start_idle_holder();
  EXPECT_EQ(expect_sound(other).waiting, 2U);
  int peeked = 0;
  const auto count = [](const shmq_message*, void* sum) { ++*static_cast<int*>(sum); };
  EXPECT_EQ(shmq_peek(other.handle(), 9, count, &peeked), SHMQ_OK);
  EXPECT_EQ(peeked, 2);
  EXPECT_FALSE(std::ranges::any_of(other.peers(), &shmq_peer_stats::holding_up));
  other.shutdown();
  holder.kill();
  EXPECT_EQ(other.try_receive()->deliveries(), 1U);
  EXPECT_EQ(drain(other), Texts{"3"});
  EXPECT_EQ(other.try_receive().status(), Status::shutdown);
}

TEST_F(Sole, AnEndIsFreeAsSoonAsItsHolderHasDied) {
  const Queue other = Queue::create(kName, {.size = kMiB});
  start_idle_holder().kill();
  open_sender().send("4");
  Queue heir = open_receiver();
  EXPECT_EQ(drain(heir), (Texts{"2", "3", "4"}));
  EXPECT_EQ(other.stats().redelivered, 0U);
}

TEST_F(Sole, AnIdleSenderDelaysNoRepairSubscriptionOrEndOfStream) {
  Queue topic = Queue::create(kName, {.size = kMiB, .topic = true, .subscription = "s"});
  Queue sender = open_sender();
  sender.send("1");
  Child victim([] {
    const auto held = open("s").receive();
    return raise(SIGKILL);
  });
  ASSERT_EQ(victim.wait(), 128 + SIGKILL);
  EXPECT_EQ(topic.receive(kDeadline)->deliveries(), 2U);
  topic.subscribe("late");
  sender.send("2");
  Queue late = open_receiver("late");
  EXPECT_EQ(drain(late), Texts{"2"});
  topic.shutdown();
  EXPECT_EQ(late.receive(kDeadline).status(), Status::shutdown);
  EXPECT_EQ(sender.try_send("3"), Status::shutdown);
}

TEST_F(Sole, EachSubscriptionHasItsOwnWhichGoesWithIt) {
  Queue topic = Queue::create(kName, {.size = kMiB, .topic = true, .max_subscriptions = 2});
  topic.subscribe("a");
  Queue named = open_receiver("a");
  Queue own = open_receiver();
  own.subscribe_privately();
  for (const char* text : {"1", "2", "3"}) topic.send(text);
  EXPECT_EQ(named.receive()->text(), "1");
  EXPECT_EQ(drain(own), (Texts{"1", "2", "3"}));
  topic.unsubscribe("a");
  expect_error([&] { std::ignore = named.try_receive(); }, SHMQ_REMOVED, "subscription");
  topic.subscribe("a");
  Queue next = open_receiver("a");
  named = open();
  expect_taken([] { open_receiver("a"); });
  topic.send("4");
  EXPECT_EQ(drain(next), Texts{"4"});
  expect_sound(topic);
}

TEST_F(Sole, ARefusedOpenLeavesNoSubscription) {
  Options options{.max_peers = 2, .size = kMiB, .topic = true, .sole_sender = true};
  const Queue topic = Queue::create(kName, options);
  options.subscription = "s";
  expect_taken([&] { Queue::open_or_create(kName, options); });
  const Queue second = open();
  expect_error([&] { Queue::open_or_create(kName, options); }, SHMQ_TOO_MANY_PEERS, "peer");
  EXPECT_EQ(topic.stats().subscriptions, 0U);
}

// Repairs, checks and at last a shutdown, while the sender never takes the lock for them.
TEST_F(Sole, ABusySenderLosesNoMessageToWhatOthersDo) {
  for (const bool grows : {false, true}) {
    Queue other = Queue::create(kName, {.size = kMiB, .grow = grows});
    const SharedWithChildren<std::atomic<std::uint64_t>> accepted;
    Child sender([&] {
      Queue queue = open_sender();
      for (std::uint64_t number = 1;; ++number) {
        const std::string text = text_of(number, 8 + (number % 300));
        const Status status =
            number % 3 == 0 ? send_by_loan(queue, text) : queue.send(text, forever);
        if (status != Status::ok) return static_cast<int>(status);
        *accepted = number;
      }
    });
    std::uint64_t received = 0;
    const auto visit = [&](MessageView message) {
      ++received;
      ASSERT_TRUE(message.text() == text_of(received, 8 + (received % 300))) << received;
    };
    for (int round = 0; round < 30 && !HasFailure(); ++round) {
      ASSERT_TRUE(other.poll(visit, 2000, kDeadline));
      expect_sound(other);
      // A handle that closes with a message needs a rebuild.
      shmq_message held;
      ASSERT_EQ(shmq_acquire(open().handle(), &held, SHMQ_FOREVER), SHMQ_OK);
      other.recover();
    }
    other.shutdown();
    while (!HasFailure() && other.poll(visit, 2000, kDeadline)) continue;
    EXPECT_EQ(sender.wait(), SHMQ_SHUTDOWN);
    EXPECT_EQ(received, *accepted);
    Queue::remove(kName);
  }
}

class ShortLoans : public LogTest, public testing::WithParamInterface<bool> {
 protected:
  Queue queue = Queue::create(kName, {.size = kMiB, .sole_sender = GetParam()});
};

TEST_P(ShortLoans, OverlapWithOtherCallsAndAreCountedOnlyWhileOpen) {
  queue.send("1");
  Loan first = *queue.reserve(1);
  Loan second = *queue.reserve(1);
  queue.send("2");
  *first.data() = std::byte{'4'};
  *second.data() = std::byte{'3'};
  EXPECT_EQ(queue.stats().loans, 2U);
  EXPECT_EQ(expect_sound(queue).loaned, 2U);
  EXPECT_EQ(second.commit(), Status::ok);
  EXPECT_EQ(first.commit(), Status::ok);
  queue.reserve(1)->cancel();
  EXPECT_EQ(queue.stats().loans + queue.peers()[0].loans + expect_sound(queue).loaned, 0U);
  EXPECT_EQ(drain(queue), (Texts{"1", "2", "3", "4"}));
  for (int i = 0; i < 2; ++i) EXPECT_EQ(queue.try_send(std::string(kMiB / 2, 'x')), Status::ok);
}

TEST_P(ShortLoans, CommitOnceEvenIntoAFullQueue) {
  queue.send("x");
  shmq_loan loan;
  ASSERT_EQ(shmq_reserve(queue.handle(), 8, &loan, 0), SHMQ_OK);
  shmq_loan stale = loan;
  ASSERT_EQ(shmq_commit(queue.handle(), &loan, 8), SHMQ_OK);
  ASSERT_EQ(shmq_reserve(queue.handle(), 8, &loan, 0), SHMQ_OK);
  EXPECT_EQ(shmq_commit(queue.handle(), &stale, 8), SHMQ_INVALID);
  EXPECT_EQ(shmq_commit(queue.handle(), &loan, 9), SHMQ_TOO_LARGE);
  std::memcpy(loan.data, "the last", 8);
  const std::uint64_t filled = fill(queue, 8);
  EXPECT_EQ(shmq_commit(queue.handle(), &loan, 8), SHMQ_OK);
  const Texts texts = drain(queue);
  EXPECT_EQ(texts.size(), filled + 3);
  EXPECT_EQ(texts.back(), "the last");
}

INSTANTIATE_TEST_SUITE_P(SoleOrNot, ShortLoans, testing::Bool());

}  // namespace
}  // namespace shmq::test
