// Files, users, namespaces, sandboxes, clocks and signals. Whatever a test changes of these, it
// changes in a child process, for that process alone.
#include <fcntl.h>
#include <sched.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <fstream>
#include <random>
#include <sstream>

#include "tests/failures/failures.hpp"
#include "tests/support/sandbox.hpp"

static bool wall_clock_jumps = false;

// Stepping the real wall clock would step it for the whole machine.
extern "C" int clock_gettime(clockid_t clock, timespec* time) noexcept {
  static std::atomic<long> readings{0};
  const int result = static_cast<int>(syscall(SYS_clock_gettime, clock, time));
  if (wall_clock_jumps && (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE)) {
    time->tv_sec += ++readings % 2 == 0 ? 3600 : -3600;
  }
  return result;
}

namespace shmq::test {
namespace {

class Surroundings : public testing::Test {
 protected:
  // As in_child(), but as process 1 of a new PID namespace.
  static int as_pid_1(const std::function<bool()>& body) {
    return Child([&] { return unshare(CLONE_NEWPID) == 0 ? in_child(body) : kRefused; })
        .wait(3 * kDeadline);
  }

  [[nodiscard]] std::string contents() const {
    return (std::ostringstream() << std::ifstream(folder.segment(kName)).rdbuf()).str();
  }

  QueueFolder folder;
};

TEST_F(Surroundings, ADeadPeersProcessIdPassesToAnotherProcess) {
  const auto body = [] {
    Queue queue = Queue::create(kName, {.capacity = 8});
    queue.send("job");
    Child consumer = peer_that_has(take);
    const pid_t reused = consumer.pid();
    consumer.kill();
    // This sets the counter of the writer's own namespace.
    if (!(std::ofstream("/proc/sys/kernel/ns_last_pid") << reused - 1 << std::flush)) return false;
    const Child stranger(pause);
    EXPECT_EQ(stranger.pid(), reused);
    EXPECT_EQ(receive_marked(queue, 1), Texts{"job*"});
    expect_whole(queue);
    return true;
  };
  conclude(as_pid_1(body), "a PID namespace");
}

TEST_F(Surroundings, OfTwoPeersThatAreBothPid1OneDies) {
  if (as_pid_1([] { return true; }) != 0) GTEST_SKIP() << "this user is refused a PID namespace";
  Queue queue = Queue::create(kName, {.capacity = 8});
  std::vector<Child> containers;
  for (const char* text : {"of the living", "of the dead"}) {
    queue.send(text);
    containers.emplace_back([] {
      if (unshare(CLONE_NEWPID) != 0) return kRefused;
      // It dies with its parent.
      const Child first = peer_that_has(take);
      return pause();
    });
    ASSERT_TRUE(eventually([&] { return queue.stats().in_flight == containers.size(); }));
  }
  EXPECT_EQ(std::ranges::count(queue.peers(), 1, &shmq_peer_stats::pid), 2);
  containers.pop_back();
  EXPECT_EQ(receive_marked(queue, 1), Texts{"of the dead*"});
  queue.recover();
  EXPECT_EQ(queue.try_receive().status(), Status::empty);
  EXPECT_EQ(queue.stats().in_flight, 1U);
}

TEST_F(Surroundings, AQueueTooLargeForItsTmpfsFailsAtCreateAndOneThatFitsNeverFailsLater) {
  const auto body = [&] {
    if (!mount_privately("tmpfs", folder.path(), "size=64m")) return false;
    expect_error([] { Queue::create(kName, {.capacity = 128, .max_message = 1 << 20}); },
                 SHMQ_NO_SPACE, {"needs 128", "has 64", "--shm-size"});
    EXPECT_EQ(folder.files(), Texts{});

    Queue queue = Queue::create(kName, {.capacity = 32, .max_message = 1 << 20});
    const std::string megabyte(1 << 20, 'x');
    for (std::ofstream rest(folder.path() + "/rest"); rest << megabyte;) {
    }
    for (int i = 0; i < 32; ++i) EXPECT_EQ(queue.try_send(megabyte), Status::ok);
    return true;
  };
  conclude(in_child(body), "a mount namespace");
}

TEST_F(Surroundings, WaitersLearnThatTheFileIsDeletedOrReplaced) {
  for (const bool is_replaced : {false, true}) {
    Queue queue = Queue::create(kName, {.capacity = 1});
    queue.send("fills it");
    const auto held = queue.receive();
    Child sender([] { return shmq_send(Queue::open(kName).handle(), "x", 1, SHMQ_FOREVER); });
    Child receiver([] {
      shmq_message message;
      return shmq_acquire(Queue::open(kName).handle(), &message, SHMQ_FOREVER);
    });
    ASSERT_TRUE(eventually(
        [&] { return std::ranges::count(queue.peers(), true, &shmq_peer_stats::asleep) == 2; }));
    Queue::create("other");
    const std::string path = folder.segment(kName);
    ASSERT_EQ(is_replaced ? rename(folder.segment("other").c_str(), path.c_str())
                          : unlink(path.c_str()) + unlink(folder.segment("other").c_str()),
              0);
    EXPECT_EQ(sender.wait(), SHMQ_REMOVED);
    EXPECT_EQ(receiver.wait(), SHMQ_REMOVED);
  }
}

TEST_F(Surroundings, ABadFileIsNamedForWhatItIsAndLeftAsItIs) {
  Queue::create(kName, {.capacity = 4});
  const std::string good = contents();
  std::string noise = good;
  std::ranges::generate(noise, [random = std::mt19937(1)]() mutable { return char(random()); });
  std::string newer = good;
  newer[offsetof(queues::Header, version)] = queues::kNewestFormat + 1;
  std::string damaged = good;
  ++damaged[offsetof(queues::Header, capacity)];

  for (const auto& [bytes, status, cause] :
       {std::tuple{std::string(), SHMQ_CORRUPT, "is empty"},
        {good.substr(0, 40), SHMQ_CORRUPT, "cut short"},
        {good.substr(0, good.size() - 1), SHMQ_CORRUPT, "cut short"},
        {noise, SHMQ_CORRUPT, "not a shmq segment"},
        {damaged, SHMQ_CORRUPT, "header is damaged"},
        {newer, SHMQ_UNSUPPORTED, "newer format"}}) {
    std::ofstream(folder.segment(kName)) << bytes;
    expect_error([] { Queue::open(kName); }, status, {cause});
    expect_error([] { Queue::open_or_create(kName, {.capacity = 4}); }, status, {cause});
    EXPECT_TRUE(contents() == bytes) << cause;
  }
}

TEST_F(Surroundings, APeerThatHasLostItsDescriptorLeavesTheDeadToOthers) {
  Queue queue = Queue::create(kName);
  queue.send("job");
  Child holder = peer_that_has(take);
  const SharedWithChildren<std::atomic<bool>> is_blind;
  const Child blind([&]() -> int {
    Queue own = Queue::open(kName);
    closefrom(3);
    const rlimit none{0, 0};
    *is_blind = setrlimit(RLIMIT_NOFILE, &none) == 0;
    for (shmq_loan loan;; usleep(500)) {
      if (shmq_reserve(own.handle(), 1, &loan, 0) == SHMQ_OK) shmq_cancel(own.handle(), &loan);
    }
  });
  ASSERT_TRUE(eventually([&] { return is_blind->load(); }));
  const queues::MappedQueue mapped = map_queue();
  const auto& patrols = mapped.control().patrols;
  const std::uint64_t before = patrols.load();
  usleep(150'000);
  EXPECT_EQ(patrols.load(), before) << "others would take these for patrols that can see";
  holder.kill();
  EXPECT_EQ(receive_marked(queue, 1), Texts{"job*"});
}

TEST_F(Surroundings, APeerThatChangesItsRootDoesNotTakeTheQueueForRemoved) {
  Queue queue = Queue::create(kName);
  const int status = in_child([&] {
    Queue own = Queue::open(kName);
    closefrom(3);
    if (chroot("/proc/self/fdinfo") != 0) return false;
    EXPECT_EQ(shmq_recover(own.handle()), SHMQ_OK);
    return true;
  });
  EXPECT_EQ(shmq_send(queue.handle(), "", 0, 0), SHMQ_OK);
  conclude(status, "chroot");
}

TEST_F(Surroundings, AGroupGetsInWhateverTheUmaskAndOthersAreToldWhy) {
  // No account needs to exist for these.
  constexpr gid_t kGroup = 61000;
  ASSERT_EQ(chmod(folder.path().c_str(), 01777), 0);
  const int owner = in_child([&] {
    if (!become(61001, {kGroup})) return false;
    umask(077);
    Queue::create(kName, {.mode = 0660, .group = std::to_string(kGroup)}).send("shared");
    return true;
  });
  if (owner != 0) return conclude(owner, "other users' ids");
  const int stranger = in_child([&] {
    if (!become(61002, {})) return false;
    expect_error([] { Queue::open(kName); }, SHMQ_DENIED, {"owner 61001", "mode 0660"});
    return true;
  });
  EXPECT_EQ(stranger, 0);
  const int member = in_child([&] {
    return become(61003, {kGroup}) && Queue::open(kName).try_receive()->text() == "shared";
  });
  EXPECT_EQ(member, 0);
}

TEST_F(Surroundings, TimeoutsHoldWhileTheWallClockSteps) {
  const auto body = [] {
    wall_clock_jumps = true;
    const auto first = std::chrono::system_clock::now();
    EXPECT_GT(std::chrono::abs(std::chrono::system_clock::now() - first), 1h);
    Queue queue = Queue::create(kName, {.capacity = 1});
    const auto start = std::chrono::steady_clock::now();
    EXPECT_EQ(queue.receive(60ms).status(), Status::empty);
    queue.send("fills it");
    EXPECT_EQ(queue.send("no room", 60ms), Status::full);
    EXPECT_GE(std::chrono::steady_clock::now() - start, 120ms);
    return true;
  };
  EXPECT_EQ(in_child(body), 0);
}

TEST_F(Surroundings, CreateSucceedsUnderAThousandSignalsASecond) {
  const auto body = [] {
    static std::atomic<int> signals{0};
    struct sigaction action{};
    action.sa_handler = [](int) { ++signals; };
    const itimerval every_millisecond{{0, 1000}, {0, 1000}};
    EXPECT_EQ(sigaction(SIGALRM, &action, nullptr), 0);
    EXPECT_EQ(setitimer(ITIMER_REAL, &every_millisecond, nullptr), 0);
    while (signals < 50) {
      Queue::create(kName, {.capacity = 16, .max_message = 1 << 20}).send("whole");
      EXPECT_EQ(Queue::open(kName).try_receive()->text(), "whole");
      Queue::remove(kName);
    }
    return true;
  };
  EXPECT_EQ(in_child(body), 0);
}

TEST_F(Surroundings, WithoutTheNumaCallsOnlyAnExplicitPlacementFails) {
  const auto body = [&] {
    if (!refuse_calls({SYS_mbind, SYS_get_mempolicy, SYS_set_mempolicy, SYS_move_pages})) {
      return false;
    }
    for (const char* numa : {"0", "local", "interleave"}) {
      expect_error([&] { Queue::create(kName, {.numa = numa}); }, SHMQ_UNSUPPORTED,
                   {"refuses the NUMA call", "not permitted"});
    }
    EXPECT_EQ(folder.files(), Texts{});
    Queue queue = Queue::create(kName, {.capacity = 8});
    expect_stream(1, 1, 100);
    expect_whole(queue);
    return true;
  };
  conclude(in_child(body), "seccomp filters");
}

TEST_F(Surroundings, APeerWithoutMembarrierWorksAndRecoversBesideOthers) {
  const auto sandbox = [] { return refuse_calls({SYS_membarrier}); };
  if (in_child(sandbox) != 0) GTEST_SKIP() << "this system refuses seccomp filters";
  for (const char* algorithm : {"scq", "vyukov"}) {
    Queue queue = Queue::create(kName, {.algorithm = algorithm, .capacity = 4});
    expect_stream(2, 2, 500, [&](int nth) { return nth % 2 == 0 && sandbox(); });
    EXPECT_TRUE(map_queue().control().gate.has(queues::Gate::kFenced));
    queue.send("job");
    peer_that_has(take).kill();
    EXPECT_EQ(
        in_child([&] { return sandbox() && Queue::open(kName).receive()->deliveries() == 2; }), 0);
    expect_whole(queue);
    Queue::remove(kName);
  }
}

}  // namespace
}  // namespace shmq::test
