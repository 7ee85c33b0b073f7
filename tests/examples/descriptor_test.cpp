// A queue and a timerfd in one epoll set, as in examples/epoll_loop.cpp.
#include "shm/descriptor.hpp"

#include <gtest/gtest.h>
#include <sys/epoll.h>
#include <sys/timerfd.h>

#include <shmq/shmq.hpp>

#include "tests/support/algorithms.hpp"
#include "tests/support/child.hpp"

namespace shmq::test {
namespace {

class EpollWithTimer : public EveryAlgorithm {
 protected:
  void SetUp() override {
    for (const int source : {timer.get(), queue.descriptor(SHMQ_READABLE)}) {
      epoll_event interest{.events = EPOLLIN, .data = {.fd = source}};
      ASSERT_EQ(epoll_ctl(poller.get(), EPOLL_CTL_ADD, source, &interest), 0);
    }
  }

  // Which of the two is ready first, with the timer set to `delay`.
  std::string first_ready(std::chrono::milliseconds delay) {
    const itimerspec once{{}, {delay.count() / 1000, delay.count() % 1000 * 1'000'000}};
    EXPECT_EQ(timerfd_settime(timer.get(), 0, &once, nullptr), 0);
    epoll_event event{};
    EXPECT_EQ(epoll_wait(poller.get(), &event, 1, -1), 1);
    return event.data.fd == timer.get() ? "timer" : "queue";
  }

  Queue queue = Queue::create("events", {.algorithm = algorithm(), .capacity = 8});
  shm::Descriptor timer{timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC)};
  shm::Descriptor poller{epoll_create1(EPOLL_CLOEXEC)};
};

TEST_P(EpollWithTimer, QueueIsReadableWithAMessageAndQuietOnceDrained) {
  // Longer than the period at which a waiter looks for dead peers, which must not wake it.
  constexpr std::chrono::milliseconds kQuiet{120};
  EXPECT_EQ(first_ready(kQuiet), "timer");

  Child sender([] {
    Queue::open("events").send("door opened");
    return 0;
  });
  EXPECT_EQ(first_ready(kDeadline), "queue");
  ASSERT_EQ(sender.wait(), 0);
  EXPECT_EQ(first_ready(kDeadline), "queue") << "it stays readable until a receive finds nothing";
  EXPECT_EQ(queue.try_receive()->text(), "door opened");
  EXPECT_EQ(queue.try_receive().status(), Status::empty);
  EXPECT_EQ(first_ready(kQuiet), "timer");

  Queue::open("events").shutdown();
  EXPECT_EQ(first_ready(kDeadline), "queue");
  EXPECT_EQ(queue.try_receive().status(), Status::shutdown);
}

SHMQ_FOR_EVERY_ALGORITHM(EpollWithTimer);

}  // namespace
}  // namespace shmq::test
