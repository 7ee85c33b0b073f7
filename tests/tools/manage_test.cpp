// create, ls, inspect, rm, shutdown, algorithms, peek, check and recover.
#include <cerrno>
#include <filesystem>

#include "tests/support/algorithms.hpp"
#include "tests/tools/json_output.hpp"

namespace shmq::test {
namespace {

using Manage = WithFolder;

// A process that holds one message and one loan of "q" when this returns.
Child holder(std::string command = "holder") {
  Child child([&] {
    program_invocation_short_name = command.data();
    Queue queue = Queue::open("q");
    const auto message = queue.receive();
    const auto loan = queue.reserve(1);
    raise(SIGSTOP);
    return 0;
  });
  EXPECT_TRUE(eventually([] { return stats_of("q").loans == 1; }));
  EXPECT_TRUE(eventually([&] {
    return contains(read_file("/proc/" + std::to_string(child.pid()) + "/stat"), ") T ");
  }));
  return child;
}

TEST_F(Manage, CreateAppliesItsOptionsWhateverTheUmask) {
  ASSERT_TRUE(ended(bash("umask 077; qtool create /q --algorithm VYUKOV --capacity 1000 "
                         "--max-message 64KiB --max-peers 3 --mode 0660 --group $(id -g)"),
                    0));
  const Json queue = json_of({"inspect", "q"});
  EXPECT_EQ(queue["name"], "q");
  EXPECT_EQ(queue["algorithm"], "vyukov");
  EXPECT_EQ(queue["capacity"], 1024);
  EXPECT_EQ(queue["max_message"], 65536);
  EXPECT_EQ(queue["max_peers"], 3);
  EXPECT_EQ(queue["mode"], "0660");
}

TEST_F(Manage, CreateRefusesBadInputAndLeavesNothing) {
  const auto create = [](const char* option, const char* value) {
    return qtool({"create", "q", option, value});
  };
  EXPECT_TRUE(ended(create("--algorithm", "fastest"), 2, {"fastest", "scq"}));
  EXPECT_TRUE(ended(create("--capacity", "0"), 2, {"capacity"}));
  EXPECT_TRUE(ended(create("--capacity", "16777217"), 2, {"capacity"}));
  EXPECT_TRUE(ended(create("--max-message", "0"), 2, {"message"}));
  EXPECT_TRUE(ended(create("--max-message", "2G"), 2, {"message"}));
  EXPECT_TRUE(ended(create("--max-message", "99999999999T"), 2, {"overflows"}));
  EXPECT_TRUE(ended(create("--max-peers", "0"), 2, {"--max-peers", "1 to 4096"}));
  EXPECT_TRUE(ended(create("--max-peers", "4294967297"), 2, {"--max-peers"}));
  EXPECT_TRUE(ended(create("--mode", "0669"), 2, {"octal"}));
  EXPECT_TRUE(ended(create("--group", "no such group"), 2, {"no such group"}));
  EXPECT_TRUE(ended(create("--numa", "somewhere"), 2, {"somewhere"}));
  EXPECT_TRUE(ended(create("--dir", "/nonexistent"), 1, {"/nonexistent"}));
  EXPECT_TRUE(ended(qtool({"create", "q", "--capacity", "64k", "--max-message", "1G"}), 1,
                    {"\"q\"", "needs", "free"}));
  for (const std::string& name :
       Words{"", "a/b", "../q", "a b", "\x1b[2J", std::string(201, 'q')}) {
    const Outcome outcome = qtool({"create", name});
    EXPECT_TRUE(ended(outcome, 2, {"name"})) << name;
    EXPECT_FALSE(contains(outcome.err, "\x1b"));
  }
  EXPECT_EQ(folder.files(), Words{});
}

TEST_F(Manage, IfMissingComparesOnlyTheOptionsGiven) {
  output_of({"create", "q", "--if-missing", "--algorithm", "lock", "--capacity", "4", "--max-peers",
             "2"});
  output_of({"send", "q"}, "kept\n");
  EXPECT_TRUE(ended(qtool({"create", "q"}), 1, {"\"q\"", "exists"}));
  EXPECT_TRUE(ended(qtool({"create", "q", "--if-missing"}), 0));
  EXPECT_TRUE(ended(qtool({"create", "q", "--if-missing", "--capacity", "4"}), 0));
  EXPECT_TRUE(ended(qtool({"create", "q", "--if-missing", "--capacity", "8"}), 1, {"capacity"}));
  EXPECT_TRUE(ended(qtool({"create", "q", "--if-missing", "--algorithm", "scq"}), 1, {"lock"}));
  EXPECT_EQ(drain("q"), "kept\n");
}

TEST_F(Manage, AMissingOrDamagedQueueFailsEveryCommandAndIsLeftAlone) {
  output_of({"create", "short"});
  std::filesystem::resize_file(folder.segment("short"), 5000);
  write_file("shmq.empty", "");
  write_file("shmq.text", std::string(1 << 16, 'x'));
  for (const std::string name : {"missing", "short", "empty", "text"}) {
    const std::string before = read_file(folder.segment(name));
    for (const char* command :
         {"inspect", "send", "recv", "shutdown", "peek", "check", "recover"}) {
      const Outcome outcome = qtool({command, name}, "line\n");
      EXPECT_TRUE(ended(outcome, 1, {'"' + name + '"'})) << command;
      EXPECT_EQ(outcome.out, "");
    }
    EXPECT_TRUE(read_file(folder.segment(name)) == before) << name;
  }
  output_of({"rm", "short", "empty", "text"});
  EXPECT_EQ(folder.files(), Words{});
}

TEST_F(Manage, LsShowsTheOthersBesideADamagedQueue) {
  EXPECT_EQ(json_of({"ls"}), Json::array());
  output_of({"create", "b"});
  output_of({"send", "b", "--shutdown"}, "1\n2\n");
  write_file("shmq.a", "junk");
  write_file("unrelated", "junk");
  const Json queues = json_of({"ls"});
  ASSERT_EQ(queues.size(), 2U);
  EXPECT_TRUE(queues[0].contains("error"));
  EXPECT_EQ(queues[1]["depth"], 2);
  const Words rows = lines_of(output_of({"ls"}));
  ASSERT_EQ(rows.size(), 3U);
  EXPECT_TRUE(rows[1].starts_with("a ") && rows[1].ends_with("damaged")) << rows[1];
  EXPECT_TRUE(rows[2].starts_with("b ") && rows[2].ends_with("shut down")) << rows[2];
  EXPECT_EQ(output_of({"ls", "--names"}), "a\nb\n");
}

TEST_F(Manage, DirOverridesTheEnvironment) {
  std::filesystem::create_directory(path("other"));
  output_of({"create", "q", "--dir", path("other")});
  EXPECT_EQ(output_of({"ls", "--names"}), "");
  output_of({"send", "q", "--dir", path("other")}, "there\n");
  EXPECT_EQ(output_of({"recv", "q", "--drain", "--dir", path("other")}), "there\n");
  output_of({"rm", "q", "--dir", path("other")});
  EXPECT_TRUE(std::filesystem::is_empty(path("other")));
}

TEST_F(Manage, RmGoesOnAfterAMissingQueueAndWakesReceivers) {
  output_of({"create", "q"});
  Program receiver({"qtool", "recv", "q"});
  ASSERT_TRUE(eventually([&] { return stats_of("q").peers == 1 && receiver.process().asleep(); }));
  EXPECT_TRUE(ended(qtool({"rm", "missing", "q"}), 1, {"missing"}));
  EXPECT_TRUE(ended(receiver.finish(), 1, {"\"q\"", "removed"}));
  EXPECT_TRUE(ended(qtool({"rm", "--if-exists", "q"}), 0));
}

TEST_F(Manage, AlgorithmsListsTheLibrarysTable) {
  const Json listed = json_of({"algorithms"});
  ASSERT_EQ(listed.size(), all_algorithms().size());
  for (std::size_t i = 0; i < listed.size(); ++i) {
    EXPECT_EQ(listed[i]["name"], shmq_algorithm(i)->name);
    EXPECT_EQ(listed[i]["order"], shmq_algorithm(i)->order);
    EXPECT_EQ(listed[i]["progress"], shmq_algorithm(i)->progress);
    EXPECT_EQ(listed[i]["topology"], shmq_algorithm(i)->topology);
  }
  EXPECT_EQ(lines_of(output_of({"algorithms"})).size(), listed.size() + 1);
}

TEST_F(Manage, ReportsAndMaintenanceNeedNoPeersPlace) {
  Queue only_peer = Queue::create("q", {.max_peers = 1});
  for (const char* command : {"inspect", "peek", "check", "recover", "shutdown"}) {
    EXPECT_TRUE(ended(qtool({command, "q"}), 0)) << command;
  }
  EXPECT_EQ(only_peer.try_send("late"), Status::shutdown);
  EXPECT_TRUE(ended(qtool({"send", "q"}), 1, {"\"q\"", "peers"}));
}

TEST_F(Manage, InspectCountsMessagesAndFindsThePages) {
  Queue queue = Queue::create("q");
  for (const char* text : {"1", "2", "3", "4", "5", "6"}) queue.send(text);
  queue.receive()->requeue();
  for (int i = 0; i < 5; ++i) queue.receive()->ack();
  const auto held = queue.receive();
  queue.send("7");
  queue.send("8");
  const Json report = json_of({"inspect", "q"});
  EXPECT_EQ(report["sent"], 8);
  EXPECT_EQ(report["acked"], 5);
  EXPECT_EQ(report["depth"], 2);
  EXPECT_EQ(report["in_flight"], 1);
  EXPECT_EQ(report["redelivered"], 1);
  if (report["numa"].contains("error")) GTEST_SKIP() << report["numa"]["error"];
  std::uint64_t placed = 0;
  for (const Json& node : report["numa"]["nodes"]) placed += node["bytes"].get<std::uint64_t>();
  EXPECT_EQ(report["segment_bytes"], placed);
}

TEST_F(Manage, ADeadPeerIsListedUntouchedUntilRecover) {
  output_of({"create", "q"});
  output_of({"send", "q"}, "held\n");
  Child peer = holder("evil\x1b[2J");
  EXPECT_EQ(json_of({"inspect", "q"})["peers"][0]["pid"], peer.pid());
  EXPECT_EQ(json_of({"inspect", "q"})["peers"][0]["alive"], true);
  EXPECT_EQ(json_of({"recover", "q"})["dead_peers"], 0);
  peer.kill();

  const std::string segment = read_file(folder.segment("q"));
  const Json listed = json_of({"inspect", "q"})["peers"][0];
  EXPECT_EQ(listed["alive"], false);
  EXPECT_EQ(listed["held"], 1);
  EXPECT_EQ(listed["loans"], 1);
  EXPECT_TRUE(contains(output_of({"inspect", "q"}), R"(evil\x1b[2J  dead)"));
  output_of({"ls"});
  EXPECT_TRUE(read_file(folder.segment("q")) == segment);

  EXPECT_EQ(json_of({"check", "q"})["orphaned"], 2);
  EXPECT_TRUE(contains(output_of({"recover", "q"}),
                       "Cleared 1 dead peer: 1 message requeued, 1 loan cancelled."));
  const Json audit = json_of({"check", "q"});
  EXPECT_EQ(audit["ok"], true);
  EXPECT_EQ(audit["free"], 1023);
  EXPECT_EQ(audit["waiting"], 1);
  EXPECT_EQ(json_of({"peek", "q"})[0]["deliveries"], 1);
}

TEST_F(Manage, InspectNamesThePeerThatHoldsTheQueueUp) {
  output_of({"create", "q", "--algorithm", "vyukov", "--capacity", "4"});
  output_of({"send", "q"}, "held\n");
  const Child peer = holder();
  EXPECT_TRUE(ended(qtool({"send", "q", "--timeout", "0"}, numbered_lines(1, 4)), 3));
  EXPECT_TRUE(contains(output_of({"inspect", "q"}),
                       "Process " + std::to_string(peer.pid()) + " (holder) is holding"));
}

TEST_F(Manage, DrainTakesWhatADeadPeerHeld) {
  output_of({"create", "q"});
  output_of({"send", "q"}, "held\n");
  holder().kill();
  EXPECT_EQ(drain("q"), "held\n");
}

TEST_F(Manage, CheckFindsDamagedSlots) {
  output_of({"create", "q", "--max-message", "16", "--max-peers", "2"});
  output_of({"send", "q"}, numbered_lines(1, 500));
  EXPECT_TRUE(contains(output_of({"check", "q"}), "OK"));
  const auto size = static_cast<std::size_t>(std::filesystem::file_size(folder.segment("q")));
  std::fstream(folder.segment("q")).seekp(static_cast<std::streamoff>(size / 2))
      << std::string(size / 2, '\x5a');
  const Outcome outcome = qtool({"check", "q", "--json"});
  ASSERT_TRUE(ended(outcome, 1, {"\"q\""}));
  EXPECT_EQ(Json::parse(outcome.out)["ok"], false);
  EXPECT_TRUE(contains(output_of({"recover", "q"}), "Rebuilt"));
  EXPECT_TRUE(contains(output_of({"check", "q"}), "OK"));
}

TEST_F(Manage, PeekShowsMessagesSafelyAndTakesNone) {
  const std::string lines = "first \"é\"\n\x1b[2J\n\xff\x01\nlast\n";
  output_of({"create", "q"});
  output_of({"send", "q"}, lines);
  const Json shown = json_of({"peek", "q", "--count", "3"});
  ASSERT_EQ(shown.size(), 3U);
  EXPECT_EQ(shown[0]["text"], "first \"é\"");
  EXPECT_EQ(shown[1]["text"], "\x1b[2J");
  EXPECT_EQ(shown[2]["hex"], "ff01");
  const Outcome table = qtool({"peek", "q", "--count", "2", "--bytes", "5"});
  EXPECT_TRUE(ended(table, 0, {"2 more"}));
  EXPECT_TRUE(contains(table.out, "first...\n") && contains(table.out, R"(\x1b[2J)")) << table;
  EXPECT_EQ(drain("q"), lines);
  EXPECT_EQ(stats_of("q").redelivered, 0U);
}

}  // namespace
}  // namespace shmq::test
