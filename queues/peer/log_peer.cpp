#include <algorithm>
#include <string>

#include "queues/log/backlog.hpp"
#include "queues/log/residency.hpp"
#include "queues/peer/log_calls.hpp"
#include "shm/cancellation.hpp"
#include "shm/failure.hpp"
#include "shm/sleeper.hpp"

namespace shmq::queues {
namespace {

// A sleeper that cannot use a wake-up swallows it. That may be a receiver of another subscription,
// or a sender whose message is too long for the room.
std::array<Wake, 2> whom_to_wake(const log::Layout& layout) {
  return {layout.is_topic() ? Wake::all : Wake::one,
          layout.shape.size != 0 ? Wake::all : Wake::one};
}

bool is_locked(const log::Subscription& subscription) {
  return static_cast<bool>(subscription.lock.holder());
}

}  // namespace

void fail_refused(log::Refusal refusal, const log::Log& log) {
  if (refusal == log::Refusal::no_memory) {
    shm::fail(SHMQ_NO_SPACE,
              "there is no memory for another subscription. Let the topic drain, or free some.");
  }
  shm::fail(SHMQ_TOO_MANY_PEERS,
            "all " + std::to_string(log.subscriptions.size()) +
                " of its subscriptions are in use. Remove one (`qtool inspect` lists them), or "
                "create it with a higher --max-subscriptions.");
}

LogPeer::LogPeer(MappedQueue& queue, Recoverer& recoverer, const shmq_options& options,
                 std::optional<log::Subscribed> subscription)
    : Peer(queue, recoverer, options, whom_to_wake(queue.log()->layout)),
      log_(*queue.log()),
      key_(membership_.index(), recoverer.lease()),
      token_base_(identity_ & ~kStrideBits),
      longest_copy_(std::min(log_.layout.shape.max_message, log::kLongestCopyUnderLock)),
      longest_short_copy_(std::min(longest_copy_, kLongestShortCopy)),
      shortest_buffer_(queue.geometry().header.max_message),
      is_lossy_by_default_(options.lossy),
      receiver_(log_, membership_.index()),
      subscription_(log_.layout.is_topic() ? subscription : log::kOnlySubscription) {
  if (!subscription_) return;
  receiver_.join(subscription_->index, subscription_->life);
  has_subscription_.store(true, release);
}

LogPeer::~LogPeer() {
  stop_descriptor_threads();
  if (process_.inherited() || !subscription_) return;
  if (subscription_->life.is(log::SubscriptionState::Kind::owned)) {
    log::end_subscription(log_, *subscription_);
    control_.wake_words[kSend].notify(Wake::all);
  }
  if (log_.layout.shape.grows) give_back_memory();
}

std::optional<log::Subscribed> LogPeer::subscription() const {
  return has_subscription_.load(std::memory_order_acquire) ? subscription_ : std::nullopt;
}

shmq_status LogPeer::subscribe_privately(std::optional<bool> is_lossy, shm::Nanos timeout) {
  log::Refusal refusal{};
  const auto subscribe = [&](Look /*look*/) {
    // The lock also keeps two of our threads from making one each.
    if (subscription_) return Step::done;
    subscription_ = log::subscribe(
        log_, key_, {{}, recoverer_.lease(), is_lossy.value_or(is_lossy_by_default_)}, refusal);
    if (!subscription_) return refusal == log::Refusal::busy ? Step::blocked : Step::done;
    receiver_.join(subscription_->index, subscription_->life);
    has_subscription_.store(true, release);
    return Step::done;
  };
  // The second round follows a look for dead subscribers, whose places are then free.
  for (int round = 0; !subscription(); ++round) {
    if (round == 2) fail_refused(refusal, log_);
    if (round == 1) {
      const shm::NoCancel no_cancel;
      recoverer_.recover(Repair::kGrace);
    }
    if (at_tail<CallKind::settle>(timeout, subscribe) != SHMQ_OK) return SHMQ_BUSY;
  }
  if (is_lossy && (!subscription_->life.is(log::SubscriptionState::Kind::owned) ||
                   subscription_->life.is_lossy() != *is_lossy)) {
    shm::fail(
        SHMQ_MISMATCH,
        "this handle has a different subscription already. Open another handle for this one.");
  }
  return SHMQ_OK;
}

shmq_status LogPeer::join(Side side, shm::Nanos& timeout) {
  if (side == kSend) return SHMQ_OK;
  const Countdown countdown(timeout);
  // In steps, so that a wait for a stopped sender can be interrupted or cancelled.
  for (shm::Sleeper sleeper(keeps_signal_mask());;) {
    const shm::Nanos left = countdown.left();
    const shm::Nanos step = left < 0 ? Recoverer::kTick : std::min(left, Recoverer::kTick);
    if (subscribe_privately({}, step) == SHMQ_OK) break;
    if (control_.gate.has(Gate::kRemoved)) return SHMQ_REMOVED;
    if (countdown.left() == 0) return SHMQ_EMPTY;
    if (!sleeper.sleep_for(0)) return SHMQ_INTERRUPTED;
    shm::NoCancel().act_on_request();
  }
  timeout = countdown.left();
  return SHMQ_OK;
}

// A lossy subscriber may not, as it would if it were stopped with the tail's lock.
bool LogPeer::may_delay_senders() const {
  const auto own = subscription();
  return !own || !own->life.is_lossy();
}

void LogPeer::give_back_memory() {
  bytes_done_.store(0, relaxed);
  const log::Residency residency(log_);
  if (!residency.has_grown() || !may_delay_senders()) return;
  const shm::NoCancel no_cancel;
  for (int pieces = 0; take(log_.tail.lock); ++pieces) {
    {
      const log::Unlocker unlocker(log_.tail.lock);
      const log::Reclaimer reclaimer(log_, key_);
      if (pieces == 0) {
        reclaimer.drop_all_read_blocks();
        reclaimer.free_unpinned(log::Reclaimer::kAll);
      }
      if (!residency.give_back(residency.first_spare_chunk())) return;
    }
    // Senders get their turn.
    if (pieces != 0) shm::sleep_for(20 * shm::kMicrosecond);
  }
}

void LogPeer::keep_house() {
  constexpr unsigned kTicksToForget = 6;
  if (!log_.layout.shape.grows) return;
  if (++ticks_ % kTicksToForget == 0 && log_.notices.churn.get() >= 2 && may_delay_senders() &&
      log_.tail.lock.try_take(key_)) {
    const log::Unlocker unlocker(log_.tail.lock);
    churn_ = log::Residency(log_).forget_churn(churn_);
  }
  give_back_memory();
}

bool LogPeer::may_miss_wake(Side side) const {
  // A receive makes room, and an ack by receive may end the stream.
  if (side == kSend) {
    return log_.tail.lock.holder() ||
           std::ranges::any_of(log_.subscriptions.first(log_.subscriptions_in_use()), is_locked);
  }
  return log_.tail.lock.holder() || is_locked(receiver_.subscription());
}

bool LogPeer::is_anyone_sending() const { return static_cast<bool>(log_.tail.lock.holder()); }

bool LogPeer::is_alone(Side side) const {
  // A topic may be full of messages that no subscription counts, and the system out of memory.
  const bool may_be_full = log_.layout.is_topic() && log_.tail.pinned.get() != 0;
  if (side == kSend && (may_be_full || log_.layout.shape.grows)) return false;
  return !may_miss_wake(side);
}

Totals LogPeer::totals(Side side) const {
  const auto own = side == kReceive ? subscription() : std::nullopt;
  return queue_.totals(own ? std::optional(own->index) : std::nullopt);
}

// A pause takes as long as several looks.
bool LogPeer::stays_empty() const {
  for (int looks = 0; looks < 4; ++looks) {
    if (!receiver_.looks_empty()) return false;
  }
  return true;
}

bool LogPeer::looks_worth_trying(Side side) const {
  if (side == kReceive) {
    return !subscription() || receiver_.has_ended(receiver_.subscription()) ||
           totals(side).depth() > 0;
  }
  const log::Layout& layout = log_.layout;
  if (layout.bound != 0 && log::bounded_count(log_) >= layout.bound) return false;
  if (log_.notices.is_full.get() == 0) return true;
  for (std::uint32_t index = 0; index < log_.subscriptions_in_use(); ++index) {
    if (log::is_holding_up(log_, index)) return false;
  }
  return true;
}

}  // namespace shmq::queues
