#include "queues/log/receiving_end.hpp"

#include "queues/log/returned_list.hpp"

namespace shmq::queues::log {
namespace {

// max_messages counts the messages that wait, and would miss those in a run.
bool has_runs(const Layout& layout) { return layout.shape.has_shortcuts && layout.bound == 0; }

}  // namespace

void ReceivingEnd::join(Subscribed subscribed) {
  receiver_.join(subscribed.index, subscribed.life);
  owner_ = &log().extra(subscribed.index).owner;
  // A lossy one must lose its oldest messages, and a run would keep them.
  keeps_run_ = is_sole() && has_runs(log().layout) && !subscribed.life.is_lossy();
}

bool ReceivingEnd::become_owner() {
  if (!is_sole() || !owner_->try_take(key_)) return false;
  receiver_.subscription().noted_for.set(0);
  return true;
}

Step ReceivingEnd::take_end() {
  return at_head([] { return Step::done; });
}

void ReceivingEnd::leave_end() {
  // Not give_up(): the place may have passed to another subscription.
  if (is_sole() && self().held().count() == 0) owner_->try_take(Lock::Key(0), key_);
}

bool ReceivingEnd::borrow_run(bool is_only_thread) {
  if (keeps_run_) return true;
  if (!has_runs(log().layout) || !polling_.try_take(key_, is_only_thread)) return false;
  // One that was abandoned is a keeper's until it is over.
  if (run().is_over()) return true;
  polling_.give_up();
  return false;
}

bool ReceivingEnd::claim(std::uint64_t most) {
  const Subscription& head = receiver_.subscription();
  Record first;
  if (!receiver_.find_plain(head, std::min(log().layout.shape.max_message, kLongestCopyUnderLock),
                            first)) {
    return false;
  }
  const Sequence end =
      std::min(first.sequence + std::min(most, kLongestClaim), head.plain_until.get());
  if (end <= first.sequence) return false;
  claimed_.list(log(), first, end, head.prefetch_limit.get());
  const Record last = claimed_.last();
  if (last.sequence == first.sequence) return false;

  if (!receiver_.is_prepared_to_hold(head)) receiver_.prepare_to_hold();
  receiver_.claim(first, last);
  add(delivered_, last.sequence + 1 - first.sequence);
  return true;
}

Step ReceivingEnd::read_run(Delivery& delivery) {
  if (is_turned_away(receiver_.subscription())) return why_turned_away();
  // Only a sole receiver gets here with one in hand: a poll has settled its own.
  keep_in_hand();
  delivery.deliveries = 1;
  const Run run = this->run();
  return is_ours(run) && claimed_.find(run.next, delivery) ? Step::done : Step::damaged;
}

// Otherwise it has been left to a keeper, or damage has made it up.
bool ReceivingEnd::is_ours(Run run) const {
  return run.end == claimed_.end() && self().abandoned_run_end.get() != run.end;
}

bool ReceivingEnd::ack(const Delivery& delivery, Load& acked) const {
  if (ack_in_run(delivery.sequence)) return true;
  if (!receiver_.ack(delivery)) return false;
  acked = Load(acked.word() + Load::of_one(delivery.stride).word());
  return true;
}

void ReceivingEnd::keep_in_hand() const {
  const Run run = this->run();
  Record record;
  if (!run.has_one_in_hand || !claimed_.find(run.next - 1, record)) return;
  receiver_.hold_from_run(record);
  self().cursor.set(before(run.next));
}

Step ReceivingEnd::requeue(const Delivery& delivery) const {
  if (self().cursor.get() == holding(delivery.sequence)) keep_in_hand();
  return with_lock([&] { return receiver_.requeue(delivery) ? Step::done : Step::none; });
}

bool ReceivingEnd::abandon(const Delivery& delivery) const {
  if (self().cursor.get() == holding(delivery.sequence)) keep_in_hand();
  return receiver_.abandon(delivery);
}

// The run ends only once its messages are in the list, so a death leaves them to a rebuild.
Step ReceivingEnd::give_back_run() {
  keep_in_hand();
  const Run run = this->run();
  if (run.is_over()) return Step::done;
  if (!is_ours(run)) return Step::damaged;
  return with_lock([&] {
    const Record last = claimed_.last();
    const BlockId id = log().block_of(last.position, last.sequence);
    if (id == kNoBlock) return Step::damaged;
    const ReturnedList returned(log(), receiver_.index());
    std::uint64_t count = 0;
    for (Record record; claimed_.find(run.next + count, record); ++count) {
      returned.add_unseen(id, record);
    }
    returned.publish(receiver_.subscription().returned() + count);
    self().cursor.set(before(run.end));
    self().requeued.add(count);
    receiver_.release(Load::of_one(last.stride));
    return Step::done;
  });
}

// Its messages get no marks: another receiver could ack one while the run still says unseen.
void ReceivingEnd::abandon_run() {
  keep_in_hand();
  const Run run = this->run();
  if (run.is_over() || self().abandoned_run_end.get() == run.end) return;
  const bool has_stake = is_ours(run);
  const Record last = has_stake ? claimed_.last() : Record{};
  if (const BlockId id = log().block_of(last.position, last.sequence); id != kNoBlock) {
    log().note(id, receiver_.index()).holder.set(Note::kAnyone);
  }
  claimed_.close();
  self().abandoned_run_end.set(run.end);
  // Seq_cst: pairs with the load that starts a rebuild of the subscription.
  receiver_.subscription().abandoned.fetch_add(1, seq_cst);
  if (!has_stake) return;
  self().requeued.add(run.unseen());
  receiver_.release(Load::of_one(last.stride));
}

bool is_call_under_way(const Log& log, Side side, const Subscription& own) {
  const auto is_locked = [](const Subscription& each) { return bool(each.lock.holder()); };
  if (log.tail.lock.holder()) return true;
  // A receive makes room, and an ack by receive may end the stream.
  return side == kSend
             ? std::ranges::any_of(log.subscriptions.first(log.subscriptions_in_use()), is_locked)
             : is_locked(own);
}

// An ack makes room, and after a shutdown it may end the stream.
bool has_unfenced_calls(const Log& log, Side side) {
  return log.layout.shape.has_shortcuts &&
         (side == kSend || log.has_open_window() || log.gate.has(SharedGate::kShutdown));
}

}  // namespace shmq::queues::log
