// A descriptor for epoll. A futex cannot be polled, so a thread sleeps at the wake word on the
// handle's behalf and passes each ring on. To other peers it is just another sleeper.
#pragma once

#include <condition_variable>
#include <memory>
#include <mutex>
#include <optional>
#include <thread>

#include "queues/peer/peer.hpp"
#include "shm/event_descriptor.hpp"

namespace shmq::queues {

class DescriptorThread {
 public:
  // The handle must be listening at the side's wake word.
  DescriptorThread(Peer& peer, Side side);
  DescriptorThread(const DescriptorThread&) = delete;
  DescriptorThread& operator=(const DescriptorThread&) = delete;
  ~DescriptorThread();

  // Whether the calling thread is one of these.
  static bool is_current();

  // A new one, if the program has closed the last.
  [[nodiscard]] int descriptor();

  [[nodiscard]] bool is_quiet();
  // Quiets the descriptor until the wake word rings. A try since `wait` was armed has found
  // nothing. `nap` is how long to trust the wake word at first.
  void watch(const WakeWord::Wait& wait, shm::Nanos nap);
  // The same after a call that could not try at all. It lasts one tick, if there is work.
  void watch_for_now();

 private:
  void run();
  // False if there is no news yet.
  bool sleep(WakeWord::Wait& wait, shm::Nanos& nap);
  // It may be wrong either way while peers run.
  [[nodiscard]] bool looks_worth_trying() const;

  Peer& peer_;
  Side side_;
  WakeWord& wake_word_;

  std::mutex mutex_;
  std::unique_ptr<shm::EventDescriptor> event_ = std::make_unique<shm::EventDescriptor>();
  std::condition_variable changed_;
  std::optional<WakeWord::Wait> wait_;
  shm::Nanos nap_ = 0;
  bool is_stopping_ = false;
  std::thread thread_;
};

}  // namespace shmq::queues
