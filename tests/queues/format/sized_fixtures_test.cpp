// Sized queues and topics that released versions wrote still open, whole.
#include <gtest/gtest.h>

#include <array>
#include <filesystem>
#include <shmq/shmq.hpp>

#include "tests/queues/format/sized_fixture.hpp"
#include "tests/support/queue_folder.hpp"

namespace shmq::test {
namespace {

namespace fs = std::filesystem;

class SizedFixtures : public testing::TestWithParam<std::string> {
 protected:
  // The handle is a maintainer, which repairs nothing until it is told to.
  Queue load(std::uint32_t format, std::uint64_t sent) {
    last_sent = sent;
    fs::copy_file(FIXTURES "/" + std::to_string(format) + "/shmq." + GetParam(),
                  folder.segment("q"));
    fs::permissions(folder.segment("q"), fs::perms::owner_read | fs::perms::owner_write);
    Queue maintainer = Queue::open("q", {.access = SHMQ_ACCESS_MAINTAIN});
    const shmq_queue_stats before = maintainer.stats();
    EXPECT_EQ(before.format_version, format);
    EXPECT_EQ(before.size, kFixtureSize);
    EXPECT_EQ(before.sent, sent);
    EXPECT_EQ(before.grow, GetParam() == "growing");
    EXPECT_EQ(before.topic, is_topic());
    return maintainer;
  }

  static shmq_audit audit_of(const Queue& maintainer) {
    shmq_audit audit{};
    EXPECT_EQ(shmq_check(maintainer.handle(), &audit), SHMQ_OK) << shmq_last_error();
    return audit;
  }

  static bool is_topic() { return GetParam() == "topic"; }
  static Queue open_main() { return Queue::open("q", {.subscription = is_topic() ? "main" : ""}); }

  static void expect_next(Queue& queue, std::uint64_t sequence, std::uint32_t deliveries) {
    const auto message = queue.try_receive();
    EXPECT_EQ(message->sequence(), sequence);
    EXPECT_EQ(message->deliveries(), deliveries);
    EXPECT_TRUE(message->text() == fixture_message(sequence)) << sequence;
  }

  void expect_rest(Queue& queue, std::uint64_t first) const {
    for (; first <= last_sent; ++first) expect_next(queue, first, 1);
    EXPECT_EQ(queue.try_receive().status(), Status::empty);
  }

  void expect_other_subscriptions() const {
    if (!is_topic()) return;
    Queue lossy = Queue::open("q", {.subscription = "lossy"});
    EXPECT_GT(lossy.missed(), 0U);
    expect_rest(lossy, lossy.missed() + 1);
    Queue late = Queue::open("q");
    expect_rest(late, last_sent - kFixtureHistory + 1);
  }

  QueueFolder folder;
  std::uint64_t last_sent = 0;
};

TEST_P(SizedFixtures, OfFormat2OpenWithTheirMessages) {
  // Before any rebuild, which could hide a change in what it derives.
  EXPECT_EQ(audit_of(load(2, kFixtureLastSent)).orphaned, 2U);
  Queue queue = open_main();
  expect_next(queue, 1, 2);
  expect_next(queue, 2, 2);
  expect_rest(queue, kFixtureLastAcked + 1);
  expect_other_subscriptions();
  EXPECT_EQ(queue.try_send(std::string(kFixtureSize / 2, 'x')), Status::ok);
}

TEST_P(SizedFixtures, OfFormat3OpenWithTheirMessages) {
  constexpr std::uint64_t kHeld = kFixtureFirstOfRuns + 1;
  constexpr std::uint64_t kInVisit = kFixtureFirstOfRuns + kFixtureClaim;
  const Queue maintainer = load(3, kFixtureLastOfRuns);
  // Before the rebuild that a dead sole end brings about, even in a check.
  const shmq_queue_stats before = maintainer.stats();
  EXPECT_EQ(before.dead_peers, 2U);
  EXPECT_EQ(before.loans, 1U);
  EXPECT_EQ(before.in_flight, 3U);
  EXPECT_EQ(is_topic() ? maintainer.subscriptions().at(0).depth : before.depth, 8U);
  EXPECT_TRUE(maintainer.peers().at(0).sole_sender);
  EXPECT_EQ(audit_of(maintainer).misplaced, 0U);

  Queue queue = open_main();
  for (const std::uint64_t seen : std::array<std::uint64_t, 4>{1, 2, kHeld, kInVisit}) {
    expect_next(queue, seen, 2);
  }
  for (std::uint64_t unseen = kHeld + 1; unseen <= kFixtureLastOfRuns; ++unseen) {
    if (unseen != kInVisit) expect_next(queue, unseen, 1);
  }
  EXPECT_EQ(queue.try_receive().status(), Status::empty);
  expect_other_subscriptions();
  EXPECT_EQ(queue.try_send(std::string(kFixtureSize / 2, 'x')), Status::ok);
}

INSTANTIATE_TEST_SUITE_P(Kinds, SizedFixtures, testing::Values("sized", "growing", "topic"),
                         [](const auto& instance) { return instance.param; });

}  // namespace
}  // namespace shmq::test
