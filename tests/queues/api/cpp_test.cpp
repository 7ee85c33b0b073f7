// What the C++ types add to the C API.
#include <gtest/gtest.h>

#include <array>
#include <optional>
#include <shmq/shmq.hpp>
#include <stdexcept>

#include "tests/support/queue_folder.hpp"

namespace shmq::test {
namespace {

using namespace std::chrono_literals;

// Compiled programs have these sizes built in.
static_assert(sizeof(shmq_options) == 216 && sizeof(shmq_loan) == 64 &&
              sizeof(shmq_message) == 64 && sizeof(shmq_queue_stats) == 296 &&
              sizeof(shmq_peer_stats) == 128 && sizeof(shmq_audit) == 128);
static_assert(!std::is_copy_constructible_v<Queue> && !std::is_copy_constructible_v<Loan> &&
              !std::is_copy_constructible_v<Message>);

struct Point {
  double x;
  double y;
};
struct alignas(256) Block {
  std::array<char, 256> bytes;
};

class CppApi : public testing::Test {
  QueueFolder folder_;
};

TEST_F(CppApi, AMessageIsAckedByItsScopeButRequeuedByAnException) {
  Queue queue = Queue::create("q");
  queue.send("job");
  const auto fail_at_work = [&] {
    const auto job = queue.receive();
    throw std::logic_error(std::string(job->text()));
  };
  EXPECT_THROW(fail_at_work(), std::logic_error);
  EXPECT_EQ(queue.try_receive()->deliveries(), 2U);
  EXPECT_EQ(queue.stats().acked, 1U);
}

TEST_F(CppApi, ALoanIsCancelledByItsScope) {
  Queue queue = Queue::create("q", {.capacity = 1});
  EXPECT_TRUE(queue.try_reserve(1));
  EXPECT_EQ(queue.try_receive().status(), Status::empty);
  EXPECT_EQ(queue.try_send("a"), Status::ok);
}

TEST_F(CppApi, AFinishedLoanOrMessageHasNoBytes) {
  Queue queue = Queue::create("q");
  auto loan = queue.reserve(4);
  ASSERT_EQ(loan->commit(), Status::ok);
  EXPECT_TRUE(loan->bytes().empty());
  auto message = queue.receive();
  message->ack();
  EXPECT_EQ(message->text(), "");
}

TEST_F(CppApi, AMessageMayOutliveItsQueue) {
  Queue::create("q").send("late");
  std::optional<Message> message = *Queue::open("q").receive();
  EXPECT_EQ(message->text(), "late");
  message.reset();
  const shmq_queue_stats stats = Queue::open("q", {.access = SHMQ_ACCESS_READ}).stats();
  EXPECT_EQ(stats.acked, 1U);
  EXPECT_EQ(stats.peers, 0U);
}

TEST_F(CppApi, AnEmptyResultThrowsWhenUsed) {
  Queue queue = Queue::create("q");
  EXPECT_THROW((void)queue.try_receive()->size(), Error);
  queue.shutdown();
  EXPECT_THROW(queue.send("a"), Error);
}

TEST_F(CppApi, TimeoutsNeitherOverflowNorTurnIntoForever) {
  EXPECT_EQ(Timeout(-5s).nanoseconds(), 0);
  EXPECT_EQ(Timeout(1.5ms).nanoseconds(), 1'500'000);
  EXPECT_EQ(Timeout(std::chrono::hours::max()).nanoseconds(), SHMQ_FOREVER);
}

TEST_F(CppApi, ATypedQueueRefusesAnotherSizeOrAlignment) {
  auto points = TypedQueue<Point>::create("points");
  points.send({1, 2});
  EXPECT_EQ(TypedQueue<Point>::open("points").try_receive()->value().y, 2);
  using SameSize = std::array<char, sizeof(Point)>;
  EXPECT_THROW(TypedQueue<double>::open("points"), Error);
  EXPECT_THROW(TypedQueue<SameSize>::open_or_create("points"), Error);

  points.untyped().send("short");
  EXPECT_THROW((void)points.try_receive(), Error);
  EXPECT_EQ(points.untyped().try_receive()->text(), "short");
}

TEST_F(CppApi, AnOverAlignedTypeLiesAligned) {
  Queue::create("plain");
  EXPECT_THROW(TypedQueue<Block>::open("plain"), Error);
  auto blocks = TypedQueue<Block>::create("blocks", {.capacity = 4});
  for (int i = 0; i < 4; ++i) {
    blocks.send({});
    EXPECT_EQ(reinterpret_cast<std::uintptr_t>(&blocks.try_receive()->value()) % 256, 0U);
  }
}

}  // namespace
}  // namespace shmq::test
