// Not for direct use: how a Queue, its loans and its messages share one handle, in any threads.
#pragma once

#include <linux/membarrier.h>
#include <sched.h>
#include <shmq/shmq.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <atomic>
#include <cstdint>
#include <new>
#include <shmq/this_thread.hpp>
#include <utility>

namespace shmq::detail {

/// Counts the loans and messages that keep a handle open. A locked instruction for each would cost
/// a fifth of a message, so the count is biased (Choi, Shull and Torrellas, PACT 2018): the first
/// thread to take one has a part of it that no other writes. The two parts merge when the Queue
/// goes, and only after that can the count reach zero.
class HandleCount {
 public:
  /// Only while the Queue exists.
  void add() noexcept {
    if (is_owner() || become_owner()) [[likely]] {
      owned_.store(owned_.load(kRelaxed) + kOne, kRelaxed);
    } else {
      common_.fetch_add(kOne, kRelaxed);
    }
  }

  /// True for the last.
  [[nodiscard]] bool remove() noexcept {
    if (is_owner()) [[likely]] {
      const std::int64_t owned = owned_.load(kRelaxed);
      owned_.store(owned | kChanging, kRelaxed);
      std::atomic_signal_fence(std::memory_order_seq_cst);  // pairs with fence_all_threads()
      const bool is_merged = is_merged_.load(kRelaxed);
      // Release: pairs with the loads in remove_queue().
      owned_.store(is_merged ? owned : owned - kOne, std::memory_order_release);
      if (!is_merged) [[likely]] {
        return false;
      }
    }
    // Acq_rel: pairs with itself, so that every use of the handle comes before its close.
    return common_.fetch_sub(kOne, std::memory_order_acq_rel) == kOne;
  }

  /// True if no loan or message is left.
  [[nodiscard]] bool remove_queue() noexcept {
    is_merged_.store(true, kRelaxed);
    std::int64_t owned = owned_.load(std::memory_order_acquire);
    // A child of fork() has no other thread to wait for.
    if (owned + common_.load(kRelaxed) != kQueue && !is_owner() && process_ == getpid()) {
      fence_all_threads();
      while (((owned = owned_.load(std::memory_order_acquire)) & kChanging) != 0) sched_yield();
    }
    const std::int64_t change = (owned & ~kChanging) - kQueue;
    return common_.fetch_add(change, std::memory_order_acq_rel) + change == 0;
  }

 private:
  static constexpr auto kRelaxed = std::memory_order_relaxed;
  static constexpr std::int64_t kChanging = 1;
  static constexpr std::int64_t kOne = 2;
  static constexpr std::int64_t kQueue = std::int64_t{1} << 62;

  [[nodiscard]] bool is_owner() const noexcept {
    const std::uintptr_t owner = owner_.load(kRelaxed);
    if (ThisThread::is(owner)) [[likely]] {
      return true;
    }
    return owner == ThisThread::id();
  }
  bool become_owner() noexcept {
    std::uintptr_t nobody = 0;
    return owner_.load(kRelaxed) == nobody &&
           owner_.compare_exchange_strong(nobody, ThisThread::id(), kRelaxed);
  }

  // Where this is refused, a rare race leaves the count too high and the handle open.
  static void fence_all_threads() noexcept {
    syscall(SYS_membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED, 0, 0);
    syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED, 0, 0);
  }

  std::atomic<std::uintptr_t> owner_{0};
  std::atomic<bool> is_merged_{false};
  std::atomic<std::int64_t> owned_{0};
  pid_t process_ = getpid();
  std::atomic<std::int64_t> common_{kQueue};
};

/// Keeps a handle open. The Queue has the original, and each Loan and Message a copy of that.
class SharedHandle {
 public:
  explicit SharedHandle(shmq_queue* queue)
      : queue_(queue), count_(new(std::nothrow) HandleCount), is_original_(true) {
    if (count_ != nullptr) return;
    shmq_close(queue);
    throw std::bad_alloc();
  }
  SharedHandle(const SharedHandle& original) noexcept
      : queue_(original.queue_), count_(original.count_) {
    if (count_ != nullptr) count_->add();
  }
  SharedHandle(SharedHandle&& other) noexcept
      : queue_(std::exchange(other.queue_, nullptr)),
        count_(std::exchange(other.count_, nullptr)),
        is_original_(other.is_original_) {}
  SharedHandle& operator=(SharedHandle other) noexcept {
    std::swap(queue_, other.queue_);
    std::swap(count_, other.count_);
    std::swap(is_original_, other.is_original_);
    return *this;
  }
  [[gnu::always_inline]] ~SharedHandle() {
    if (count_ == nullptr) return;
    // NOLINTNEXTLINE(clang-analyzer-cplusplus.NewDelete): it has std::optional destroy us twice.
    if (is_original_ ? remove_queue(count_) : count_->remove()) close(queue_, count_);
  }

  [[nodiscard]] shmq_queue* get() const noexcept { return queue_; }

 private:
  // Both are out of line to keep a message's destructor small. GCC 12 would also lose track of the
  // count, and warn of a use after free.
  [[gnu::noinline]] static bool remove_queue(HandleCount* count) noexcept {
    return count->remove_queue();
  }
  [[gnu::noinline]] static void close(shmq_queue* queue, const HandleCount* count) noexcept {
    shmq_close(queue);
    delete count;
  }

  shmq_queue* queue_;
  HandleCount* count_;
  bool is_original_ = false;
};

}  // namespace shmq::detail
