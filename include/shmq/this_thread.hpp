// Not for direct use: what a message needs to know of its thread, with no call for each one.
#pragma once

#include <pthread.h>

#include <exception>
#ifdef __GLIBCXX__
#include <cxxabi.h>
#endif

namespace shmq::detail {

class ThisThread {
 public:
  static pthread_t id() noexcept { return get().id_; }

  static int uncaught_exceptions() noexcept {
#ifdef __GLIBCXX__
    return static_cast<int>(get().exceptions_->uncaught);
#else
    return std::uncaught_exceptions();
#endif
  }

 private:
  // __cxa_eh_globals, as the Itanium C++ ABI lays it out for exception handling.
  struct Exceptions {
    void* caught;
    unsigned uncaught;
  };

  // Hidden, or it would keep a plug-in from being unloaded.
  [[gnu::visibility("hidden")]] static const ThisThread& get() noexcept {
    static constinit thread_local ThisThread self;
    if (self.id_ == pthread_t{}) [[unlikely]] {
      self.id_ = pthread_self();
#ifdef __GLIBCXX__
      self.exceptions_ = reinterpret_cast<const Exceptions*>(abi::__cxa_get_globals());
#endif
    }
    return self;
  }

  pthread_t id_{};
  [[maybe_unused]] const Exceptions* exceptions_ = nullptr;
};

}  // namespace shmq::detail
