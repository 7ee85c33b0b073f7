#include "shm/sleeper.hpp"

#include <sys/syscall.h>

#include <atomic>
#include <thread>

#include "shm/cancellation.hpp"
#include "shm/futex.hpp"
#include "shm/signal_frame.hpp"
#include "tests/support/sandbox.hpp"

namespace shmq::test {
namespace {

using shm::kMicrosecond;
using shm::Sleeper;

constexpr std::uint32_t kWord = 0;
constexpr shm::Nanos kLong = 60 * shm::kSecond;
std::atomic<int> handled{0};

void handle(int signal, int flags = 0) {
  struct sigaction action{};
  action.sa_handler = [](int) { ++handled; };
  action.sa_flags = flags;
  sigaction(signal, &action, nullptr);
}

void use_signal_stack() {
  static std::array<std::byte, 1 << 17> memory;
  const stack_t stack{.ss_sp = memory.data(), .ss_flags = 0, .ss_size = memory.size()};
  ASSERT_EQ(sigaltstack(&stack, nullptr), 0);
}

bool is_blocked(int signal) {
  sigset_t mask;
  pthread_sigmask(SIG_BLOCK, nullptr, &mask);
  return sigismember(&mask, signal) == 1;
}

enum class Sleep : std::uint8_t { on_futex, for_time };

class EachSleep : public testing::TestWithParam<Sleep> {
 protected:
  static bool sleep(Sleeper& sleeper, shm::Nanos time) {
    return GetParam() == Sleep::on_futex ? sleeper.wait(&kWord, 0, time) : sleeper.sleep_for(time);
  }
  static void run(const std::function<void()>& body) {
    EXPECT_EQ(in_child([&] { return body(), true; }), 0);
  }
};
INSTANTIATE_TEST_SUITE_P(Sleeper, EachSleep, testing::Values(Sleep::on_futex, Sleep::for_time));

TEST_P(EachSleep, ASignalBetweenTwoSleepsEndsTheSecondEvenUnderSaRestart) {
  run([] {
    handle(SIGUSR1, SA_RESTART);
    Sleeper sleeper;
    EXPECT_TRUE(sleep(sleeper, kMicrosecond));
    raise(SIGUSR1);
    EXPECT_FALSE(sleep(sleeper, kLong));
    EXPECT_EQ(handled, 1);
    EXPECT_FALSE(sleep(sleeper, kLong));
  });
}

TEST_P(EachSleep, NoSignalIsMissedThatComesAsASleepTimesOut) {
  for (const int flags : {0, SA_ONSTACK}) {
    run([flags] {
      use_signal_stack();
      handle(SIGALRM, flags);
      for (int trial = 0; trial < 300; ++trial) {
        Sleeper sleeper;
        ASSERT_TRUE(sleep(sleeper, 0));
        handled = 0;
        ualarm(static_cast<useconds_t>(50 + trial), 0);
        while (sleep(sleeper, 20 * kMicrosecond)) ASSERT_EQ(handled, 0) << "trial " << trial;
        ASSERT_EQ(handled, 1);
      }
    });
  }
}

TEST_P(EachSleep, SignalsThatRunNoHandlerDoNotInterrupt) {
  run([] {
    std::signal(SIGUSR1, SIG_IGN);
    handle(SIGUSR2);
    sigset_t own;
    sigemptyset(&own);
    sigaddset(&own, SIGUSR2);
    pthread_sigmask(SIG_BLOCK, &own, nullptr);
    {
      Sleeper sleeper;
      for (const int signal : {SIGUSR1, SIGUSR2, SIGCHLD, SIGWINCH, SIGCONT}) {
        EXPECT_TRUE(sleep(sleeper, kMicrosecond));
        raise(signal);
      }
      EXPECT_TRUE(sleep(sleeper, kMicrosecond));
      for (const int fault : {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGSYS}) {
        EXPECT_FALSE(is_blocked(fault));
      }
    }
    EXPECT_TRUE(is_blocked(SIGUSR2));
    EXPECT_FALSE(is_blocked(SIGUSR1));
    EXPECT_EQ(handled, 0);
  });
}

TEST_P(EachSleep, StoppingDoesNotInterruptButAHandlerInALongSleepDoes) {
  Child child([] {
    handle(SIGUSR1);
    Sleeper sleeper;
    return sleep(sleeper, 0) && !sleep(sleeper, kLong) ? handled.load() : 9;
  });
  for (int i = 0; i < 3; ++i) {
    ASSERT_TRUE(eventually([&] { return child.asleep(); }));
    child.stop();
    child.resume();
  }
  ASSERT_TRUE(eventually([&] { return child.asleep(); }));
  kill(child.pid(), SIGUSR1);
  EXPECT_EQ(child.wait(), 1);
}

TEST_P(EachSleep, IsNoCancellationPoint) {
  bool has_slept = false;
  std::thread([&] {
    pthread_cancel(pthread_self());
    Sleeper sleeper;
    has_slept = sleep(sleeper, 0) && sleep(sleeper, kMicrosecond);
  }).join();
  EXPECT_TRUE(has_slept);
}

TEST(Sleeper, AWakeUpEndsAWait) {
  std::atomic<bool> is_done{false};
  const std::jthread waker([&] {
    for (; !is_done; usleep(200)) shm::Futex::wake(&kWord, 1);
  });
  Sleeper sleeper;
  EXPECT_TRUE(sleeper.wait(&kWord, 0, 10 * kLong));
  EXPECT_TRUE(sleeper.wait(&kWord, 1, 10 * kLong));
  is_done = true;
}

TEST(SignalFrame, AHandlerIsSeenOnEitherStackThoughTheCallSucceeds) {
  const auto body = [] {
    use_signal_stack();
    stack_t stack;
    sigaltstack(nullptr, &stack);
    for (const int flags : {0, 0, SA_ONSTACK, SA_ONSTACK}) {
      handle(SIGUSR1, flags);
      for (const int signal : {SIGUSR1, SIGWINCH}) {
        std::array<shm::SystemCall, 2> calls{
            {{SYS_tgkill, {getpid(), gettid(), signal}}, {SYS_close, {-1}}}};
        EXPECT_EQ(shm::is_handler_run_during(calls, stack), signal == SIGUSR1);
        EXPECT_EQ(calls[0].result, 0);
        EXPECT_EQ(calls[1].result, -EBADF);
      }
    }
    return true;
  };
  EXPECT_EQ(in_child(body), 0);
}

TEST(NoCancel, ARequestWaitsForTheOutermostGuardToAct) {
  int reached = 0;
  std::thread([&] {
    const shm::NoCancel outer;
    outer.act_on_request();
    pthread_cancel(pthread_self());
    usleep(1);
    shm::NoCancel().act_on_request();
    usleep(1);
    reached = 1;
    outer.act_on_request();
    reached = 2;
  }).join();
  EXPECT_EQ(reached, 1);
}

}  // namespace
}  // namespace shmq::test
