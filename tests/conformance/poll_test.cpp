// shmq_poll, which works with every algorithm.
#include <csignal>
#include <stdexcept>

#include "tests/conformance/conformance.hpp"

namespace shmq::test {
namespace {

TEST_P(Conformance, APollVisitsUpToMaxAndEachVerdictTakesEffectAtOnce) {
  Queue queue = create();
  send_all(queue, {"a", "b", "c", "d"});
  Texts seen;
  const auto visit = [&](const MessageView& message) {
    EXPECT_EQ(queue.stats().acked, seen.size());
    seen.emplace_back(message.text());
    return message.text() == "c" ? Verdict::ack_and_stop : Verdict::ack;
  };
  EXPECT_EQ(*queue.try_poll(visit, 0), 0U);
  EXPECT_EQ(*queue.try_poll(visit, 2), 2U);
  EXPECT_EQ(*queue.try_poll(visit, 9), 1U);
  EXPECT_EQ(*queue.try_poll(visit, SIZE_MAX), 1U);
  EXPECT_EQ(queue.poll(visit, 9, 1ms).status(), Status::empty);
  EXPECT_EQ(seen, (Texts{"a", "b", "c", "d"}));
  expect_whole_and_empty(queue);
}

TEST_P(Conformance, APollThatRequeuesEverythingEnds) {
  Queue queue = create();
  send_all(queue, {"a", "b", "c"});
  EXPECT_EQ(*queue.try_poll([](MessageView) { return Verdict::requeue; }, SIZE_MAX), 3U);
  EXPECT_THROW(std::ignore = queue.try_poll([](MessageView) { throw std::range_error("x"); }, 9),
               std::range_error);
  EXPECT_EQ(queue.stats().in_flight, 0U);
  EXPECT_EQ(drain(queue).size(), 3U);
  expect_whole_and_empty(queue);
}

TEST_P(Conformance, ADeathInAVisitRepeatsThatMessageAlone) {
  Queue queue = create();
  send_all(queue, {"a", "b", "c", "d"});
  Child victim([] {
    const auto visit = [](const MessageView& message) {
      if (message.text() == "b") raise(SIGKILL);
    };
    return static_cast<int>(*open().poll(visit, 9));
  });
  ASSERT_EQ(victim.wait(), 128 + SIGKILL);
  queue.recover();
  queue.shutdown();
  Texts seen;
  const auto visit = [&](const MessageView& message) {
    seen.push_back(std::string(message.text()) + std::to_string(message.deliveries()));
  };
  while (queue.poll(visit, 9)) continue;
  EXPECT_EQ(seen, (Texts{"b2", "c1", "d1"}));
}

}  // namespace
}  // namespace shmq::test
