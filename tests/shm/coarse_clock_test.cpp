// The clock that needs no call.
#include "shm/coarse_clock.hpp"

#include <gtest/gtest.h>

#include <array>

#include "tests/support/child.hpp"

namespace shmq::shm {
namespace {

TEST(CoarseClock, AgreesWithTheCallOrGivesZero) {
  CoarseClock clock;
  clock.check();
  if (clock.read() == 0) GTEST_SKIP() << "this system keeps its time elsewhere";
  for (int ticks = 0; ticks < 5; ++ticks) {
    const Nanos before = coarse_now();
    EXPECT_TRUE(
        test::eventually([&] { return clock.read() > before && clock.read() == coarse_now(); }));
  }
}

TEST(CoarseClock, IsNotBelievedOnceItHasStopped) {
  test::Child child([] {
    const timespec time = to_timespec(coarse_now());
    const std::array<Nanos, 2> stopped{time.tv_sec, time.tv_nsec};
    CoarseClock::look_only_at(stopped.data());
    CoarseClock clock;
    const auto is_refused = [&] {
      clock.check();
      return clock.read() == 0 && coarse_now() > time.tv_sec * kSecond + time.tv_nsec;
    };
    return test::eventually(is_refused) ? 0 : 1;
  });
  EXPECT_EQ(child.wait(), 0);
}

}  // namespace
}  // namespace shmq::shm
