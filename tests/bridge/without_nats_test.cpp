// qtool does not depend on the NATS client.
#include "tests/tools/fixture.hpp"

namespace shmq::test {
namespace {

TEST(BridgeWithoutNats, SaysWhatToInstall) {
  EXPECT_TRUE(ended(Program({"qtool-without-nats", "bridge", "jobs"}).finish(), 1,
                    {"without the NATS C client", "apt-get install libnats-dev"}));
  EXPECT_EQ(Program({"qtool-without-nats", "bridge", "--help"}).finish().out,
            output_of({"bridge", "--help"}));
}

TEST(BridgeWithoutNats, OtherCommandsLoadNeitherItNorOpenSsl) {
  const std::string loaded = bash("LD_DEBUG=files qtool algorithms").err;
  EXPECT_TRUE(contains(loaded, "libshmq.so"));
  EXPECT_FALSE(contains(loaded, "libnats"));
  EXPECT_FALSE(contains(loaded, "libssl"));
}

}  // namespace
}  // namespace shmq::test
