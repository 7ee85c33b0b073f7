// Topics, from the shell.
#include "tests/tools/json_output.hpp"

namespace shmq::test {
namespace {

class Topic : public WithFolder {
 protected:
  static void create(const char* history = "0") {
    output_of({"create", "t", "--size", "64k", "--topic", "--history", history});
  }

  static Json subscription(const std::string& name) {
    const Json topic = json_of({"inspect", "t"});
    for (const Json& each : topic["subscriptions"]) {
      if (each["name"] == name) return each;
    }
    return {};
  }

  static std::string drain(const char* name) {
    return output_of({"recv", "t", "--subscription", name, "--drain"});
  }

  static bool has_subscriptions(std::uint32_t count) {
    return eventually([&] { return stats_of("t").subscriptions == count; });
  }

  // The sum of what recv says that it has missed.
  static std::size_t reported_losses(const std::string& errors) {
    const std::string prefix = "qtool: missed ";
    std::size_t sum = 0;
    for (const std::string& line : lines_of(errors)) {
      if (line.starts_with(prefix)) sum += std::stoul(line.substr(prefix.size()));
    }
    return sum;
  }

  // Far more than the topic holds.
  const std::string many_lines = numbered_lines(1, 30'000);
};

TEST_F(Topic, EverySubscriptionGetsEveryMessageAndItsReceiversShareThem) {
  create();
  output_of({"subscribe", "t", "recorder"});
  output_of({"subscribe", "t", "pool"});
  Program recorder({"qtool", "recv", "t", "--subscription", "recorder"});
  Program first({"qtool", "recv", "t", "--subscription", "pool"});
  Program second({"qtool", "recv", "t", "--subscription", "/pool"});
  Program visitor({"qtool", "recv", "t"});
  ASSERT_TRUE(has_subscriptions(3));
  EXPECT_EQ(subscription("")["pid"], visitor.process().pid());
  EXPECT_EQ(qtool({"send", "t", "--shutdown"}, many_lines).err, "");
  for (Program* receiver : {&recorder, &first, &second, &visitor}) {
    ASSERT_TRUE(ended(receiver->finish(), 0));
    EXPECT_EQ(receiver->err(), "");
  }
  EXPECT_TRUE(recorder.out() == many_lines);
  EXPECT_TRUE(visitor.out() == many_lines);
  EXPECT_TRUE(sorted_lines(first.out() + second.out()) == sorted_lines(many_lines));
  EXPECT_EQ(stats_of("t").subscriptions, 2U);
  EXPECT_EQ(json_of({"check", "t"})["ok"], true);
}

TEST_F(Topic, ALateSubscriptionStartsWithTheHistory) {
  create("2");
  EXPECT_EQ(qtool({"send", "t"}, "1\n2\n3\n").err, "");
  output_of({"subscribe", "t", "late"});
  EXPECT_EQ(json_of({"peek", "t", "--subscription", "late"})[0]["text"], "2");
  EXPECT_EQ(drain("late"), "2\n3\n");
  output_of({"subscribe", "t", "late"});
  EXPECT_EQ(drain("late"), "");
  EXPECT_EQ(output_of({"recv", "t", "--drain"}), "2\n3\n");
}

TEST_F(Topic, EveryReportNamesTheSubscriptionThatSendersWaitFor) {
  create();
  output_of({"subscribe", "t", "viewer", "--lossy"});
  output_of({"subscribe", "t", "forgotten"});
  EXPECT_TRUE(ended(qtool({"send", "t", "--timeout", "20ms"}, many_lines), 3,
                    {"waiting for subscription \"forgotten\".", "qtool unsubscribe t forgotten"}));
  EXPECT_EQ(subscription("forgotten")["holding_up"], true);
  EXPECT_EQ(subscription("viewer")["holding_up"], false);
  const std::string depth = subscription("forgotten")["depth"].dump();
  EXPECT_EQ(depth, std::to_string(stats_of("t").sent));
  for (const std::string command : {"inspect t", "ls", "top --interval 1ms"}) {
    const std::string report = bash("qtool " + command + " | tr -s ' '").out;
    EXPECT_TRUE(contains(report, "\nt forgotten " + depth + " 0 0 0 holding up\n")) << report;
  }
  const std::string metrics = output_of({"metrics"});
  const std::string labels = R"({queue="t",subscription="forgotten"} )";
  EXPECT_TRUE(contains(metrics, "\nshmq_subscription_holding_up" + labels + "1\n")) << metrics;
  EXPECT_TRUE(contains(metrics, "\nshmq_subscription_depth" + labels + depth + '\n')) << metrics;
  EXPECT_TRUE(ended(bash("! command -v promtool || promtool check metrics", metrics), 0));

  output_of({"unsubscribe", "t", "forgotten"});
  output_of({"send", "t"}, many_lines);
}

TEST_F(Topic, ALossySubscriptionIsToldExactlyWhatItMissed) {
  create();
  output_of({"subscribe", "t", "viewer", "--lossy"});
  Program visitor({"qtool", "recv", "t", "--lossy"});
  ASSERT_TRUE(has_subscriptions(2));
  ASSERT_TRUE(eventually([&] { return visitor.process().asleep(); }));
  visitor.process().stop();
  output_of({"send", "t", "--shutdown"}, many_lines);
  const auto missed = subscription("viewer")["missed"].get<std::size_t>();
  EXPECT_TRUE(contains(output_of({"metrics"}), R"(missed_total{queue="t",subscription="viewer"} )" +
                                                   std::to_string(missed) + '\n'));
  visitor.process().resume();
  const Outcome named = qtool({"recv", "t", "--subscription", "viewer"});
  EXPECT_EQ(reported_losses(named.err), missed);
  for (const Outcome& outcome : {named, visitor.finish()}) {
    ASSERT_TRUE(ended(outcome, 0, {"lossy"}));
    EXPECT_TRUE(outcome.out ==
                numbered_lines(static_cast<int>(reported_losses(outcome.err)) + 1, 30'000));
  }
}

TEST_F(Topic, AStoppedPrivateReceiverIsNamedAndADeadOneLetsGo) {
  create();
  Program visitor({"qtool", "recv", "t"});
  ASSERT_TRUE(has_subscriptions(1));
  ASSERT_TRUE(eventually([&] { return visitor.process().asleep(); }));
  visitor.process().stop();
  EXPECT_TRUE(
      ended(qtool({"send", "t", "--timeout", "20ms"}, many_lines), 3,
            {"private subscription of process " + std::to_string(visitor.process().pid())}));
  EXPECT_TRUE(contains(output_of({"metrics"}), "subscription=\"private:"));
  visitor.process().kill();
  output_of({"send", "t"}, many_lines);
}

TEST_F(Topic, UnsubscribingEndsItsReceiversAndNeedsNoPeersPlace) {
  output_of(
      {"create", "t", "--size", "64k", "--topic", "--max-peers", "1", "--max-subscriptions", "2"});
  output_of({"subscribe", "t", "a"});
  Program receiver({"qtool", "recv", "t", "--subscription", "a"});
  ASSERT_TRUE(eventually([] { return subscription("a")["consumers"] == 1; }));
  output_of({"subscribe", "t", "b"});
  EXPECT_TRUE(ended(qtool({"subscribe", "t", "c"}), 1, {"subscriptions"}));
  EXPECT_TRUE(ended(qtool({"subscribe", "t", "b", "--lossy"}), 1, {"lossy"}));
  output_of({"unsubscribe", "t", "a"});
  EXPECT_TRUE(ended(receiver.finish(), 1, {"removed"}));
  EXPECT_TRUE(
      ended(qtool({"unsubscribe", "t", "a"}), 1, {"no subscription \"a\"", "It has \"b\""}));
  output_of({"unsubscribe", "t", "a", "--if-exists"});
}

TEST_F(Topic, TakingItForAPlainQueueOrTheReverseSaysWhatToDo) {
  create();
  output_of({"create", "slots"});
  output_of({"create", "sized", "--size", "64k"});
  EXPECT_TRUE(ended(qtool({"send", "t"}, "lost\n"), 0, {"warning", "qtool subscribe t SUB"}));
  EXPECT_TRUE(ended(qtool({"peek", "t"}), 2, {"is a topic", "--subscription"}));
  EXPECT_TRUE(ended(qtool({"recv", "t", "--drain"}), 2, {"is a topic", "--subscription"}));
  EXPECT_TRUE(ended(qtool({"recv", "t", "--timeout", "0"}), 3, {"--subscription"}));
  EXPECT_TRUE(ended(qtool({"recv", "t", "--subscription", "typo"}), 1, {"qtool subscribe t typo"}));
  EXPECT_TRUE(ended(qtool({"recv", "t", "--subscription", "a", "--lossy"}), 2, {"private"}));
  for (const std::string& name : Words{"", "a b", "a/b", "\x1b[2J", std::string(201, 'a')}) {
    EXPECT_TRUE(ended(qtool({"subscribe", "t", name}), 2, {"not a valid name"}));
  }
  EXPECT_EQ(stats_of("t").subscriptions, 0U);
  for (const std::string queue : {"slots", "sized"}) {
    for (const Words& words : {Words{"subscribe", queue, "a"},
                               {"unsubscribe", queue, "a"},
                               {"recv", queue, "--subscription", "a"},
                               {"recv", queue, "--lossy"},
                               {"peek", queue, "--subscription", "a"}}) {
      EXPECT_TRUE(ended(qtool(words), 1, {"is a plain queue", "--topic"})) << words[0];
    }
  }
}

}  // namespace
}  // namespace shmq::test
