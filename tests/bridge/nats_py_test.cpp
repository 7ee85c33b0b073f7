// Another client as the other end, and credentials that NATS's own library has signed.
#include "tests/bridge/fixture.hpp"

namespace shmq::test {
namespace {

class BridgeAndNatsPy : public WithServer {
 protected:
  void SetUp() override {
    const Outcome made =
        Program({"env", std::string("SHMQ_BUILD_DIR=") + SHMQ_BUILD_FOLDER,
                 std::string(SHMQ_SOURCE_FOLDER) + "/scripts/python_env.sh", "nats-py", "nkeys"})
            .finish(std::chrono::minutes(4));
    ASSERT_TRUE(ended(made, 0));
    python = lines_of(made.out).at(0);
    if (run({python, "-c", "import nats, nkeys"}).status != 0) GTEST_SKIP() << made.err;
  }
  [[nodiscard]] Words script(const std::string& name) const {
    return {python, "-B", SHMQ_SOURCE_FOLDER "/tests/bridge/" + name};
  }

  std::string python;
};

TEST_F(BridgeAndNatsPy, BodiesPassUnchangedBothWays) {
  start();
  std::string every_byte;
  for (int byte = 0; byte < 256; ++byte) every_byte += static_cast<char>(byte);
  Words messages = Words{"", every_byte, std::string(65536, 'x') + "end"} + numbers(100);
  Queue requests = Queue::create("jobs", {.size = 1 << 20});
  Queue results = Queue::create("results", {.size = 1 << 20});
  send_all(requests, messages);
  requests.shutdown();
  ASSERT_TRUE(ended(run(outward()), 0));

  ASSERT_TRUE(
      ended(run(script("reverse.py") + Words{server.url(), std::to_string(messages.size())}), 0));
  Program bridge({"qtool", "bridge", "results", "--from", server.url(), "--stream", "RESULTS"});
  for (std::string& message : messages) std::reverse(message.begin(), message.end());
  EXPECT_TRUE(receive(results, messages.size()) == messages);
}

TEST_F(BridgeAndNatsPy, ACredentialsFileOpensAnOperatorsServer) {
  ASSERT_TRUE(ended(run(script("make_credentials.py") + Words{folder.path()}), 0));
  server.settings = read_file(path("operator.conf"));
  server.start();
  Queue queue = Queue::create("jobs");
  queue.send("1");
  queue.shutdown();
  const Outcome refused = run(outward({"--creds", path("stranger.creds")}));
  EXPECT_TRUE(ended(refused, 1, {"rejects the credentials"}));
  EXPECT_FALSE(contains(refused.err, "eyJ") || contains(refused.err, "SU")) << refused;
  EXPECT_TRUE(ended(run(outward({"--creds", path("user.creds")})), 0));
  EXPECT_EQ(queue.stats().acked, 1U);
  EXPECT_TRUE(ended(run(Words{"env", "NATS_CREDS=" + path("user.creds")} + outward()), 0));
}

}  // namespace
}  // namespace shmq::test
