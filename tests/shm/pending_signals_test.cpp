// Which thread gets a signal that comes while another than the main one is between two sleeps.
#include "shm/pending_signals.hpp"

#include <sys/syscall.h>

#include <optional>

#include "shm/kernel_text.hpp"
#include "shm/sleeper.hpp"
#include "tests/support/sandbox.hpp"
#include "tests/support/slow_main_thread.hpp"

namespace shmq::test {
namespace {

using shm::kLongestWaitForMainThread;
using shm::Sleeper;

constexpr std::uint32_t kWord = 0;
std::atomic<pid_t> taker{0};
std::atomic<shm::Nanos> taken_at{0};

void to_the_process() { kill(getpid(), SIGUSR1); }
void to_this_thread() { raise(SIGUSR1); }

void change_mask(int how) {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGUSR1);
  pthread_sigmask(how, &signals, nullptr);
}

enum class Next : std::uint8_t { wait, sleep_for, end };

class AfterASleep : public testing::TestWithParam<Next> {
 protected:
  static void run(const std::function<void()>& body) {
    const auto with_handler = [&] {
      struct sigaction action{};
      action.sa_handler = [](int) {
        taken_at = shm::now();
        taker = gettid();
      };
      // Or the main thread might still block one trial's signal in the next.
      action.sa_flags = SA_NODEFER;
      sigaction(SIGUSR1, &action, nullptr);
      return body(), true;
    };
    EXPECT_EQ(in_child(with_handler), 0);
  }

  // Gives the time from the signal to its handler.
  static shm::Nanos signal_after_a_sleep(void (*send)()) {
    std::optional<Sleeper> sleeper(std::in_place);
    EXPECT_TRUE(sleeper->wait(&kWord, 0, 0));
    taker = 0;
    const shm::Nanos start = shm::now();
    send();
    if (GetParam() != Next::end) {
      const bool has_slept =
          GetParam() == Next::wait ? sleeper->wait(&kWord, 0, 0) : sleeper->sleep_for(0);
      EXPECT_EQ(has_slept, taker != gettid());
    }
    sleeper.reset();
    EXPECT_TRUE(eventually([] { return taker != 0; }));
    return taken_at - start;
  }

  // Any one trial may lose its CPU.
  static void expect_it_here_at_once(void (*send)()) {
    EXPECT_TRUE(eventually([&] { return signal_after_a_sleep(send) < kLongestWaitForMainThread; }));
    EXPECT_EQ(taker, gettid());
  }
};
INSTANTIATE_TEST_SUITE_P(PendingSignals, AfterASleep,
                         testing::Values(Next::wait, Next::sleep_for, Next::end));

TEST_P(AfterASleep, TheMainThreadGoesFirstButMayNotStallTheOther) {
  run([] {
    beside_a_slow_main_thread([] {
      EXPECT_GE(signal_after_a_sleep(to_the_process), kLongestWaitForMainThread);
      EXPECT_EQ(taker, gettid());
    });
  });
}

TEST_P(AfterASleep, TheMainThreadsSignalEndsNoOtherWait) {
  run([] {
    std::atomic<bool> has_started{false};
    const std::jthread other([&] {
      // Signals are blocked inside pthread_create().
      has_started.wait(false);
      for (int trial = 0; trial < 100; ++trial) {
        const shm::Nanos delay = signal_after_a_sleep(to_the_process);
        ASSERT_TRUE(taker == getpid() || delay >= kLongestWaitForMainThread) << "trial " << trial;
      }
    });
    has_started = true;
    has_started.notify_one();
  });
}

TEST_P(AfterASleep, AThreadsOwnSignalDoesNotWait) {
  run([] { beside_a_slow_main_thread([] { expect_it_here_at_once(to_this_thread); }); });
}

TEST_P(AfterASleep, NorDoesOneThatTheMainThreadBlocks) {
  run([] {
    change_mask(SIG_BLOCK);
    std::thread([] {
      change_mask(SIG_UNBLOCK);
      expect_it_here_at_once(to_the_process);
    }).join();
  });
}

TEST_P(AfterASleep, NorAnyOnceTheMainThreadHasExited) {
  run([] {
    std::thread([] {
      EXPECT_TRUE(eventually(
          [] { return shm::read_text("/proc/self/stat").find(") Z ") != std::string::npos; }));
      expect_it_here_at_once(to_the_process);
      std::fflush(stdout);
      _exit(HasFailure() ? 1 : 0);
    }).detach();
    syscall(SYS_exit, 1);
  });
}

TEST_P(AfterASleep, NoSignalIsMissedWhereProcCannotBeRead) {
  run([] {
    beside_a_slow_main_thread([] {
      ASSERT_TRUE(forbid_new_descriptors());
      expect_it_here_at_once(to_the_process);
    });
  });
}

}  // namespace
}  // namespace shmq::test
