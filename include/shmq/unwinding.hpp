// Not for direct use: how a destructor tells that the work of its scope was cut short.
#pragma once

#include <pthread.h>

#include <atomic>
#include <bitset>
#include <cstddef>
#include <shmq/this_thread.hpp>

namespace shmq::detail {

// Cancellation and pthread_exit() unwind the stack, but std::uncaught_exceptions() does not count
// them, and no call tells of them. glibc first sets a flag in the thread's descriptor, where
// debuggers read it. Its word also has the cancellation state and type.
#ifdef __GLIBC__
inline unsigned thread_word(std::size_t index) noexcept {
  // NOLINTNEXTLINE(performance-no-int-to-ptr): a pthread_t is the descriptor's address.
  return __atomic_load_n(reinterpret_cast<const unsigned*>(ThisThread::id()) + index,
                         __ATOMIC_RELAXED);
}

// The word's place differs between processors and releases, so this looks for the one that follows
// those two settings. 0 if none does.
inline std::size_t find_thread_flags() noexcept {
  constexpr std::size_t kWords = 256;  // every descriptor is longer
  constexpr unsigned kDisabled = 1;
  constexpr unsigned kAsynchronous = 2;
  std::bitset<kWords> is_ruled_out;
  const auto expect = [&](unsigned flags) {
    for (std::size_t i = 0; i < kWords; ++i) {
      if ((thread_word(i) & (kDisabled | kAsynchronous)) != flags) is_ruled_out[i] = true;
    }
  };
  int type = 0;
  int state = 0;
  pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, &type);
  pthread_setcancelstate(PTHREAD_CANCEL_ENABLE, &state);
  expect(0);
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, nullptr);
  expect(kDisabled);
  // NOLINTNEXTLINE(concurrency-thread-canceltype-asynchronous,cert-pos47-c): it is disabled.
  pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, nullptr);
  expect(kDisabled | kAsynchronous);
  pthread_setcanceltype(type, nullptr);
  pthread_setcancelstate(state, nullptr);
  for (std::size_t i = 0; i < kWords; ++i) {
    if (!is_ruled_out[i]) return i;
  }
  return 0;
}

// Hidden, or it would keep a plug-in from being unloaded.
[[gnu::visibility("hidden")]] inline const std::size_t thread_flags_index = find_thread_flags();

inline bool is_thread_exiting() noexcept {
  constexpr unsigned kExiting = 0x10;
  return thread_flags_index != 0 && (thread_word(thread_flags_index) & kExiting) != 0;
}
#else
// musl runs no destructors then.
inline bool is_thread_exiting() noexcept { return false; }
#endif

inline int unwindings() noexcept {
  return ThisThread::uncaught_exceptions() + (is_thread_exiting() ? 1 : 0);
}

/// Remembers the unwindings that were under way when an object was made, as in a destructor that an
/// exception runs. They are not its failure, but only in their thread, and only while they last.
class UnwindingMark {
 public:
  UnwindingMark() noexcept : earlier_(unwindings()), thread_(ThisThread::id()) {}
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

  [[nodiscard]] bool is_cut_short() const noexcept { return unwindings() > earlier(); }

 private:
  [[nodiscard]] int earlier() const noexcept {
    const int marked = earlier_.load(std::memory_order_relaxed);
    if (marked == 0 || thread_ != ThisThread::id()) [[likely]]
      return 0;
    const int now = unwindings();
    return now < marked ? now : marked;
  }

  mutable std::atomic<int> earlier_;  // relaxed: it guards no other data
  pthread_t thread_;
};

}  // namespace shmq::detail
