// A descriptor for epoll. A futex cannot be polled, so a thread sleeps at the wake word on the
// handle's behalf and passes each ring on to an eventfd. To other peers it is just another sleeper.
#pragma once

#include <condition_variable>
#include <mutex>
#include <optional>
#include <thread>

#include "queues/recovery/recoverer.hpp"
#include "shm/descriptor.hpp"

namespace shmq::queues {

class DescriptorThread {
 public:
  // The handle must be listening at the side's wake word.
  DescriptorThread(MappedQueue& queue, const Engine& engine, Side side);
  DescriptorThread(const DescriptorThread&) = delete;
  DescriptorThread& operator=(const DescriptorThread&) = delete;
  ~DescriptorThread();

  [[nodiscard]] int descriptor() const { return event_.get(); }

  [[nodiscard]] bool is_quiet();
  // Quiets the descriptor until the wake word rings. A try since `wait` was armed has found
  // nothing.
  void watch(const WakeWord::Wait& wait);
  // The same after a call that could not try at all. It lasts one tick, if there is work.
  void watch_for_now();

 private:
  void run();
  // False if there is no news yet.
  bool sleep(WakeWord::Wait& wait);
  // By the counters. It may be wrong either way while peers run.
  [[nodiscard]] bool looks_worth_trying() const;

  MappedQueue& queue_;
  const Engine& engine_;  // the handle's
  Side side_;
  WakeWord& wake_word_;
  Recoverer recoverer_;  // a handle that only polls is still a waiter, and must find the dead
  shm::Descriptor event_;

  std::mutex mutex_;
  std::condition_variable changed_;
  std::optional<WakeWord::Wait> wait_;
  bool is_stopping_ = false;
  std::thread thread_;
};

}  // namespace shmq::queues
