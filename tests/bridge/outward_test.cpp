// qtool bridge --to
#include <filesystem>
#include <thread>

#include "tests/bridge/fixture.hpp"

namespace shmq::test {
namespace {

using namespace std::chrono_literals;

class BridgeOutward : public WithServer {
 protected:
  // A queue with these messages, whose stream has ended.
  static Queue filled(const Words& messages, const Options& options = {.size = 8 << 20}) {
    Queue queue = Queue::create("jobs", options);
    send_all(queue, messages);
    queue.shutdown();
    return queue;
  }
  std::string setting(const std::string& key) {
    return client->call("STREAM.INFO.jobs", "/config/" + key);
  }
};

TEST_F(BridgeOutward, CreatesASafeStreamAndMovesBodiesUnchangedAndInOrder) {
  start();
  const Words messages =
      Words{"", std::string("\0\r\n\xff", 4), "NATS/1.0\r\n\r\n", std::string(900'000, 'x')} +
      numbers(5000);
  const Queue queue = filled(messages);
  const Outcome outcome = run(outward());
  EXPECT_TRUE(ended(outcome, 0));
  EXPECT_EQ(outcome.out + outcome.err, "");
  EXPECT_EQ(queue.stats().acked, messages.size());
  EXPECT_EQ(setting("discard"), "new");
  EXPECT_EQ(setting("storage"), "file");
  EXPECT_EQ(setting("retention"), "workqueue");
  EXPECT_EQ(setting("subjects"), R"(["jobs"])");
  EXPECT_TRUE(client->consume("jobs", messages.size()) == messages);
}

TEST_F(BridgeOutward, SoleBridgesHaveOnlyTheEndsThatTheyUse) {
  start();
  Queue jobs = Queue::create("jobs", {.size = 1 << 20});
  Queue back = Queue::create("back", {.size = 1 << 20});
  const Program out(outward({"--sole"}));
  const Program in(inward({"--sole"}, "back"));
  const Words messages = numbers(500);
  send_all(jobs, messages);
  EXPECT_TRUE(receive(back, messages.size()) == messages);
  EXPECT_THROW((void)jobs.try_receive(), Error);
  EXPECT_THROW((void)back.try_send("x"), Error);
}

TEST_F(BridgeOutward, TakesFromEveryKindOfQueueAndTellsTheirMessagesApart) {
  start();
  const Words messages = numbers(50);
  for (const char* algorithm : {"scq", "scq", "vyukov", "lanes", "log", "log"}) {
    filled(messages, {.algorithm = algorithm});
    EXPECT_TRUE(ended(run(outward()), 0)) << algorithm;
    ASSERT_EQ(client->stored("jobs"), 50) << algorithm;
    EXPECT_EQ(client->consume("jobs", 50), messages) << algorithm;
    Queue::remove("jobs");
  }
}

TEST_F(BridgeOutward, TakesFromASubscription) {
  start();
  Queue topic = Queue::create("jobs", {.size = 1 << 20, .topic = true});
  topic.subscribe("far");
  send_all(topic, numbers(3));
  topic.shutdown();
  EXPECT_TRUE(ended(run(outward()), 2, {"--subscription"}));
  EXPECT_TRUE(ended(run(outward({"--subscription", "far"})), 0));
  EXPECT_EQ(client->consume("jobs", 3), numbers(3));
}

TEST_F(BridgeOutward, HoldsAMessageUntilTheStreamHasItAndARestartMakesNoDuplicate) {
  start();
  Queue queue = Queue::create("jobs", {.size = 1 << 20});
  Program bridge(outward());
  queue.send("1");
  ASSERT_TRUE(eventually([&] { return queue.stats().acked == 1; }));
  server.process().stop();
  queue.send("2");
  ASSERT_TRUE(eventually([&] { return queue.stats().in_flight == 1; }));
  std::this_thread::sleep_for(100ms);
  EXPECT_EQ(queue.stats().acked, 1U);
  bridge.process().kill();
  server.process().resume();

  queue.send("3");
  queue.shutdown();
  EXPECT_TRUE(ended(run(outward()), 0));
  EXPECT_EQ(client->stored("jobs"), 3);
  EXPECT_EQ(client->consume("jobs", 3), numbers(3));
}

TEST_F(BridgeOutward, WaitsForAServerThatIsDownAndSaysSoOnce) {
  Queue queue = Queue::create("jobs");
  queue.send("1");
  Program bridge(outward());
  ASSERT_TRUE(says(bridge, "waiting for the stream"));
  std::this_thread::sleep_for(400ms);
  EXPECT_EQ(lines_of(bridge.err()).size(), 1U) << bridge.err();
  EXPECT_EQ(queue.stats().depth, 1U);
  start();
  ASSERT_TRUE(says(bridge, "resumed"));

  server.stop();
  queue.send("2");
  queue.shutdown();
  ASSERT_TRUE(eventually([&] { return lines_of(bridge.err()).size() == 3; })) << bridge.err();
  start();
  EXPECT_TRUE(ended(bridge.finish(), 0));
  EXPECT_EQ(lines_of(bridge.err()).size(), 4U) << bridge.err();
  EXPECT_EQ(client->consume("jobs", 2), numbers(2));
}

TEST_F(BridgeOutward, EndsWithItsQueueOrASignalEvenWithNoServer) {
  Queue queue = Queue::create("jobs");
  Program stopped(outward());
  Program removed(outward());
  ASSERT_TRUE(says(stopped, "waiting"));
  ASSERT_TRUE(says(removed, "waiting"));
  stopped.signal(SIGTERM);
  EXPECT_TRUE(ended(stopped.finish(), 0));
  std::filesystem::remove(folder.segment("jobs"));
  EXPECT_TRUE(ended(removed.finish(), 1, {"jobs", "removed"}));
  filled({});
  EXPECT_TRUE(ended(run(outward()), 0));
}

TEST_F(BridgeOutward, AFullStreamIsBackPressureAndKeepsTheOrder) {
  start();
  Words messages = numbers(1500);
  for (std::size_t i = 0; i < messages.size(); i += 3) messages[i].append(900, ' ');
  for (const std::string limit : {R"("max_msgs":100)", R"("max_bytes":30000)",
                                  R"("max_msgs_per_subject":100,"discard_new_per_subject":true)"}) {
    client->add_stream("jobs", R"("retention":"workqueue","discard":"new",)" + limit);
    const Queue queue = filled(messages);
    Program bridge(outward());
    ASSERT_TRUE(says(bridge, "is full"));
    EXPECT_TRUE(eventually(
        [&] { return static_cast<std::int64_t>(queue.stats().acked) == client->stored("jobs"); }));
    if (contains(limit, "max_msgs")) {
      EXPECT_EQ(client->stored("jobs"), 100);
    }
    EXPECT_TRUE(client->consume("jobs", messages.size()) == messages) << limit;
    EXPECT_TRUE(ended(bridge.finish(), 0));
    EXPECT_EQ(lines_of(bridge.err()).size(), 1U) << bridge.err();
    client->call("STREAM.DELETE.jobs", "/success");
    Queue::remove("jobs");
  }
}

TEST_F(BridgeOutward, AFullServerIsBackPressureToo) {
  server.jetstream = false;
  server.settings = "jetstream { max_file_store: 100000, store_dir: '" + path("store") + "' }";
  start();
  Words messages = numbers(300);
  for (std::string& message : messages) message.append(1000, ' ');
  filled(messages);
  Program bridge(outward());
  ASSERT_TRUE(says(bridge, "is full"));
  Words stored = client->consume("jobs", messages.size());
  std::sort(stored.begin(), stored.end());
  std::sort(messages.begin(), messages.end());
  EXPECT_TRUE(stored == messages);
  EXPECT_TRUE(ended(bridge.finish(), 0));
}

TEST_F(BridgeOutward, NeverPushesAMessageOutOfAStreamAtItsByteLimit) {
  start();
  for (int limit = 1000; limit < 1100; limit += 20) {
    client->add_stream("jobs", R"("discard":"new","max_bytes":)" + std::to_string(limit));
    filled(numbers(30), {});
    Program bridge(outward());
    ASSERT_TRUE(says(bridge, "is full"));
    EXPECT_EQ(client->call("STREAM.INFO.jobs", "/state/first_seq"), "1") << limit;
    bridge.process().kill();  // or it would make the stream again
    client->call("STREAM.DELETE.jobs", "/success");
    Queue::remove("jobs");
  }
}

TEST_F(BridgeOutward, ATooLongMessageStopsItOrGoesToTheDeadLetterQueue) {
  start();
  const std::string longer(1 << 20, 'x');
  const Queue queue = filled({"1", longer, "2"});
  EXPECT_TRUE(ended(run(outward()), 1, {"1048576 bytes", "too long", "stays", "--dead-letter"}));
  EXPECT_EQ(queue.stats().depth, 2U);
  Queue::create("small");
  EXPECT_TRUE(ended(run(outward({"--dead-letter", "small"})), 1, {"takes only 4 KiB"}));
  Queue::create("unread", {.size = 4 << 20, .topic = true});
  EXPECT_TRUE(ended(run(outward({"--dead-letter", "unread"})), 1, {"would drop it"}));
  EXPECT_TRUE(ended(run(outward({"--dead-letter", "/jobs"})), 2, {"Name another"}));

  Queue dead = Queue::create("dead", {.size = 4 << 20});
  EXPECT_TRUE(ended(run(outward({"--dead-letter", "dead"})), 0, {"Moved it"}));
  EXPECT_TRUE(receive(dead, 1) == Words{longer});
  EXPECT_EQ(client->consume("jobs", 2), numbers(2));
}

TEST_F(BridgeOutward, KnowsEachLimitOnLength) {
  server.settings = "max_payload: 1000";
  start();
  Words messages;
  for (std::size_t size = 700; size <= 1000; ++size) messages.emplace_back(size, 'x');
  Queue dead = Queue::create("dead");
  for (const auto& [limit, fitting] :
       {std::pair{R"("max_msg_size":-1)", 237}, std::pair{R"("max_msg_size":900)", 137},
        std::pair{R"("max_bytes":900)", 69}}) {
    client->add_stream("jobs", std::string(R"("retention":"workqueue","discard":"new",)") + limit);
    filled(messages);
    Program bridge(outward({"--dead-letter", "dead"}));
    const Words stored = client->consume("jobs", static_cast<std::size_t>(fitting));
    EXPECT_TRUE(stored + receive(dead, messages.size() - stored.size()) == messages) << limit;
    EXPECT_TRUE(ended(bridge.finish(), 0));
    client->call("STREAM.DELETE.jobs", "/success");
    Queue::remove("jobs");
  }
}

TEST_F(BridgeOutward, UsesAnExistingStreamAndWarnsOfWhatCanLoseMessages) {
  start();
  client->add_stream(
      "jobs", R"("subjects":["work.*.>"],"storage":"memory","max_msgs":9,"max_age":3600000000000)");
  filled({"1"});
  EXPECT_TRUE(ended(run(outward({"--subject", "other"})), 1, {"does not take", "work.*.>"}));
  EXPECT_TRUE(ended(run(outward({"--replicas", "3"})), 0,
                    {"discard", "max_age", "in memory", "keeps its 1 replica"}));
  Queue::remove("jobs");
  filled({"2"});
  EXPECT_TRUE(ended(run(outward({"--subject", "work.a.b.c"})), 0));
  EXPECT_EQ(client->call("STREAM.MSG.GET.jobs", "/message/subject", R"({"seq":2})"), "work.a.b.c");
  EXPECT_EQ(client->consume("jobs", 2), numbers(2));
}

TEST_F(BridgeOutward, RefusesAStreamThatCannotServe) {
  start();
  const Queue queue = filled({"1"});
  EXPECT_TRUE(ended(run(outward({"--replicas", "3"})), 1, {"cannot create", "replicas"}));
  client->add_stream("jobs", R"("no_ack":true)");
  EXPECT_TRUE(ended(run(outward()), 1, {"no_ack"}));
  EXPECT_EQ(queue.stats().depth, 1U);
}

TEST_F(BridgeOutward, WaitsWhileAnInterestStreamWouldDropEverything) {
  start();
  filled({"1"});
  Program bridge(outward({"--retention", "interest"}));
  ASSERT_TRUE(says(bridge, "no consumer yet"));
  EXPECT_EQ(client->consume("jobs", 1), numbers(1));
  EXPECT_TRUE(ended(bridge.finish(), 0));
}

TEST_F(BridgeOutward, MakesADeletedStreamAgain) {
  start();
  Queue queue = Queue::create("jobs");
  Program bridge(outward());
  ASSERT_TRUE(eventually([&] { return client->stored("jobs") == 0; }));
  client->call("STREAM.DELETE.jobs", "/success");
  queue.send("1");
  queue.shutdown();
  EXPECT_TRUE(ended(bridge.finish(), 0));
  EXPECT_EQ(client->consume("jobs", 1), numbers(1));
}

}  // namespace
}  // namespace shmq::test
