// What can be shown of NUMA and huge pages on any machine. tests/vm has the rest.
#include <gtest/gtest.h>

#include <fstream>

#include "tests/support/program.hpp"
#include "tests/support/queue_folder.hpp"

namespace shmq::test {
namespace {

TEST(HugePages, AShortageSaysHowToReserveMoreAndLeavesNothing) {
  const QueueFolder folder;
  const Outcome outcome =
      qtool({"create", "q", "--huge-pages", "--capacity", "1M", "--max-message", "1GiB"});
  EXPECT_EQ(outcome.status, 1);
  if (contains(outcome.err, "may not make files")) GTEST_SKIP() << "hugetlbfs is root's here";
  EXPECT_TRUE(contains(outcome.err, "needs 1.0 PiB")) << outcome;
  EXPECT_TRUE(contains(outcome.err, "nr_hugepages") || contains(outcome.err, "size=")) << outcome;
  EXPECT_EQ(folder.files(), Words{});
}

TEST(HugePages, AStubWithoutItsSegmentIsDamageThatCanBeRemoved) {
  const QueueFolder folder;
  for (const auto& [token, words] : {std::pair{"0123456789abcdef", "it is on huge pages, but"},
                                     std::pair{"/../../../../etc", "not a shmq segment"}}) {
    std::ofstream(folder.segment("q")) << "shmq huge pages\n" << token << '\n';
    const Outcome outcome = qtool({"inspect", "q"});
    EXPECT_EQ(outcome.status, 1);
    EXPECT_TRUE(contains(outcome.err, words)) << outcome;
    EXPECT_EQ(qtool({"rm", "q"}).status, 0);
    EXPECT_EQ(folder.files(), Words{});
  }
}

TEST(Numa, WhereTheCallsAreRefusedOnlyAnExplicitPlacementFails) {
  if (bash("strace -o /dev/null true").status != 0) GTEST_SKIP() << "strace does not work here";
  const QueueFolder folder;
  const std::string sandboxed =
      "strace -o /dev/null -e inject=mbind,get_mempolicy,set_mempolicy,move_pages:error=EPERM "
      "qtool ";
  for (const char* command : {"create q", "send q <<<hello", "inspect q"}) {
    const Outcome outcome = bash(sandboxed + command);
    EXPECT_EQ(outcome.status, 0) << outcome;
  }
  for (const char* numa : {"0", "local", "interleave"}) {
    const Outcome outcome = bash(sandboxed + "create r --numa " + numa);
    EXPECT_EQ(outcome.status, 1);
    EXPECT_TRUE(contains(outcome.err, "refuses the NUMA call")) << outcome;
  }
  EXPECT_EQ(folder.files(), Words{"shmq.q"});
}

}  // namespace
}  // namespace shmq::test
