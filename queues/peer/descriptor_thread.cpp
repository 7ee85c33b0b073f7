#include "queues/peer/descriptor_thread.hpp"

#include <pthread.h>
#include <sys/eventfd.h>

#include <cerrno>
#include <csignal>
#include <exception>

#include "shm/failure.hpp"

namespace shmq::queues {
namespace {

// A thread started meanwhile takes none of the program's signals.
class SignalsBlocked {
 public:
  SignalsBlocked() {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before_);
  }
  SignalsBlocked(const SignalsBlocked&) = delete;
  SignalsBlocked& operator=(const SignalsBlocked&) = delete;
  ~SignalsBlocked() { pthread_sigmask(SIG_SETMASK, &before_, nullptr); }

 private:
  sigset_t before_;
};

}  // namespace

DescriptorThread::DescriptorThread(MappedQueue& queue, const Engine& engine, Side side)
    : queue_(queue),
      engine_(engine),
      side_(side),
      wake_word_(queue.control().wake_words[side]),
      recoverer_(queue),
      event_(eventfd(1, EFD_CLOEXEC | EFD_NONBLOCK)) {
  if (!event_) shm::fail_system("eventfd", errno);
  WakeWord::Wait wait(wake_word_);
  wait.arm();
  queue_.fence_peers();
  if (!looks_worth_trying()) watch(wait);
  const SignalsBlocked blocked;
  thread_ = std::thread([this] { run(); });
}

DescriptorThread::~DescriptorThread() {
  {
    const std::scoped_lock lock(mutex_);
    is_stopping_ = true;
  }
  changed_.notify_one();
  wake_word_.notify_anyway(Wake::all);
  thread_.join();
}

bool DescriptorThread::is_quiet() {
  const std::scoped_lock lock(mutex_);
  return wait_.has_value();
}

void DescriptorThread::watch(const WakeWord::Wait& wait) {
  {
    const std::scoped_lock lock(mutex_);
    eventfd_t ignored = 0;
    eventfd_read(event_.get(), &ignored);
    wait_.emplace(wait);
  }
  changed_.notify_one();
}

void DescriptorThread::watch_for_now() {
  if (is_quiet()) return;
  WakeWord::Wait wait(wake_word_);
  wait.arm();
  watch(wait);
}

void DescriptorThread::run() {
  pthread_setname_np(pthread_self(), "shmq-watcher");
  std::unique_lock lock(mutex_);
  for (;;) {
    changed_.wait(lock, [&] { return is_stopping_ || wait_; });
    if (is_stopping_) return;
    WakeWord::Wait wait = *wait_;
    lock.unlock();
    const bool has_news = sleep(wait);
    lock.lock();
    if (!has_news) continue;
    wait_.reset();
    eventfd_write(event_.get(), 1);
    // We may have had the only wake-up, and cannot know when our handle will act on it. A relay
    // would not do: two watchers would pass it back and forth for ever.
    lock.unlock();
    wake_word_.wake(Wake::all);
    lock.lock();
  }
}

bool DescriptorThread::sleep(WakeWord::Wait& wait) {
  wait.sleep(Recoverer::kTick);
  if (!wait.is_armed()) return true;
  try {
    recoverer_.tick();
  } catch (const std::exception&) {
    return true;  // the handle's next call can report it
  }
  // The handle's last try may have been blocked, and no ring marks the end of that.
  return looks_worth_trying();
}

bool DescriptorThread::looks_worth_trying() const {
  const Gate::Word gate = queue_.control().gate.read();
  const bool is_shut_down = (gate & Gate::kShutdown) != 0;
  if ((gate & Gate::kRemoved) != 0) return true;
  const Totals totals = queue_.totals();
  if (side_ == kReceive) return totals.depth() > 0 || (is_shut_down && totals.unacked() <= 0);
  const std::uint64_t taken = static_cast<std::uint64_t>(totals.unacked()) + totals.loans;
  return is_shut_down || engine_.has_room_in_own_ring().value_or(taken < queue_.slots().count());
}

}  // namespace shmq::queues
