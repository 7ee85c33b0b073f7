// The commands of docs/two-machines.md, as they are written but for the server.
#include "tests/bridge/fixture.hpp"

namespace shmq::test {
namespace {

using BridgeGuide = WithServer;

TEST_F(BridgeGuide, TakesTheReadmesPipelineToTwoMachines) {
  Words blocks;
  bool in_block = false;
  for (const std::string& line : lines_of(read_file(SHMQ_SOURCE_FOLDER "/docs/two-machines.md"))) {
    if (line.starts_with("```")) {
      in_block = line == "```bash";
      if (in_block) blocks.emplace_back("set -e\n");
    } else if (in_block) {
      blocks.back() += (line.starts_with("url=") ? "url=" + server.url() : line) + '\n';
    }
  }
  ASSERT_EQ(blocks.size(), 4U);  // the server, back, front, and the end of back
  server.start();
  const std::string done = path("done");
  Program back(
      {"bash", "-c", blocks[1] + "until [ -e " + done + " ]; do sleep 0.05; done\n" + blocks[3]});
  const Outcome front = bash(blocks[2]);
  EXPECT_TRUE(ended(front, 0));
  EXPECT_EQ(front.out, "ONE\nTWO\n");
  write_file("done", "");
  EXPECT_TRUE(ended(back.finish(), 0));
  EXPECT_EQ(folder.files(), Words{"done"});
}

}  // namespace
}  // namespace shmq::test
