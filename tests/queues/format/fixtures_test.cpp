// Segments that released versions wrote still open, whole.
#include <filesystem>
#include <shmq/shmq.hpp>

#include "tests/queues/format/fixture.hpp"
#include "tests/support/algorithms.hpp"

namespace shmq::test {
namespace {

namespace fs = std::filesystem;

class Fixtures : public EveryAlgorithm {
 protected:
  void expect_whole(const fs::path& fixture) {
    SCOPED_TRACE(fixture);
    fs::copy_file(fixture, folder.segment("q"), fs::copy_options::overwrite_existing);
    fs::permissions(folder.segment("q"), fs::perms::owner_read | fs::perms::owner_write);

    const Queue maintainer = Queue::open("q", {.access = SHMQ_ACCESS_MAINTAIN});
    const shmq_queue_stats before = maintainer.stats();
    EXPECT_STREQ(before.algorithm, algorithm());
    EXPECT_EQ(before.capacity, kFixtureCapacity);
    EXPECT_EQ(before.acked, kFixtureAcked);
    EXPECT_EQ(before.depth, kFixtureMessages.size() - 1);
    EXPECT_EQ(before.dead_peers, 1U);

    // Before any rebuild, which could hide a change in the algorithm's own bytes.
    shmq_audit audit;
    EXPECT_EQ(shmq_check(maintainer.handle(), &audit), SHMQ_OK) << shmq_last_error();
    EXPECT_EQ(audit.orphaned, 1U);

    Queue queue = Queue::open("q");
    for (const std::string_view text : kFixtureMessages) {
      const auto message = queue.try_receive();
      EXPECT_EQ(message->text(), text);
      EXPECT_EQ(message->deliveries(), text == kFixtureMessages[0] ? 2U : 1U);
    }
    EXPECT_EQ(queue.try_receive().status(), Status::empty);
    for (std::uint64_t i = 0; i < kFixtureCapacity; ++i)
      EXPECT_EQ(queue.try_send("new"), Status::ok);
  }
};

TEST_P(Fixtures, OpenWithTheirMessages) {
  const std::string prefix = std::string("shmq.") + algorithm() + ".";
  int found = 0;
  for (const auto& entry : fs::recursive_directory_iterator(FIXTURES)) {
    if (!entry.path().filename().string().starts_with(prefix)) continue;
    ++found;
    expect_whole(entry.path());
  }
  EXPECT_GT(found, 0) << "add one with write_fixture";
}

SHMQ_FOR_EVERY_ALGORITHM(Fixtures);

}  // namespace
}  // namespace shmq::test
