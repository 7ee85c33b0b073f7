// Programs that give up privileges, close descriptors, unload plug-ins and take signals.
#include <fcntl.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>

#include <csignal>
#include <optional>
#include <thread>

#include "tests/hosts/hosts.hpp"
#include "tests/support/program.hpp"
#include "tests/support/slow_main_thread.hpp"

namespace shmq::test {
namespace {

class Daemons : public EitherQueue {
 protected:
  // A peer dies with a message. `survivor` is in a process of its own, and the only one that can
  // recover it. It calls `kill_holder` when it is ready.
  static void after_a_death(const std::function<bool(const std::function<void()>&)>& survivor) {
    create().send("job");
    Child holder = holder_of_a_message();
    const SharedWithChildren<std::atomic<int>> stage;
    const std::jthread killer([&](const std::stop_token& stop) {
      std::ignore = eventually([&] { return *stage == 1 || stop.stop_requested(); });
      holder.kill();
      *stage = 2;
    });
    const auto kill_holder = [&] {
      *stage = 1;
      EXPECT_TRUE(eventually([&] { return *stage == 2; }));
    };
    conclude(in_child([&] { return survivor(kill_holder); }), "that change");
  }

  static void expect_recovery_despite(const std::function<bool()>& confine) {
    after_a_death([&](const auto& kill_holder) {
      Queue queue = Queue::open(kName);
      const int descriptor = queue.descriptor(SHMQ_READABLE);
      EXPECT_FALSE(queue.try_receive());
      if (!confine()) return false;
      kill_holder();
      EXPECT_TRUE(is_readable(descriptor, kDeadline));
      EXPECT_EQ(next_marked(queue, no_wait), "job*");
      return true;
    });
  }
};
FOR_EITHER_QUEUE(Daemons);

TEST_P(Daemons, AnEventLoopRecoversAtItsDescriptorLimit) {
  expect_recovery_despite(forbid_new_descriptors);
}

TEST_P(Daemons, AnEventLoopRecoversAfterDroppingRoot) {
  expect_recovery_despite([] { return become(61001); });
}

TEST_P(Daemons, AnEventLoopRecoversAfterChangingItsRoot) {
  expect_recovery_despite([&] { return chroot(folder.path().c_str()) == 0; });
}

TEST_P(Daemons, AnEventLoopRecoversInASandboxThatOpensNoFiles) {
  after_a_death([&](const auto& kill_holder) {
    Queue queue = Queue::open(kName);
    if (!refuse_calls({SYS_openat})) return false;
    const int descriptor = queue.descriptor(SHMQ_READABLE);
    EXPECT_FALSE(queue.try_receive());
    kill_holder();
    EXPECT_TRUE(is_readable(descriptor, kDeadline));
    EXPECT_EQ(next_marked(queue, no_wait), "job*");
    return true;
  });
}

TEST_P(Daemons, AtTheDescriptorLimitAPeerRepairsAndAHandleForMaintenanceSaysWhyNot) {
  after_a_death([&](const auto& kill_holder) {
    Queue maintainer = Queue::open(kName, {.access = SHMQ_ACCESS_MAINTAIN});
    Queue peer = Queue::open(kName);
    if (!forbid_new_descriptors()) return false;
    kill_holder();
    expect_error([&] { maintainer.recover(); }, SHMQ_SYSTEM, {"ulimit -n"});
    peer.recover();
    EXPECT_EQ(next_marked(peer, no_wait), "job*");
    return true;
  });
}

TEST_P(Daemons, AHandleThatCanNoLongerSeeDeathsSaysSo) {
  after_a_death([&](const auto& kill_holder) {
    closefrom(3);
    Queue queue = Queue::open(kName);
    const int descriptor = queue.descriptor(SHMQ_READABLE);
    EXPECT_FALSE(queue.try_receive());
    if (!forbid_new_descriptors()) return false;
    for (int number = 3; number < descriptor; ++number) close(number);
    kill_holder();
    EXPECT_TRUE(is_readable(descriptor, kDeadline));
    expect_error([&] { std::ignore = queue.try_receive(); }, SHMQ_SYSTEM, {"has closed"});
    queue.send("it still works");
    EXPECT_EQ(next_marked(queue), "it still works");
    return true;
  });
}

TEST_P(Daemons, FilesThatTakeTheLibrarysNumbersAreLeftAlone) {
  after_a_death([&](const auto& kill_holder) {
    constexpr int kLast = 15;
    closefrom(3);
    std::optional<Queue> queue = Queue::open(kName);
    for (const auto event : {SHMQ_READABLE, SHMQ_WRITABLE}) std::ignore = queue->descriptor(event);
    const int own = fcntl(eventfd(7, EFD_NONBLOCK), F_DUPFD, 100);
    for (int number = 3; number <= kLast; ++number) dup2(own, number);

    EXPECT_FALSE(queue->try_receive());
    kill_holder();
    EXPECT_EQ(next_marked(*queue), "job*");
    const int renewed = queue->descriptor(SHMQ_READABLE);
    EXPECT_GT(renewed, kLast);
    EXPECT_FALSE(queue->try_receive());
    EXPECT_FALSE(is_readable(renewed, 0ms));
    queue->send("wakes it");
    EXPECT_TRUE(is_readable(renewed, kDeadline));
    queue.reset();

    for (int number = 3; number <= kLast; ++number) EXPECT_EQ(fcntl(number, F_GETFD), 0) << number;
    eventfd_t count = 0;
    EXPECT_EQ(eventfd_read(own, &count), 0);
    EXPECT_EQ(count, 7U);
    return true;
  });
}

TEST_P(Daemons, ClosingEveryDescriptorIsNotDeath) {
  Queue queue = create();
  queue.send("job");
  const Child holder = holder_of_a_message([] {
    Queue own = Queue::open(kName);
    closefrom(3);
    return own;
  });
  queue.recover();
  EXPECT_EQ(next_marked(queue, no_wait), "(none)");
}

TEST_P(Daemons, APluginMayBeUnloadedWhileItsHandleIsOpen) {
  Queue queue = create();
  for (const char* plugin : {SHARED_PLUGIN, STATIC_PLUGIN}) {
    Program host({"plugin_host", plugin, kName});
    EXPECT_TRUE(eventually([&] { return host.out() == "unloaded\n"; }));
    queue.send("runs its thread");
    EXPECT_EQ(host.finish().status, 0) << plugin;
    EXPECT_EQ(next_marked(queue), "runs its thread");
  }
}

// The timer aims at the end of the first sleep, which lasts 40 ms.
TEST_P(Daemons, NoSignalIsMissedBetweenTwoSleepsOfAWait) {
  create();
  const auto body = [] {
    Queue queue = Queue::open(kName, {.wait_policy = SHMQ_WAIT_SLEEP});
    std::signal(SIGALRM, [](int) {});
    int missed = 0;
    for (useconds_t offset = 0; offset < 200; offset += 20) {
      ualarm(40'000 + offset, 0);
      missed += queue.receive(200ms).status() != Status::interrupted ? 1 : 0;
    }
    // One may come before the wait has begun, if this process loses its CPU just then.
    EXPECT_LE(missed, 1);
    return true;
  };
  EXPECT_EQ(in_child(body), 0);
}

TEST_P(Daemons, AHandleThatKeepsTheMaskLeavesTheMainThreadItsSignal) {
  static std::atomic<pid_t> taker{0};
  create();
  const auto body = [] {
    Queue queue = Queue::open(kName, {.keep_signal_mask = true}).reopen();
    std::signal(SIGUSR1, [](int) { taker = gettid(); });
    beside_a_slow_main_thread([&] {
      kill(getpid(), SIGUSR1);
      EXPECT_EQ(queue.receive(100ms).status(), Status::empty);
      fill(queue);
      EXPECT_EQ(queue.send("filler", 100ms), Status::full);
    });
    EXPECT_EQ(taker, getpid());
    return true;
  };
  EXPECT_EQ(in_child(body), 0);
}

TEST_P(Daemons, AHandlerStillEndsASleepOfAHandleThatKeepsTheMask) {
  create();
  const auto body = [] {
    Queue queue = Queue::open(kName, {.keep_signal_mask = true});
    std::signal(SIGALRM, [](int) {});
    ualarm(5'000, 5'000);
    EXPECT_EQ(queue.receive(kDeadline).status(), Status::interrupted);
    return true;
  };
  EXPECT_EQ(in_child(body), 0);
}

}  // namespace
}  // namespace shmq::test
