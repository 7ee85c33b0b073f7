// qtool bridge --from
#include <filesystem>
#include <thread>

#include "tests/bridge/fixture.hpp"

namespace shmq::test {
namespace {

using namespace std::chrono_literals;

class BridgeInward : public WithServer {
 protected:
  void SetUp() override {
    start();
    client->add_stream("jobs", R"("retention":"workqueue","discard":"new")");
  }
  static Queue sized(const std::string& name = "jobs", std::uint64_t size = 4 << 20) {
    return Queue::create(name, {.size = size});
  }
  static bool gets(const Queue& queue, std::uint64_t count) {
    return eventually([&] { return queue.stats().sent == count; });
  }
  bool stream_has(std::int64_t count) {
    return eventually([&] { return client->stored("jobs") == count; });
  }
};

TEST_F(BridgeInward, CreatesWhatIsMissingAndFeedsBodiesUnchangedAndInOrder) {
  client->call("STREAM.DELETE.jobs", "/success");
  Queue queue = sized();
  Program bridge(inward());
  ASSERT_TRUE(eventually([&] { return client->unacked("jobs") == 0; }));
  EXPECT_EQ(client->call("STREAM.INFO.jobs", "/config/discard"), "new");
  EXPECT_EQ(client->call("CONSUMER.INFO.jobs.shmq", "/config/ack_wait"), "10000000000");
  EXPECT_EQ(client->call("CONSUMER.INFO.jobs.shmq", "/config/max_deliver"), "-1");

  const Words messages =
      Words{"", std::string("\0\r\n\xff", 4), std::string(1 << 20, 'x')} + numbers(700);
  client->publish("jobs", messages);
  EXPECT_TRUE(receive(queue, messages.size()) == messages);
  EXPECT_TRUE(stream_has(0));
  queue.shutdown();
  const Outcome outcome = bridge.finish();
  EXPECT_TRUE(ended(outcome, 0));
  EXPECT_EQ(outcome.out, "");
  EXPECT_FALSE(contains(outcome.err, "warning")) << outcome;
}

TEST_F(BridgeInward, AcksEachMessageOnlyAfterItsConsumerAndKeepsASlowOneAlive) {
  client->publish("jobs", numbers(3));
  Queue queue = sized();
  Program bridge(inward({"--ack-wait", "2s"}));
  auto slow = queue.receive(kDeadline);
  EXPECT_EQ(receive(queue, 2), (Words{"2", "3"}));
  ASSERT_TRUE(stream_has(1));

  Queue other = sized("other");
  Program rival(inward({}, "other"));
  std::this_thread::sleep_for(3s);
  EXPECT_EQ(other.stats().sent, 0U);
  EXPECT_EQ(client->call("CONSUMER.INFO.jobs.shmq", "/delivered/consumer_seq"), "3");
  EXPECT_EQ(client->stored("jobs"), 1);
  slow->ack();
  EXPECT_TRUE(stream_has(0));
}

TEST_F(BridgeInward, PrefetchBoundsWhatOneMachineTakes) {
  client->publish("jobs", numbers(20));
  Queue first = sized();
  Queue second = sized("other");
  Program one(inward({"--prefetch", "3"}));
  ASSERT_TRUE(gets(first, 3));
  Program another(inward({"--prefetch", "100"}, "other"));
  EXPECT_TRUE(gets(second, 17));
  EXPECT_EQ(first.stats().sent, 3U);
}

TEST_F(BridgeInward, AnotherMachineGetsTheMessagesOfOneThatIsLost) {
  client->publish("jobs", numbers(5));
  sized("lost");
  Program lost(inward({"--ack-wait", "500ms"}, "lost"));
  ASSERT_TRUE(eventually([&] { return stats_of("lost").sent == 5; }));
  lost.process().kill();
  Queue::remove("lost");
  Queue queue = sized();
  Program bridge(inward());
  Words received = receive(queue, 5);
  std::sort(received.begin(), received.end());
  EXPECT_EQ(received, numbers(5));
}

TEST_F(BridgeInward, HandsBackWhatIsUnackedWhenStoppedOrWhenItsQueueGoes) {
  client->add_consumer("jobs", "shmq", R"("ack_policy":"explicit","ack_wait":600000000000)");
  client->publish("jobs", numbers(2));
  for (const std::string name : {"stopped", "removed", "deleted"}) {
    sized(name);
    Program bridge(inward({"--prefetch", "2"}, name));
    ASSERT_TRUE(eventually([&] { return stats_of(name).sent == 2; })) << name;
    if (name == "stopped") bridge.signal(SIGTERM);
    if (name == "removed") Queue::remove(name);
    if (name == "deleted") std::filesystem::remove(folder.segment(name));
    EXPECT_TRUE(ended(bridge.finish(), name == "stopped" ? 0 : 1)) << name;
  }
  Queue queue = sized();
  Program bridge(inward());
  EXPECT_EQ(receive(queue, 2), numbers(2));
}

TEST_F(BridgeInward, AfterAShutdownItStillAcksWhatConsumersFinish) {
  client->publish("jobs", numbers(5));
  Queue queue = sized();
  Program bridge(inward({"--prefetch", "2"}));
  ASSERT_TRUE(gets(queue, 2));
  queue.shutdown();
  EXPECT_EQ(receive(queue, 2), numbers(2));
  EXPECT_TRUE(ended(bridge.finish(), 0));
  EXPECT_TRUE(stream_has(3));
}

TEST_F(BridgeInward, AFullQueueIsBackPressure) {
  Words messages = numbers(40);
  for (std::string& message : messages) message.append(10'000, ' ');
  client->publish("jobs", messages);
  Queue queue = sized("jobs", 64 << 10);
  Program bridge(inward());
  ASSERT_TRUE(eventually([&] { return queue.stats().depth > 0; }));
  EXPECT_TRUE(receive(queue, messages.size()) == messages);
  EXPECT_TRUE(stream_has(0));
}

TEST_F(BridgeInward, CopesWithMessagesThatSuddenlyGrow) {
  const Words messages = numbers(300) + Words(20, std::string(1 << 20, 'x')) + numbers(5);
  client->publish("jobs", messages);
  Queue queue = sized();
  Program bridge(inward());
  EXPECT_TRUE(receive(queue, messages.size()) == messages);
  EXPECT_FALSE(contains(bridge.err(), "MaxBytes")) << bridge.err();
}

TEST_F(BridgeInward, AnOutageNeitherRepeatsNorForgetsWhatIsInHand) {
  client->publish("jobs", numbers(3));
  Queue queue = sized();
  Program bridge(inward({"--ack-wait", "200ms"}));
  ASSERT_TRUE(gets(queue, 3));
  server.stop(SIGINT);
  ASSERT_TRUE(says(bridge, "waiting for the stream"));
  std::this_thread::sleep_for(300ms);
  start();
  client->publish("jobs", {"4"});
  ASSERT_TRUE(says(bridge, "resumed"));
  ASSERT_TRUE(eventually([&] { return queue.stats().sent >= 4; }));
  EXPECT_EQ(receive(queue, 4), numbers(4));
  EXPECT_TRUE(stream_has(0));
}

TEST_F(BridgeInward, AnOldMessagesAckNeverReachesANewStream) {
  client->publish("jobs", {"old"});
  Queue queue = sized();
  Program bridge(inward());
  auto old = queue.receive(kDeadline);
  client->call("STREAM.DELETE.jobs", "/success");
  ASSERT_TRUE(eventually([&] { return client->unacked("jobs") == 0; }));
  client->publish("jobs", {"new", "newer"});
  const auto fresh = queue.receive(kDeadline);
  EXPECT_EQ(fresh->text(), "new");
  old->ack();
  EXPECT_EQ(receive(queue, 1), Words{"newer"});
  EXPECT_TRUE(stream_has(1));
}

TEST_F(BridgeInward, ATooLongMessageStopsItOrGoesToTheDeadLetterQueue) {
  const std::string longer(40'000, 'x');
  client->publish("jobs", {longer, "1"});
  sized("jobs", 64 << 10);
  EXPECT_TRUE(ended(run(inward()), 1, {"40000 bytes", "too long", "--size", "--dead-letter"}));
  EXPECT_EQ(client->stored("jobs"), 2);

  Queue queue = Queue::open("jobs");
  Queue dead = sized("dead");
  Program bridge(inward({"--dead-letter", "dead"}));
  EXPECT_TRUE(receive(dead, 1) == Words{longer});
  EXPECT_EQ(receive(queue, 1), numbers(1));
  EXPECT_TRUE(stream_has(0));
}

TEST_F(BridgeInward, FeedsATopicOnlyWhileItHasASubscription) {
  client->publish("jobs", numbers(2));
  Queue topic = Queue::create("jobs", {.size = 1 << 20, .topic = true});
  Program bridge(inward());
  ASSERT_TRUE(says(bridge, "no subscription"));
  topic.subscribe("near");
  Queue subscriber = Queue::open("jobs", {.subscription = "near"});
  EXPECT_EQ(receive(subscriber, 2), numbers(2));
  EXPECT_TRUE(stream_has(0));
}

TEST_F(BridgeInward, KeepsToAnExistingConsumersLimits) {
  client->add_consumer("jobs", "mine",
                       R"("ack_policy":"explicit","max_batch":3,"max_expires":200000000,)"
                       R"("max_bytes":4096,"max_deliver":9,"max_ack_pending":5)");
  const Words messages = numbers(30) + Words{std::string(5000, 'x')};
  client->publish("jobs", messages);
  Queue queue = sized();
  Program bridge(inward({"--consumer", "mine"}));
  EXPECT_EQ(receive(queue, messages.size()), messages);
  EXPECT_TRUE(says(bridge, "max_deliver"));
  EXPECT_TRUE(says(bridge, "max_ack_pending"));
}

TEST_F(BridgeInward, EachConsumerOfAStreamThatAllowsSeveralGetsEverything) {
  client->call("STREAM.DELETE.jobs", "/success");
  client->add_stream("jobs");
  client->publish("jobs", numbers(3));
  for (const char* name : {"first", "second"}) {
    Queue queue = sized(name);
    Program bridge(inward({"--consumer", name}, name));
    EXPECT_EQ(receive(queue, 3), numbers(3));
  }
}

TEST_F(BridgeInward, RefusesAQueueOrConsumerThatCannotServe) {
  Queue::create("slots");
  EXPECT_TRUE(ended(run(inward({}, "slots")), 1, {"not a sized queue", "--size"}));
  sized();
  client->add_consumer("jobs", "push", R"("ack_policy":"explicit","deliver_subject":"there")");
  EXPECT_TRUE(ended(run(inward({"--consumer", "push"})), 1, {"push consumer"}));
  EXPECT_TRUE(ended(run(inward()), 1, {"one consumer", "--retention"}));
  client->call("STREAM.DELETE.jobs", "/success");
  client->add_stream("jobs");
  client->add_consumer("jobs", "shmq", R"("ack_policy":"all")");
  EXPECT_TRUE(ended(run(inward()), 1, {"does not ack each message"}));
}

}  // namespace
}  // namespace shmq::test
