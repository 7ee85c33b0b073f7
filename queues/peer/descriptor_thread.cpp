#include "queues/peer/descriptor_thread.hpp"

#include <pthread.h>

#include <csignal>
#include <utility>

#include "queues/peer/wait_loop.hpp"
#include "shm/process.hpp"

namespace shmq::queues {
namespace {

thread_local bool is_watcher = false;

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

bool DescriptorThread::is_current() { return is_watcher; }

DescriptorThread::DescriptorThread(Peer& peer, Side side)
    : peer_(peer), side_(side), wake_word_(peer.control_.wake_words[side]) {
  WakeWord::Wait wait(wake_word_);
  wait.arm();
  if (!looks_worth_trying()) watch(wait, WaitLoop::kFirstNap);
  shm::keep_code_loaded();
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

int DescriptorThread::descriptor() {
  const std::scoped_lock lock(mutex_);
  if (!event_->is_ours()) {
    event_ = std::make_unique<shm::EventDescriptor>();
    if (wait_) event_->clear();
  }
  return event_->get();
}

bool DescriptorThread::is_quiet() {
  const std::scoped_lock lock(mutex_);
  return wait_.has_value();
}

void DescriptorThread::watch(const WakeWord::Wait& wait, shm::Nanos nap) {
  {
    const std::scoped_lock lock(mutex_);
    event_->clear();
    nap_ = nap;
    wait_.emplace(wait);
  }
  changed_.notify_one();
}

void DescriptorThread::watch_for_now() {
  if (is_quiet()) return;
  WakeWord::Wait wait(wake_word_);
  wait.arm();
  watch(wait, Recoverer::kTick);
}

void DescriptorThread::run() {
  pthread_setname_np(pthread_self(), "shmq-watcher");
  is_watcher = true;
  std::unique_lock lock(mutex_);
  for (;;) {
    changed_.wait(lock, [&] { return is_stopping_ || wait_; });
    if (is_stopping_) return;
    WakeWord::Wait wait = *wait_;
    shm::Nanos nap = nap_;
    lock.unlock();
    const bool has_news = sleep(wait, nap);
    lock.lock();
    nap_ = nap;
    if (!has_news) continue;
    wait_.reset();
    event_->signal();
    // We may have had the only wake-up, and cannot know when our handle will act on it. A relay
    // would not do: two watchers would pass it back and forth for ever.
    lock.unlock();
    wake_word_.wake(Wake::all);
    lock.lock();
  }
}

bool DescriptorThread::sleep(WakeWord::Wait& wait, shm::Nanos& nap) {
  wait.sleep(nap);
  if (!wait.is_armed()) return true;
  nap = WaitLoop::nap_after(nap, peer_, side_);
  // A handle that only polls is still a waiter, and must find the dead.
  peer_.tick();
  if (peer_.has_failure_.load(relaxed)) return true;  // for the handle's next call to report
  // The handle's last try may have been blocked, and no ring marks the end of that.
  return looks_worth_trying();
}

bool DescriptorThread::looks_worth_trying() const {
  const Gate::Word gate = peer_.control_.gate.read();
  const bool has_ended =
      (gate & Gate::kShutdown) != 0 && (side_ == kSend || peer_.totals(kReceive).unacked() <= 0);
  return (gate & Gate::kRemoved) != 0 || has_ended || peer_.looks_worth_trying(side_);
}

}  // namespace shmq::queues
