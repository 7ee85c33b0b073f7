// Subscriptions: named, private and lossy.
#include <atomic>
#include <csignal>
#include <thread>

#include "queues/segment/mapped_queue.hpp"
#include "tests/queues/log/fixture.hpp"

namespace shmq::test {
namespace {

class Topic : public LogTest {
 protected:
  static Queue create(std::uint64_t history = 0, std::uint32_t max_subscriptions = 0) {
    return Queue::create(kName, {.size = 128 * kKiB,
                                 .topic = true,
                                 .history = history,
                                 .max_subscriptions = max_subscriptions});
  }
};

TEST_F(Topic, EachSubscriptionGetsWhatIsSentAfterItBeganAndItsConsumersShareThat) {
  Queue topic = create();
  topic.send("unheard");
  topic.subscribe("pool");
  topic.send("a");
  Queue lone = open();
  EXPECT_EQ(lone.try_receive().status(), Status::empty);
  topic.send("b");
  topic.send("c");

  Queue first = open("pool");
  Queue second = open("/pool");
  auto a = first.receive();
  EXPECT_EQ(second.receive()->text(), "b");
  a->requeue();
  EXPECT_EQ(drain(second), (Texts{"c", "a"}));
  EXPECT_EQ(drain(lone), (Texts{"b", "c"}));
  const auto all = topic.subscriptions();
  ASSERT_EQ(all.size(), 2U);
  EXPECT_STREQ(all[0].name, "pool");
  EXPECT_EQ(all[0].consumers, 2U);
  EXPECT_EQ(all[1].pid, getpid());
  expect_sound(topic);
}

TEST_F(Topic, ThePayloadIsStoredOnce) {
  Queue topic = create();
  topic.subscribe_privately();
  topic.subscribe("other");
  auto loan = topic.reserve(60'000);
  const std::byte* written = loan->data();
  ASSERT_EQ(loan->commit(), Status::ok);
  EXPECT_EQ(topic.receive()->data(), written);
  EXPECT_EQ(open("other").receive()->size(), 60'000U);
}

TEST_F(Topic, ALateJoinerGetsTheHistoryAsFarAsRoomHasLetItStay) {
  Queue topic = create(3);
  for (std::uint64_t i = 1; i <= 5000; ++i)
    ASSERT_EQ(topic.try_send(std::to_string(i)), Status::ok);
  Queue late = open();
  EXPECT_EQ(drain(late), (Texts{"4998", "4999", "5000"}));
  for (std::uint64_t i = 0; i < 3; ++i) {
    topic.send(text_of(i, 60'000));
    drain(late);
  }
  Queue later = open();
  const Texts kept = drain(later);
  ASSERT_GE(kept.size(), 1U);
  EXPECT_TRUE(kept.back() == text_of(2, 60'000));
  EXPECT_EQ(later.missed(), 0U);
}

TEST_F(Topic, SendersWaitForTheSlowestAndNameIt) {
  Queue topic = create();
  topic.subscribe("quick");
  topic.subscribe("slow");
  Queue quick = open("quick");
  const std::uint64_t count = fill(topic, 100);
  EXPECT_EQ(drain(quick).size(), count);
  EXPECT_EQ(topic.send(std::string(100, 'x'), 1ms), Status::full);
  EXPECT_NE(std::string(shmq_last_error()).find("\"slow\""), std::string::npos);
  const auto all = topic.subscriptions();
  EXPECT_FALSE(all.at(0).holding_up);
  EXPECT_TRUE(all.at(1).holding_up);
  EXPECT_EQ(all.at(1).depth, count);

  Queue slow = open("slow");
  auto in_hand = slow.receive();
  Child sender([] { return open().send(std::string(9000, 'x'), kDeadline) == Status::ok ? 0 : 1; });
  ASSERT_TRUE(has_sleeper(topic));
  topic.unsubscribe("slow");
  EXPECT_EQ(sender.wait(), 0);
  EXPECT_EQ(in_hand->text(), std::string(100, 'x'));
  in_hand->ack();
  // Another of that name is not the one that the handle had.
  topic.subscribe("slow");
  expect_error([&] { (void)slow.try_receive(); }, SHMQ_REMOVED, "has been removed");
  expect_sound(topic);
}

TEST_F(Topic, ALossySubscriptionIsToldExactlyWhatItLostAndKeepsWhatItHolds) {
  Queue topic = create();
  topic.subscribe("viewer", true);
  Queue viewer = open("viewer");
  topic.send(text_of(1, 500));
  topic.send(text_of(2, 500));
  const auto in_hand = viewer.receive();
  viewer.receive()->requeue();
  constexpr std::uint64_t kSent = 3000;
  for (std::uint64_t i = 3; i <= kSent; ++i) ASSERT_EQ(topic.try_send(text_of(i, 500)), Status::ok);
  EXPECT_TRUE(in_hand->text() == text_of(1, 500));
  const shmq_subscription_stats before = topic.subscriptions().at(0);
  EXPECT_EQ(before.missed + before.depth + before.in_flight, kSent);
  EXPECT_GT(before.depth, 200U);

  std::uint64_t last = 1;
  while (const auto message = viewer.try_receive()) {
    ASSERT_EQ(message->sequence(), last + message->missed() + 1);
    last = message->sequence();
    ASSERT_TRUE(message->text() == text_of(last, 500));
  }
  EXPECT_EQ(last, kSent);
  EXPECT_EQ(viewer.missed(), before.missed);
  expect_sound(topic);
}

TEST_F(Topic, WithMaxMessagesALossySubscriptionKeepsTheNewest) {
  Queue topic = Queue::create(kName, {.size = kMiB, .max_messages = 2, .topic = true});
  topic.subscribe_privately(true);
  for (const char* text : {"a", "b", "c", "d", "e"}) ASSERT_EQ(topic.try_send(text), Status::ok);
  EXPECT_EQ(topic.missed(), 3U);
  EXPECT_EQ(drain(topic), (Texts{"d", "e"}));
  topic.subscribe("patient");
  EXPECT_EQ(fill(topic, 1), 2U);
}

TEST_F(Topic, ALossySubscriberThatIsStoppedInsideACallHoldsUpNobody) {
  Queue topic = create();
  const SharedWithChildren<std::atomic<std::uint64_t>> last;
  Child viewer([&] {
    Queue own = Queue::open(kName, {.wait_policy = SHMQ_WAIT_SPIN, .lossy = true});
    for (;;) {
      const auto message = own.try_receive();
      if (message.status() == Status::shutdown) return 0;
      if (!message) continue;
      const std::uint64_t number = *last + message->missed() + 1;
      if (message->text() != text_of(number, 100 + (number % 7 * 3000))) return 1;
      *last = number;
    }
  });
  ASSERT_TRUE(eventually([&] { return topic.stats().subscriptions == 1; }));
  const queues::MappedQueue mapped(shm::Location::of(nullptr, kName),
                                   to_c({.access = SHMQ_ACCESS_READ}));
  std::uint64_t sent = 0;
  for (int round = 0; round < 5; ++round) {
    ASSERT_TRUE(eventually([&] {
      viewer.resume();
      std::this_thread::sleep_for(200us);
      viewer.stop();
      return mapped.is_in_call(1);
    }));
    for (int i = 0; i < 200; ++i) {
      ++sent;
      ASSERT_EQ(topic.try_send(text_of(sent, 100 + (sent % 7 * 3000))), Status::ok);
    }
  }
  topic.shutdown();
  viewer.resume();
  EXPECT_EQ(viewer.wait(), 0);
  EXPECT_EQ(*last, sent);
}

TEST_F(Topic, APrivateSubscriptionGoesWithItsHandleDeadOrAlive) {
  Queue topic = create(0, 1);
  open().subscribe_privately();
  EXPECT_EQ(topic.stats().subscriptions, 0U);
  for (const bool is_waited_for : {true, false}) {
    Child subscriber([] {
      Queue own = open();
      const auto message = own.receive();
      return pause();
    });
    ASSERT_TRUE(eventually([&] { return topic.stats().subscriptions == 1; }));
    fill(topic, 100);
    EXPECT_NE(std::string(shmq_last_error()).find(std::to_string(subscriber.pid())),
              std::string::npos);
    expect_error([&] { topic.subscribe("more"); }, SHMQ_TOO_MANY_PEERS, "--max-subscriptions");
    subscriber.kill();
    if (is_waited_for) {
      EXPECT_EQ(topic.send(std::string(64 * kKiB, 'x'), kDeadline), Status::ok);
    }
  }
  topic.subscribe("more");
  expect_sound(topic);
}

TEST_F(Topic, ADeadConsumersMessageGoesBackToItsOwnSubscriptionOnly) {
  Queue topic = create();
  topic.subscribe("pool");
  topic.subscribe_privately();
  topic.send("job");
  Child victim([] {
    Queue own = open("pool");
    const auto message = own.receive();
    return raise(SIGKILL);
  });
  ASSERT_EQ(victim.wait(), 128 + SIGKILL);
  topic.shutdown();
  // The end of the stream reaches each by itself.
  EXPECT_EQ(topic.receive()->deliveries(), 1U);
  EXPECT_EQ(topic.receive(kDeadline).status(), Status::shutdown);
  Queue heir = open("pool");
  EXPECT_EQ(heir.receive(kDeadline)->deliveries(), 2U);
  EXPECT_EQ(heir.receive(kDeadline).status(), Status::shutdown);
}

TEST_F(Topic, TwoHundredAndFiftySixSubscriptionsWork) {
  Queue topic = create(0, 256);
  for (int i = 0; i < 256; ++i) topic.subscribe("s" + std::to_string(i));
  const std::uint64_t count = fill(topic, 1000);
  EXPECT_GT(count, 90U);
  for (int i = 0; i < 256; ++i) {
    EXPECT_EQ(topic.try_send(std::string(1000, 'x')), Status::full);
    Queue consumer = open("s" + std::to_string(i));
    ASSERT_EQ(drain(consumer).size(), count);
  }
  EXPECT_EQ(topic.try_send(std::string(64 * kKiB, 'x')), Status::ok);
}

TEST_F(Topic, MistakesGetAnErrorThatSaysWhatToDo) {
  Queue topic = create();
  Queue plain = Queue::create("plain", {.size = kMiB});
  topic.subscribe("exact");
  expect_error([&] { plain.subscribe("s"); }, SHMQ_MISMATCH, "--topic");
  expect_error([] { Queue::open("plain", {.subscription = "s"}); }, SHMQ_MISMATCH, "--topic");
  expect_error([] { Queue::open_or_create("plain", {.size = kMiB, .topic = true}); }, SHMQ_MISMATCH,
               "plain queue");
  expect_error([] { Queue::open_or_create(kName, {.size = 64 * kKiB}); }, SHMQ_MISMATCH, "a topic");
  expect_error([] { open("absent"); }, SHMQ_NOT_FOUND, "qtool subscribe");
  expect_error([&] { topic.unsubscribe("absent"); }, SHMQ_NOT_FOUND, "qtool subscribe");
  expect_error([&] { topic.subscribe("exact", true); }, SHMQ_MISMATCH, "not lossy");
  expect_error([&] { topic.subscribe("a b"); }, SHMQ_INVALID, "A-Z");
  expect_error([&] { topic.subscribe(std::string(201, 'n')); }, SHMQ_INVALID, "1 to 200");
  topic.subscribe(std::string(200, 'n'));
  EXPECT_EQ(topic.subscriptions().at(1).name, std::string(200, 'n'));
}

}  // namespace
}  // namespace shmq::test
