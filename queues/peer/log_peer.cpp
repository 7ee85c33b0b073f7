#include <algorithm>
#include <string>

#include "queues/log/backlog.hpp"
#include "queues/log/residency.hpp"
#include "queues/peer/log_calls.hpp"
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

std::size_t spare_loan_limit(const log::Layout& layout) {
  return log::Spare::suits(layout) ? layout.longest_moved_loan + 1 : 0;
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
      spare_loan_limit_(spare_loan_limit(log_.layout)),
      shortest_buffer_(queue.geometry().header.max_message),
      is_lossy_by_default_(options.lossy),
      sending_(log_, key_, options.sole_sender),
      receiving_(log_, key_, options.sole_receiver) {
  if (!log_.layout.is_topic()) subscription = log::kOnlySubscription;
  if (subscription) join_subscription(*subscription);
}

void LogPeer::join_subscription(log::Subscribed subscribed) {
  subscription_ = subscribed;
  receiving_.join(subscribed);
  has_subscription_.store(true, release);
}

LogPeer::~LogPeer() {
  stop_descriptor_threads();
  if (process_.inherited()) return;
  sending_.leave_end();
  if (!subscription_) return;
  if (receiving_.keeps_run() && !receiving_.run().is_over()) drop_run();
  receiving_.leave_end();
  if (subscription_->life.is(log::SubscriptionState::Kind::owned)) {
    log::end_subscription(log_, *subscription_);
    control_.wake_words[kSend].notify(Wake::all);
  }
  if (log_.layout.shape.grows) give_back_memory();
}

bool LogPeer::take_sole_ends(shm::Nanos timeout) {
  if (!sending_.is_sole() && !receiving_.is_sole()) return true;
  const auto take_tail = [this](Look /*look*/) { return sending_.take_end(); };
  const auto take_head = [this](Look /*look*/) { return receiving_.take_end(); };
  // A private subscription has no other receiver, and is taken at its first receive.
  if ((receiving_.is_sole() && subscription_ &&
       persist<CallKind::settle, kReceive>(timeout, take_head) != SHMQ_OK) ||
      (sending_.is_sole() && persist<CallKind::settle, kSend>(timeout, take_tail) != SHMQ_OK)) {
    return false;
  }
  // Sleepers at that end must hear that they have lost it.
  queue_.wake_everyone();
  return true;
}

Step LogPeer::explain(Side side, Step step) {
  if (step == Step::owned) face_owner(side);
  if (step == Step::owned || step == Step::locked) return Step::blocked;
  const log::Receiver& receiver = receiving_.receiver();
  if (step != Step::damaged || side != kReceive || !log_.layout.is_topic() ||
      !receiver.has_ended(receiver.subscription())) {
    return step;
  }
  shm::fail(SHMQ_REMOVED,
            "this handle's subscription has been removed. Make it again (qtool subscribe), and "
            "open a new handle.");
}

void LogPeer::face_owner(Side side) {
  const shm::NoCancel no_cancel;
  const auto process_of = [this](std::uint32_t peer) {
    return "a handle of process " + std::to_string(log_.peers[peer].pid.load(relaxed));
  };
  const auto is_alive = [this](shm::LeaseId lease) {
    return lease != 0 && recoverer_.is_alive(lease);
  };
  const log::Lock::Key owner =
      (side == kSend ? log_.tail.owner : log_.extra(receiving_.receiver().index()).owner).holder();
  if (is_alive(log_.lease_of(owner))) {
    shm::fail(SHMQ_ROLE_TAKEN, process_of(owner.peer()) + " is its sole " +
                                   (side == kSend ? "sender" : "receiver") +
                                   ". Close that handle, or open it without that option (--sole).");
  }
  for (std::uint32_t peer = 0; side == kSend && sending_.is_sole() && peer < log_.peers.size();
       ++peer) {
    if (log::loans_of(log_, peer) == 0 || !is_alive(log_.peers[peer].lease.load())) continue;
    shm::fail(SHMQ_ROLE_TAKEN,
              process_of(peer) +
                  " is in the middle of a send, so there can be no "
                  "sole sender. Close that handle first, or leave the option out.");
  }
  recoverer_.recover(0);
}

std::optional<log::Subscribed> LogPeer::subscription() const {
  return has_subscription_.load(std::memory_order_acquire) ? subscription_ : std::nullopt;
}

shmq_status LogPeer::subscribe_privately(std::optional<bool> is_lossy, shm::Nanos timeout) {
  log::Refusal refusal{};
  const auto subscribe = [&] {
    // The lock also keeps two of our threads from making one each.
    if (subscription_) return Step::done;
    const auto made = log::subscribe(
        log_, key_, {{}, recoverer_.lease(), is_lossy.value_or(is_lossy_by_default_)}, refusal);
    if (made) join_subscription(*made);
    return !made && refusal == log::Refusal::busy ? Step::blocked : Step::done;
  };
  // The second round follows a look for dead subscribers, whose places are then free.
  for (int round = 0; !subscription(); ++round) {
    if (round == 2) fail_refused(refusal, log_);
    if (round == 1) {
      const shm::NoCancel no_cancel;
      recoverer_.recover(Repair::kGrace);
    }
    const auto attempt = [&](Look /*look*/) { return sending_.with_lock(subscribe); };
    if (persist<CallKind::settle>(timeout, attempt) != SHMQ_OK) return SHMQ_BUSY;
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
  for (int pieces = 0;; ++pieces) {
    bool has_given = false;
    briefly_at_tail([&] {
      const log::Reclaimer reclaimer(log_, key_);
      if (pieces == 0) {
        reclaimer.drop_all_read_blocks();
        reclaimer.free_unpinned(log::Reclaimer::kAll);
      }
      has_given = residency.give_back(residency.first_spare_chunk());
    });
    if (!has_given) return;
    // Senders get their turn.
    if (pieces != 0) shm::sleep_for(20 * shm::kMicrosecond);
  }
}

void LogPeer::keep_house() {
  constexpr unsigned kTicksToForget = 6;
  if (!log_.layout.shape.grows) return;
  if (++ticks_ % kTicksToForget == 0 && log_.notices.churn.get() >= 2 && may_delay_senders()) {
    briefly_at_tail([this] { churn_ = log::Residency(log_).forget_churn(churn_); });
  }
  give_back_memory();
}

bool LogPeer::may_miss_wake(Side side) const {
  return log::is_call_under_way(log_, side, receiving_.receiver().subscription());
}

bool LogPeer::has_unfenced_calls(Side side) const { return log::has_unfenced_calls(log_, side); }

bool LogPeer::is_anyone_sending() const { return log::is_anyone_sending(log_); }

bool LogPeer::is_alone(Side side) const {
  // A topic may be full of messages that no subscription counts, and the system out of memory.
  const bool may_be_full = log_.layout.is_topic() && log_.tail.pinned.get() != 0;
  if (side == kSend && (may_be_full || log_.layout.shape.grows)) return false;
  return !may_miss_wake(side);
}

Totals LogPeer::totals(Side side) const {
  const auto own = side == kReceive ? subscription() : std::nullopt;
  Totals totals = queue_.totals(own ? std::optional(own->index) : std::nullopt);
  // What another call has claimed is as far out of reach as what it holds.
  const std::uint64_t ours = own && receiving_.keeps_run() ? receiving_.run().unseen() : 0;
  totals.held += totals.claimed - std::min(totals.claimed, ours);
  return totals;
}

bool LogPeer::stays_empty() const {
  return (!receiving_.keeps_run() || receiving_.run().is_over()) &&
         receiving_.receiver().looks_empty();
}

bool LogPeer::looks_worth_trying(Side side) const {
  if (side == kReceive) {
    const log::Receiver& receiver = receiving_.receiver();
    return !subscription() || receiver.has_ended(receiver.subscription()) ||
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
