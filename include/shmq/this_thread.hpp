// Not for direct use: what a message needs to know of its thread, with no call for each one.
#pragma once

#include <pthread.h>

#include <bitset>
#include <cstddef>
#include <cstdint>
#include <exception>
#ifdef __GLIBCXX__
#include <cxxabi.h>
#endif

namespace shmq::detail {

// Cancellation and pthread_exit() unwind the stack, but std::uncaught_exceptions() does not count
// them, and no call tells of them. glibc first sets a flag in the thread's descriptor, where
// debuggers read it. Its word also has the cancellation state and type.
#ifdef __GLIBC__
inline const unsigned* thread_word(std::size_t index) noexcept {
  // NOLINTNEXTLINE(performance-no-int-to-ptr): a pthread_t is the descriptor's address.
  return reinterpret_cast<const unsigned*>(pthread_self()) + index;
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
      if ((__atomic_load_n(thread_word(i), __ATOMIC_RELAXED) & (kDisabled | kAsynchronous)) !=
          flags)
        is_ruled_out[i] = true;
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

inline const unsigned* thread_flags() noexcept {
  return thread_flags_index != 0 ? thread_word(thread_flags_index) : nullptr;
}
#else
// musl runs no destructors then.
inline const unsigned* thread_flags() noexcept { return nullptr; }
#endif

class ThisThread {
 public:
  // A pthread_t is a number or a pointer.
  [[nodiscard]] static std::uintptr_t id() noexcept { return (std::uintptr_t)pthread_self(); }

  // These two may be false until the thread has called unwindings().
  [[nodiscard]] static bool is(std::uintptr_t thread) noexcept { return self().id_ == thread; }
  [[nodiscard]] static bool is_calm() noexcept { return self().uncaught() + self().exiting() == 0; }

  // Exceptions on their way to a handler, and the thread's cancellation or exit.
  [[gnu::noinline, gnu::visibility("hidden")]] static int unwindings() noexcept {
    ThisThread& thread = self();
    if (thread.flags_ == &kUnknown) {
      thread.id_ = id();
      thread.flags_ = thread_flags() != nullptr ? thread_flags() : &kNone;
#ifdef __GLIBCXX__
      thread.uncaught_ = &reinterpret_cast<const Exceptions*>(abi::__cxa_get_globals())->uncaught;
#endif
    }
    return std::uncaught_exceptions() + (thread.exiting() != 0 ? 1 : 0);
  }

 private:
  // __cxa_eh_globals, as the Itanium C++ ABI lays it out for exception handling.
  struct Exceptions {
    void* caught;
    unsigned uncaught;
  };
  static constexpr unsigned kExiting = 0x10;
  // Hidden, all of these, or they would keep a plug-in from being unloaded.
  [[gnu::visibility("hidden")]] static constexpr unsigned kNone = 0;
  [[gnu::visibility("hidden")]] static constexpr unsigned kUnknown = kExiting;

  [[gnu::visibility("hidden")]] static ThisThread& self() noexcept {
    static constinit thread_local ThisThread thread;
    return thread;
  }

  [[nodiscard]] unsigned uncaught() const noexcept {
#ifdef __GLIBCXX__
    return *uncaught_;
#else
    return static_cast<unsigned>(std::uncaught_exceptions());
#endif
  }
  // Relaxed: another thread may set other flags, but this one sets that.
  [[nodiscard]] unsigned exiting() const noexcept {
    return __atomic_load_n(flags_, __ATOMIC_RELAXED) & kExiting;
  }

  std::uintptr_t id_ = UINTPTR_MAX;  // no thread's, and not 0 for nobody
  const unsigned* flags_ = &kUnknown;
  [[maybe_unused]] const unsigned* uncaught_ = &kNone;
};

}  // namespace shmq::detail
