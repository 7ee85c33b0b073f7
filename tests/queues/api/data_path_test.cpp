// No system call and no allocation for each message.
#include <sys/ptrace.h>
#include <sys/wait.h>

#include <array>
#include <atomic>
#include <csignal>
#include <cstdlib>
#include <shmq/shmq.hpp>

#include "tests/support/algorithms.hpp"
#include "tests/support/child.hpp"

namespace {
std::atomic<std::uint64_t> allocations;
}

// The library allocates only through this.
[[gnu::noinline]] void* operator new(std::size_t size) {
  ++allocations;
  if (void* memory = std::malloc(size == 0 ? 1 : size)) return memory;
  throw std::bad_alloc();
}
[[gnu::noinline]] void operator delete(void* memory) noexcept { std::free(memory); }
[[gnu::noinline]] void operator delete(void* memory, std::size_t) noexcept { std::free(memory); }

namespace shmq::test {
namespace {

constexpr std::uint64_t kRounds = 20'000;

class DataPath : public EveryAlgorithm {
 protected:
  // Moves three messages by three kinds of call, and fails a try.
  static bool move_messages(shmq_queue* queue) {
    std::array<char, 64> buffer{};
    const iovec one{buffer.data(), buffer.size()};
    shmq_loan loan;
    std::array<shmq_message, 2> messages;
    std::size_t count = 0;
    return shmq_send(queue, buffer.data(), 8, SHMQ_FOREVER) == SHMQ_OK &&
           shmq_send_batch(queue, &one, 1, &count, SHMQ_FOREVER) == SHMQ_OK &&
           shmq_reserve(queue, 8, &loan, SHMQ_FOREVER) == SHMQ_OK &&
           shmq_commit(queue, &loan, 8) == SHMQ_OK &&
           shmq_receive(queue, buffer.data(), buffer.size(), &count, SHMQ_FOREVER) == SHMQ_OK &&
           shmq_acquire_batch(queue, messages.data(), 2, &count, SHMQ_FOREVER) == SHMQ_OK &&
           shmq_ack_batch(queue, messages.data(), count) == SHMQ_OK &&
           shmq_acquire(queue, messages.data(), 0) == SHMQ_EMPTY;
  }

  static Queue create() {
    return Queue::create("q", {.algorithm = algorithm(), .max_message = 64, .max_peers = 2});
  }
};

TEST_P(DataPath, AllocatesNothing) {
  const Queue queue = create();
  const std::uint64_t before = allocations;
  ASSERT_GT(before, 0U);
  bool has_moved_all = true;
  for (std::uint64_t round = 0; round < kRounds; ++round) {
    has_moved_all = move_messages(queue.handle()) && has_moved_all;
  }
  EXPECT_EQ(allocations, before);
  EXPECT_TRUE(has_moved_all);
}

TEST_P(DataPath, MakesFarFewerSystemCallsThanItMovesMessages) {
  const Child child([] {
    const Queue queue = create();
    if (ptrace(PTRACE_TRACEME, 0, nullptr, nullptr) != 0) return 2;
    raise(SIGSTOP);
    for (std::uint64_t round = 0; round < kRounds; ++round) {
      if (!move_messages(queue.handle())) return 1;
    }
    return raise(SIGUSR1);
  });
  // Each system call stops the child twice. WNOWAIT leaves an exit for Child to collect.
  const auto next_stop = [&] {
    siginfo_t info{};
    waitid(P_PID, static_cast<id_t>(child.pid()), &info, WEXITED | WSTOPPED | WNOWAIT);
    return info.si_code == CLD_TRAPPED ? info.si_status : -info.si_status;
  };
  int signal = next_stop();
  if (signal == -2) GTEST_SKIP() << "ptrace is refused here";
  std::uint64_t stops = 0;
  for (; signal == SIGSTOP || signal == SIGTRAP; signal = next_stop(), ++stops) {
    ptrace(PTRACE_SYSCALL, child.pid(), nullptr, nullptr);
  }
  EXPECT_EQ(signal, SIGUSR1);
  EXPECT_GT(stops, 2U);
  // Patrols make a few, however slow the machine.
  EXPECT_LT(stops / 2, kRounds / 10);
}

SHMQ_FOR_EVERY_ALGORITHM(DataPath);

}  // namespace
}  // namespace shmq::test
