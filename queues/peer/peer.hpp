// What every handle's data path has, whatever its algorithm. A call makes one attempt, and returns
// if that works. Everything else (a full or empty queue, a closed gate, the end of the stream) is
// left to a WaitLoop, out of line. SlotPeer and LogPeer supply the attempts.
//
// Any number of threads may make calls at once.
#pragma once

#include <shmq/shmq.h>

#include <array>
#include <atomic>
#include <exception>
#include <memory>
#include <mutex>

#include "queues/peer/backoff.hpp"
#include "queues/recovery/membership.hpp"
#include "queues/recovery/stuck_detector.hpp"
#include "shm/coarse_clock.hpp"

namespace shmq::queues {

class DescriptorThread;

// A timeout that several waits share.
class Countdown {
 public:
  explicit Countdown(shm::Nanos timeout)
      : deadline_(timeout < 0 ? shm::kNever : shm::deadline_after(shm::now(), timeout)) {}

  [[nodiscard]] shm::Nanos left() const {
    if (deadline_ == shm::kNever) return SHMQ_FOREVER;
    return std::max<shm::Nanos>(deadline_ - shm::now(), 0);
  }

 private:
  shm::Nanos deadline_;
};

// Full, empty, interrupted, shutdown and removed are results. Other failures throw Error.
class Peer {
 public:
  Peer(const Peer&) = delete;
  Peer& operator=(const Peer&) = delete;
  virtual ~Peer();

  // How long a call that has no timeout waits for a stopped peer before it leaves its loan or
  // message to the next rebuild.
  static constexpr shm::Nanos kSettlingTime = shm::kSecond;

  void set_wait_policy(shmq_wait_policy policy);
  [[nodiscard]] shmq_wait_policy wait_policy() const { return policy_.load(relaxed); }
  [[nodiscard]] bool keeps_signal_mask() const { return keeps_signal_mask_; }
  int descriptor(Side side);

 protected:
  // What a call is doing, which decides the flags of the gate that turn it away.
  enum class CallKind : std::uint8_t { send, commit, receive, settle };

  static constexpr Side side_of(CallKind kind) {
    return kind == CallKind::receive ? kReceive : kSend;
  }
  static constexpr bool publishes(CallKind kind) {
    return kind == CallKind::send || kind == CallKind::commit;
  }
  // Such a call has nothing in hand yet, so it may fail, be interrupted or be cancelled.
  static constexpr bool starts_work(CallKind kind) {
    return kind == CallKind::send || kind == CallKind::receive;
  }
  static constexpr Gate::Word turned_away_by(CallKind kind) {
    return (kind == CallKind::settle ? 0 : Gate::kRemoved) |
           (publishes(kind) ? Gate::kShutdown : 0);
  }

  Peer(MappedQueue& queue, Recoverer& recoverer, const shmq_options& options,
       std::array<Wake, 2> wake);

  // fast_path.hpp defines these three. Each includes the one before it.
  template <CallKind kKind>
  inline bool is_routine() const;
  template <CallKind kKind>
  inline shmq_status check_in(shm::Nanos& timeout);
  // `attempt` takes a RetryBudget and gives a Step.
  template <CallKind kKind, class Attempt>
  inline shmq_status perform(shm::Nanos timeout, Attempt attempt);

  [[gnu::always_inline]] void notify(Side side) {
    if (control_.wake_words[side].is_armed()) [[unlikely]] {
      ring(side);
    }
  }
  // The same as a call's last step, which then needs no stack frame.
  [[gnu::always_inline]] shmq_status notify_at_end(Side side) {
    return control_.wake_words[side].is_armed() ? ring(side) : SHMQ_OK;
  }
  // This may have been the last message of the stream.
  [[gnu::always_inline]] void notify_if_shut_down() {
    if (control_.gate.has(Gate::kShutdown)) [[unlikely]] {
      notify(kReceive);
    }
  }
  // Before a receive that may be waiting for a reply: spins for a microsecond or two. True if
  // something has come meanwhile, which is then spared the way out of a WaitLoop.
  template <class IsEmpty, class StaysEmpty>
  inline bool watch_for_reply(shm::Nanos timeout, IsEmpty is_empty, StaysEmpty stays_empty);
  // Tries for a few microseconds to get what another thread or peer has for a moment.
  template <class Try>
  bool keep_trying(Try try_once) const;

  // Quiets the side's descriptor, if there is one, after a call that could not try at all.
  void rest_descriptor(Side side);
  // First thing in the destructor of a subclass: the threads call its methods.
  void stop_descriptor_threads();

  [[noreturn]] void fail_not_ours(const char* what) const;
  [[noreturn]] void fail_too_large(std::size_t size) const;
  [[noreturn]] void fail_short_buffer(std::size_t size) const;
  [[noreturn]] static void fail_longer_than_loan(std::uint64_t lent, std::size_t size);
  // Whether a batch goes on to `message`. Only the first one's fault is an error.
  [[nodiscard]] bool is_fit_for_batch(const iovec& message, bool is_first) const;

  // What a WaitLoop and a DescriptorThread ask.

  // Before the first send or receive. It lowers `timeout` by what it has taken.
  virtual shmq_status join(Side side, shm::Nanos& timeout) = 0;
  // Once a tick, in one thread.
  virtual void keep_house() = 0;
  // After arming the side's wake word: whether a call under way may have looked at it already, and
  // yet have a change to show.
  [[nodiscard]] virtual bool may_miss_wake(Side side) const = 0;
  // Likewise: whether one that has ended may have, because it had no fence.
  [[nodiscard]] virtual bool has_unfenced_calls(Side /*side*/) const { return false; }
  // After a shutdown: whether a call that did not see it may still send.
  [[nodiscard]] virtual bool is_anyone_sending() const = 0;
  // Whether nothing but damage can explain a queue that is stuck on this side.
  [[nodiscard]] virtual bool is_alone(Side side) const = 0;
  [[nodiscard]] virtual Totals totals(Side side) const = 0;
  // Hints, which may be wrong either way while peers run. The first watches for some
  // nanoseconds, and disturbs nobody.
  [[nodiscard]] virtual bool stays_empty() const = 0;
  [[nodiscard]] virtual bool looks_worth_trying(Side side) const = 0;

  shm::ProcessMark process_;
  Control& control_;
  MappedQueue& queue_;
  Recoverer& recoverer_;
  Membership membership_;
  PeerRecord& self_;
  // Is in every token, so that no other handle takes it for its own.
  const std::uint64_t identity_;

 private:
  friend class DescriptorThread;
  friend class WaitLoop;

  // A reference to a call's attempt, for the slow path.
  struct Retry {
    void* erased;
    Step (*attempt)(void* erased, RetryBudget& budget);
  };

  // Checks that are due only now and then: fork, joining, patrols.
  shmq_status attend(CallKind kind, shm::Nanos& timeout);
  // It gives SHMQ_OK.
  [[gnu::cold]] shmq_status ring(Side side);
  // A failure is kept for report_failure(), so that it does not stop an ack.
  void tick();
  void report_failure();
  shmq_status stall(CallKind kind, shm::Nanos timeout, Step first, bool has_run_out, Retry retry);

  // For each CallKind; 0 until its first call. Each store releases what join() has set up.
  std::array<std::atomic<shm::Nanos>, 4> attention_due_{};
  shm::CoarseClock clock_;
  // Relaxed, these: a stale value costs one more look, or puts one off until the next call.
  std::atomic<shmq_wait_policy> policy_{SHMQ_WAIT_ADAPTIVE};
  std::atomic<shm::Nanos> tick_due_;
  std::atomic<bool> has_failure_{false};

  bool keeps_signal_mask_;
  std::array<Wake, 2> wake_;
  std::atomic<bool> senders_are_done_{false};
  std::mutex tick_mutex_;
  std::mutex descriptor_mutex_;
  std::array<std::atomic<DescriptorThread*>, 2> descriptor_threads_{};  // owned

  std::mutex mutex_;  // for the rest; never held for long
  std::exception_ptr failure_;
  std::array<Backoff, 2> backoffs_;
  std::array<StuckDetector, 2> stuck_detectors_;
};

[[noreturn]] void fail_forked();

}  // namespace shmq::queues
