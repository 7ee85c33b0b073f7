// Thread cancellation unwinds the stack from inside close(), open() and their like. From a
// destructor that aborts the program, and from elsewhere it would leave a step half done.
#pragma once

#include <pthread.h>

namespace shmq::shm {

// While this exists, a request to cancel the thread stays pending.
class NoCancel {
 public:
  NoCancel() noexcept { pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &before_); }
  NoCancel(const NoCancel&) = delete;
  NoCancel& operator=(const NoCancel&) = delete;
  ~NoCancel() { pthread_setcancelstate(before_, nullptr); }

  // A cancellation point, unless cancellation was off before this guard, as it is inside another.
  // No caller may be noexcept.
  void act_on_request() const {
    if (before_ != PTHREAD_CANCEL_ENABLE) return;
    pthread_setcancelstate(PTHREAD_CANCEL_ENABLE, nullptr);
    pthread_testcancel();
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, nullptr);
  }

 private:
  int before_ = PTHREAD_CANCEL_ENABLE;
};

}  // namespace shmq::shm
