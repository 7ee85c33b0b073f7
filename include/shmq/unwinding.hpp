// Not for direct use: how a destructor tells that the work of its scope was cut short.
#pragma once

#include <atomic>
#include <cstdint>
#include <shmq/this_thread.hpp>

namespace shmq::detail {

/// Remembers the unwindings that were under way when an object was made, as in a destructor that an
/// exception runs. They are not its failure, but only in their thread, and only while they last.
class UnwindingMark {
 public:
  UnwindingMark() noexcept {
    if (ThisThread::is_calm()) [[likely]] {
      return;
    }
    earlier_.store(ThisThread::unwindings(), std::memory_order_relaxed);
    thread_ = ThisThread::id();
  }
  UnwindingMark(const UnwindingMark& other) noexcept
      : earlier_(other.earlier()), thread_(other.thread_) {}
  UnwindingMark& operator=(const UnwindingMark& other) noexcept {
    if (this == &other) return *this;
    earlier_.store(other.earlier(), std::memory_order_relaxed);
    thread_ = other.thread_;
    return *this;
  }
  ~UnwindingMark() = default;

  /// A count cannot tell one exception from the next, so each use of the object is a chance to see
  /// that the earlier ones have ended.
  void refresh() const noexcept {
    if (earlier_.load(std::memory_order_relaxed) == 0) [[likely]]
      return;
    earlier_.store(earlier(), std::memory_order_relaxed);
  }

  [[nodiscard]] bool is_cut_short() const noexcept {
    return !ThisThread::is_calm() && ThisThread::unwindings() > earlier();
  }

 private:
  [[nodiscard]] int earlier() const noexcept {
    const int marked = earlier_.load(std::memory_order_relaxed);
    if (marked == 0 || thread_ != ThisThread::id()) [[likely]]
      return 0;
    const int now = ThisThread::unwindings();
    return now < marked ? now : marked;
  }

  mutable std::atomic<int> earlier_{0};  // relaxed: it guards no other data
  std::uintptr_t thread_ = 0;
};

}  // namespace shmq::detail
