// A flow of messages from one machine through JetStream to two others, while things fail.
#include "tests/bridge/ledger.hpp"

#include <random>
#include <thread>

#include "tests/bridge/fixture.hpp"

namespace shmq::test {
namespace {

using namespace std::chrono_literals;
using std::this_thread::sleep_for;

// A queue, its bridge, and its producer or consumer.
struct Machine {
  std::string queue;
  Words launcher{};
  std::string qtool = "qtool";
  std::optional<Program> bridge{};
  std::optional<Child> user{};
};

class BridgeLedger : public WithServer {
 protected:
  void start_bridge(Machine& machine) {
    const Words direction =
        &machine == &source ? Words{"--to", urls} : Words{"--from", urls, "--ack-wait", "1s"};
    machine.bridge.emplace(machine.launcher +
                           Words{machine.qtool, "bridge", machine.queue, "--stream", "jobs"} +
                           direction + options);
  }

  void boot(Machine& machine) {
    Queue::create(machine.queue, {.size = 4 << 20});
    start_bridge(machine);
    machine.user.emplace(&machine == &source ? ledger.produce(machine.queue)
                                             : ledger.consume(machine.queue));
  }

  void boot_all() {
    if (urls.empty()) urls = server.url();
    for (Machine* machine : {&source, &first, &second}) boot(*machine);
    ASSERT_TRUE(ledger.flows()) << logs();
  }

  // It goes with messages in its queue.
  static void lose(Machine& machine) {
    machine.user->stop();
    ASSERT_TRUE(eventually([&] { return stats_of(machine.queue).depth > 0; }));
    sleep_for(100ms);
    machine.bridge.reset();
    machine.user.reset();
    Queue::remove(machine.queue);
  }

  // It dies with messages that it has not read.
  void crash_and_restart_server() {
    server.process().stop();
    sleep_for(200ms);
    server.stop();
    start();
  }

  void end_the_flow() {
    ledger.stop_producing();
    ASSERT_EQ(source.user->wait(Ledger::kPatience), 0) << logs();
    Queue::open(source.queue).shutdown();
    ASSERT_TRUE(ended(source.bridge->finish(Ledger::kPatience), 0));
  }

  void expect_nothing_lost() {
    end_the_flow();
    static_cast<void>(
        eventually([&] { return ledger.received() == ledger.sent(); }, Ledger::kPatience));
    EXPECT_TRUE(ledger.balances()) << logs();
  }

  void expect_a_loss() {
    end_the_flow();
    ASSERT_TRUE(eventually([&] {
      const shmq_queue_stats stats = stats_of(second.queue);
      return client->call("CONSUMER.INFO.jobs.shmq", "/num_pending") == "0" &&
             client->unacked("jobs") == 0 && stats.depth + stats.in_flight == 0;
    }));
    EXPECT_TRUE(contains(ledger.balances().message(), "are lost"));
  }

  // Needs a stream with limits retention.
  void expect_the_stream_in_order() {
    const auto stored = static_cast<std::size_t>(std::max<std::int64_t>(client->stored("jobs"), 1));
    EXPECT_TRUE(ledger.matches(client->consume("jobs", stored))) << logs();
  }

  [[nodiscard]] std::string logs() const {
    std::string text;
    for (const Machine* machine : {&source, &first, &second}) {
      if (machine->bridge) text += machine->queue + ":\n" + machine->bridge->err();
    }
    return text;
  }

  Ledger ledger;
  std::string urls;
  Words options;
  Machine source{"source"};
  Machine first{"first"};
  Machine second{"second"};
};

TEST_F(BridgeLedger, RandomKillsOfBothBridgesLoseNothingAndRepeatNothingInTheStream) {
  start();
  options = {"--retention", "limits"};
  boot_all();
  std::mt19937 random(1);
  for (int kill = 0; kill < 90; ++kill) {
    sleep_for(std::chrono::microseconds(random() % 60'000));
    start_bridge(*std::array{&source, &source, &first, &second}[random() % 4]);
  }
  expect_nothing_lost();
  expect_the_stream_in_order();
}

TEST_F(BridgeLedger, ServerRestartsLoseNothing) {
  start();
  boot_all();
  crash_and_restart_server();
  ASSERT_TRUE(ledger.flows()) << logs();
  server.stop(SIGINT);
  start();
  ASSERT_TRUE(ledger.flows()) << logs();
  expect_nothing_lost();
}

TEST_F(BridgeLedger, ALostMachineLosesNothing) {
  start();
  boot_all();
  lose(first);
  expect_nothing_lost();
}

TEST_F(BridgeLedger, CatchesAnOutwardBridgeThatAcksEarly) {
  start();
  source.qtool = "qtool-acking-early";
  boot_all();
  crash_and_restart_server();
  expect_a_loss();
}

TEST_F(BridgeLedger, CatchesAnInwardBridgeThatAcksEarly) {
  start();
  first.qtool = "qtool-acking-early";
  boot_all();
  lose(first);
  expect_a_loss();
}

class BridgeLedgerInACluster : public BridgeLedger {
 protected:
  void SetUp() override {
    std::string routes;
    for (const Port& port : route_ports) routes += "nats://127.0.0.1:" + port.number() + '\n';
    for (std::size_t i = 0; i < servers.size(); ++i) {
      servers[i].settings = "server_name: s" + std::to_string(i) +
                            "\ncluster { name: test, listen: 127.0.0.1:" + route_ports[i].number() +
                            ", routes: [\n" + routes + "] }";
      servers[i].start();
      urls += (i == 0 ? "" : ",") + servers[i].url();
    }
    options = {"--replicas", "3"};
    client.emplace(urls);
  }

  NatsServer& leader() {
    std::string name;
    if (!eventually([&] {
          name = client->call("STREAM.INFO.jobs", "/cluster/leader");
          return !name.empty();
        })) {
      throw std::runtime_error("the stream has no leader");
    }
    return servers.at(std::stoul(name.substr(1)));
  }

  void flow_through_a_lost_leader() {
    boot_all();
    ASSERT_EQ(client->call("STREAM.INFO.jobs", "/config/num_replicas"), "3");
    leader().stop();
    const std::uint64_t goal = stats_of(source.queue).acked + 3000;
    ASSERT_TRUE(eventually([&] { return stats_of(source.queue).acked > goal; }, Ledger::kPatience))
        << logs();
    expect_nothing_lost();
  }

  std::array<Port, 3> route_ports;
  std::array<NatsServer, 3> servers;
};

TEST_F(BridgeLedgerInACluster, ALostLeaderLosesNothing) { flow_through_a_lost_leader(); }

TEST_F(BridgeLedgerInACluster, ALostLeaderLeavesTheStreamInOrder) {
  options = options + Words{"--retention", "limits"};
  flow_through_a_lost_leader();
  static_cast<void>(leader());
  expect_the_stream_in_order();
}

TEST_F(BridgeLedgerInACluster, AFullStreamIsBackPressure) {
  client->add_stream("jobs",
                     R"("retention":"workqueue","discard":"new","max_msgs":50,"num_replicas":3)");
  boot(source);
  ASSERT_TRUE(says(*source.bridge, "is full"));
  boot(first);
  ASSERT_TRUE(ledger.flows()) << logs();
  expect_nothing_lost();
}

// A network namespace, which lasts as long as this object.
class Host {
 public:
  explicit Host(const Words& unshare)
      : holder_(unshare + Words{"sh", "-c", "echo up; exec sleep 600"}) {
    static_cast<void>(eventually([&] { return !(holder_.out() + holder_.err()).empty(); }));
  }
  [[nodiscard]] bool exists() const { return !holder_.out().empty(); }
  [[nodiscard]] std::string fault() const { return holder_.err(); }
  [[nodiscard]] std::string pid() { return std::to_string(holder_.process().pid()); }
  [[nodiscard]] Words launcher() {
    return {"nsenter", "--target", pid(), "--user", "--net", "--preserve-credentials"};
  }
  Outcome ip(const std::string& commands) {
    return Program(launcher() + Words{"sh", "-c", "PATH=$PATH:/usr/sbin ip -batch -"}, commands)
        .finish();
  }

 private:
  Program holder_;
};

TEST_F(BridgeLedger, APartitionLosesNothing) {
  Host hub({"unshare", "--map-root-user", "--net"});
  if (!hub.exists()) GTEST_SKIP() << "namespaces are not allowed here: " << hub.fault();
  Host far(hub.launcher() + Words{"unshare", "--net"});
  ASSERT_TRUE(far.exists()) << far.fault();
  const Outcome wired = hub.ip("link add wire type veth peer name wire netns " + far.pid() + '\n');
  if (wired.status != 0) GTEST_SKIP() << "cannot make a veth pair: " << wired.err;
  ASSERT_TRUE(
      ended(hub.ip("address add 192.0.2.1/24 dev wire\nlink set wire up\nlink set lo up\n"), 0));
  ASSERT_TRUE(ended(far.ip("address add 192.0.2.2/24 dev wire\nlink set wire up\n"), 0));

  server.host = "192.0.2.1";
  server.launcher = second.launcher = hub.launcher();
  source.launcher = first.launcher = far.launcher();
  server.start();
  boot_all();

  // Packets vanish, and neither end is told. The machine that is cut off holds messages.
  first.user->stop();
  ASSERT_TRUE(eventually([&] { return stats_of(first.queue).depth > 0; }));
  ASSERT_TRUE(ended(hub.ip("link set wire down\n"), 0));
  EXPECT_TRUE(says(*source.bridge, "waiting for the stream"));
  EXPECT_TRUE(says(*first.bridge, "waiting for the stream"));
  EXPECT_TRUE(eventually([&] { return ledger.received() >= stats_of(source.queue).acked; }));
  first.user->resume();
  ASSERT_TRUE(ended(hub.ip("link set wire up\n"), 0));
  EXPECT_TRUE(says(*source.bridge, "resumed"));
  EXPECT_TRUE(says(*first.bridge, "resumed"));
  expect_nothing_lost();
}

}  // namespace
}  // namespace shmq::test
