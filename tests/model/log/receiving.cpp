// After log_calls.hpp and log_receiving.cpp.
#include "tests/model/log/world.hpp"

namespace shmq::model {

void World::require_intact(const log::Record& record) const {
  const Message message = messages_[record.sequence % kMostMessages];
  require(record.size == message.size, "a payload is intact");
  if (record.size == message.size) require_intact(record.position, message);
}

// Under the subscription's lock.
World::Step World::take_next(Thread& thread, bool copies) {
  const log::Receiver& receiver = *thread.peer->receiver;
  Ledger& ledger = thread.peer->life->ledger;
  log::Delivery delivery{{}, 1};
  log::Subscription& head = receiver.subscription();
  const bool is_plain = receiver.find_plain(head, UINT32_MAX, delivery);
  if (const Step step = is_plain ? Step::done : receiver.find(delivery); step != Step::done) {
    return step;
  }
  require_intact(delivery);
  ledger.deliver(delivery.sequence, delivery.deliveries);
  const bool is_passed = copies && is_plain;
  const int change = is_passed || scenario_->options.capacity == 0 ? -1 : 0;
  thread.doubt = {delivery.sequence, is_passed};
  count_.begin_change(change);
  if (is_passed) {
    receiver.pass(head, delivery);
    ledger.ack(delivery.sequence);
    thread.last_done = delivery.sequence;
  } else {
    receiver.hold_any(delivery);
    thread.held.push_back(delivery);
  }
  count_.end_change(change);
  ledger.tell(is_plain ? 0 : receiver.tell_losses());
  thread.doubt.reset();
  return Step::done;
}

World::Step World::receive(Thread& thread, bool copies) {
  const Peer& peer = *thread.peer;
  if (peer.life == nullptr) return Step::none;
  const log::Sequence sent_before = last_sent_;
  const std::size_t held_before = thread.held.size();
  {
    const log::Unlocker unlocker(take(peer.receiver->subscription().lock, peer.key));
    if (peer.receiver->has_ended(peer.receiver->subscription())) return Step::none;
    const Step step = take_next(thread, copies);
    require(step == Step::done || step == Step::none, "no call sees damage");
    if (step == Step::none && is_exact()) peer.life->ledger.find_empty(sent_before);
    if (step != Step::done) return step;
  }
  return copies && thread.held.size() > held_before ? ack(thread, false) : Step::done;
}

World::Step World::ack(Thread& thread, bool is_oldest) {
  if (thread.held.empty()) return Step::none;
  const auto place = is_oldest ? thread.held.begin() : thread.held.end() - 1;
  log::Delivery delivery = *place;
  require_intact(delivery);
  thread.held.erase(place);
  thread.peer->life->ledger.ack(delivery.sequence);
  thread.doubt = {delivery.sequence, true};
  const int change = scenario_->options.capacity != 0 ? -1 : 0;
  count_.begin_change(change);
  // A lone thread's plain store relies on release() for a fence, as processors do and C++ does not.
  const bool is_only_thread = !scenario_->shares_handle && machine_.is_sequentially_consistent();
  const log::Receiver& receiver = *thread.peer->receiver;
  require((delivery.deliveries == 1 &&
           receiver.ack_plain(delivery.position, delivery.sequence, is_only_thread)) ||
              receiver.ack(delivery, is_only_thread),
          "nothing is taken from a live peer");
  receiver.release(log::Load::of_one(delivery.stride));
  count_.end_change(change);
  thread.doubt.reset();
  thread.last_done = delivery.sequence;
  return Step::done;
}

World::Step World::requeue(Thread& thread, bool has_lock) {
  if (thread.held.empty()) return Step::none;
  const log::Receiver& receiver = *thread.peer->receiver;
  log::Delivery delivery = thread.held.back();
  require_intact(delivery);
  std::optional<log::Unlocker> unlocker;
  if (has_lock) unlocker.emplace(take(receiver.subscription().lock, thread.peer->key));
  needs_rebuild_ = needs_rebuild_ || !has_lock;
  thread.held.pop_back();
  thread.peer->life->ledger.requeue(delivery.sequence);
  const int change = scenario_->options.capacity == 0 ? 1 : 0;
  count_.begin_change(change);
  require(has_lock ? receiver.requeue(delivery) : receiver.abandon(delivery),
          "nothing is taken from a live peer");
  count_.end_change(change);
  return Step::done;
}

}  // namespace shmq::model
