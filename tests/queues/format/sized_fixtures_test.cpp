// Sized queues and topics that released versions wrote still open, whole.
#include <gtest/gtest.h>

#include <filesystem>
#include <shmq/shmq.hpp>

#include "tests/queues/format/sized_fixture.hpp"
#include "tests/support/queue_folder.hpp"

namespace shmq::test {
namespace {

namespace fs = std::filesystem;

class SizedFixtures : public testing::TestWithParam<std::string> {
 protected:
  void SetUp() override {
    fs::copy_file(FIXTURES "/2/shmq." + GetParam(), folder.segment("q"));
    fs::permissions(folder.segment("q"), fs::perms::owner_read | fs::perms::owner_write);
  }

  static void expect_next(Queue& queue, std::uint64_t sequence, std::uint32_t deliveries) {
    const auto message = queue.try_receive();
    EXPECT_EQ(message->sequence(), sequence);
    EXPECT_EQ(message->deliveries(), deliveries);
    EXPECT_TRUE(message->text() == fixture_message(sequence)) << sequence;
  }

  static void expect_rest(Queue& queue, std::uint64_t first) {
    for (; first <= kFixtureLastSent; ++first) expect_next(queue, first, 1);
    EXPECT_EQ(queue.try_receive().status(), Status::empty);
  }

  QueueFolder folder;
};

TEST_P(SizedFixtures, OpenWithTheirMessages) {
  const Queue maintainer = Queue::open("q", {.access = SHMQ_ACCESS_MAINTAIN});
  const shmq_queue_stats before = maintainer.stats();
  EXPECT_EQ(before.size, kFixtureSize);
  EXPECT_EQ(before.sent, kFixtureLastSent);
  EXPECT_EQ(before.grow, GetParam() == "growing");
  ASSERT_EQ(before.topic, GetParam() == "topic");
  // Before any rebuild, which could hide a change in what it derives.
  shmq_audit audit;
  EXPECT_EQ(shmq_check(maintainer.handle(), &audit), SHMQ_OK) << shmq_last_error();
  EXPECT_EQ(audit.orphaned, 2U);

  Queue queue = Queue::open("q", {.subscription = before.topic ? "main" : ""});
  expect_next(queue, 1, 2);
  expect_next(queue, 2, 2);
  expect_rest(queue, kFixtureLastAcked + 1);
  if (before.topic) {
    Queue lossy = Queue::open("q", {.subscription = "lossy"});
    EXPECT_GT(lossy.missed(), 0U);
    expect_rest(lossy, lossy.missed() + 1);
    Queue late = Queue::open("q");
    expect_rest(late, kFixtureLastSent - kFixtureHistory + 1);
  }
  EXPECT_EQ(queue.try_send(std::string(kFixtureSize / 2, 'x')), Status::ok);
}

INSTANTIATE_TEST_SUITE_P(Format2, SizedFixtures, testing::Values("sized", "growing", "topic"),
                         [](const auto& instance) { return instance.param; });

}  // namespace
}  // namespace shmq::test
