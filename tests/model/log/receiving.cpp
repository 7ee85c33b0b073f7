// After log_calls.hpp, log_receiving.cpp and poll.cpp.
#include "queues/log/backlog.hpp"
#include "tests/model/log/world.hpp"

namespace shmq::model {

void World::settle(Peer& peer, auto work) {
  while (!peer.receiving->settle(!scenario_->shares_handle, work)) {
    while (peer.receiving->is_settling()) machine_.wait();
  }
}

void World::deliver(Thread& thread, const log::Delivery& delivery, Ledger::Outlook outlook) {
  Life& life = *thread.peer->life;
  require(life.sole_receiver == nullptr || life.sole_receiver == thread.peer || thread.has_run,
          "a sole receiver is alone");
  const bool goes_on = thread.has_run && delivery.sequence == thread.next_in_run;
  life.ledger.deliver(delivery.sequence, delivery.deliveries,
                      goes_on || life.ledger.has_met_run(outlook));
  thread.next_in_run = delivery.sequence + 1;
}

bool World::receive_at_once(Thread& thread) {
  Peer& peer = *thread.peer;
  Ledger& ledger = peer.life->ledger;
  const Ledger::Outlook outlook = ledger.outlook(thread.has_run);
  const auto copy = [&](const log::Record& record) {
    require_intact(record);
    deliver(thread, {record, 1}, outlook);
    ledger.ack(record.sequence);
    thread.doubt = {record.sequence, true};
    count_.begin_change(-1);
  };
  if (!peer.receiving->receive_at_once(log().layout.shape.max_message, copy)) return false;
  const log::Sequence sequence = thread.doubt->sequence;
  count_.end_change(-1);
  ledger.tell(0);
  thread.doubt.reset();
  if (!peer.receiving->keeps_run()) after_ack(peer, sequence);
  return true;
}

World::Step World::receive(Thread& thread) {
  if (thread.peer->life == nullptr) return Step::none;
  if (receive_at_once(thread)) return Step::done;
  const Step step = acquire(thread);
  return step == Step::done ? ack(thread, false) : step;
}

World::Step World::acquire(Thread& thread, std::uint64_t claim) {
  Peer& peer = *thread.peer;
  if (peer.life == nullptr) return Step::none;
  log::ReceivingEnd& end = *peer.receiving;
  Ledger& ledger = peer.life->ledger;
  const Ledger::Outlook outlook = ledger.outlook(thread.has_run);
  const log::Sequence sent_before = last_sent_;
  const int change = scenario_->options.capacity == 0 ? -1 : 0;
  log::Delivery delivery{};
  const auto take = [&](const log::Delivery& taken) {
    delivery = taken;
    require_intact(taken);
    deliver(thread, taken, outlook);
    thread.doubt = {taken.sequence, false};
    count_.begin_change(change);
  };
  std::uint64_t missed = 0;
  const auto attempt = [&] {
    return end.acquire({.claim = end.keeps_run() ? log::kLongestClaim : claim}, delivery, missed,
                       take);
  };
  const bool is_plain = (claim == 0 || end.keeps_run()) && end.acquire_at_once(take);
  const Step step = is_plain ? Step::done : at_head(thread, attempt);
  if (step == Step::none && is_exact()) ledger.find_empty(sent_before, ledger.has_met_run(outlook));
  if (step == Step::damaged) {
    require(end.receiver().has_ended(end.receiver().subscription()), "no call sees damage");
    if (end.keeps_run() && thread.has_run) give_back_run(thread, false);
  }
  if (step != Step::done) return Step::none;
  thread.held.push_back(delivery);
  count_.end_change(change);
  ledger.tell(missed);
  thread.doubt.reset();
  if (scenario_->options.max_messages != 0 && !BUG(acquire_wakes_nobody)) machine_.wake_senders();
  return Step::done;
}

void World::after_ack(const Peer& peer, log::Sequence sequence) {
  if (machine_.has_sleeping_sender() && peer.receiving->receiver().may_have_made_room(sequence)) {
    machine_.wake_senders();
  }
  if (is_shut_down_ && log().gate.has(log::SharedGate::kShutdown)) machine_.wake_receivers();
}

World::Step World::ack(Thread& thread, bool is_oldest) {
  if (thread.held.empty()) return Step::none;
  Peer& peer = *thread.peer;
  const auto place = is_oldest ? thread.held.begin() : thread.held.end() - 1;
  const log::Delivery delivery = *place;
  require_intact(delivery);
  thread.held.erase(place);
  peer.life->ledger.ack(delivery.sequence);
  thread.doubt = {delivery.sequence, true};
  const int change = scenario_->options.capacity != 0 ? -1 : 0;
  count_.begin_change(change);
  log::Load acked(0);
  settle(peer, [&] {
    const log::ReceivingEnd& end = *peer.receiving;
    require(
        (delivery.deliveries == 1 && end.ack_plain(delivery, acked)) || end.ack(delivery, acked),
        "nothing is taken from a live peer");
    if (acked.count() != 0) end.release(acked);
  });
  count_.end_change(change);
  thread.doubt.reset();
  if (acked.count() != 0) after_ack(peer, delivery.sequence);
  return Step::done;
}

World::Step World::requeue(Thread& thread, bool has_lock) {
  if (thread.held.empty()) return Step::none;
  Peer& peer = *thread.peer;
  const log::Delivery delivery = thread.held.back();
  require_intact(delivery);
  const auto let_go = [&] {
    thread.held.pop_back();
    peer.life->ledger.requeue(delivery.sequence);
  };
  const int change = scenario_->options.capacity == 0 ? 1 : 0;
  count_.begin_change(change);
  Step step = Step::none;
  if (has_lock) {
    at_head(thread, [&] {
      settle(peer, [&] {
        step = peer.receiving->requeue(delivery);
        if (step != Step::locked) let_go();
      });
      return step;
    });
  } else {
    needs_rebuild_ = true;
    let_go();
    settle(peer, [&] { step = peer.receiving->abandon(delivery) ? Step::done : Step::none; });
  }
  require(step == Step::done, "nothing is taken from a live peer");
  count_.end_change(change);
  machine_.wake_receivers();
  return Step::done;
}

// There is no doubt here. A death in it raises the deliveries of the one in hand, and of no other.
bool World::ack_and_acquire_next(Thread& thread) {
  Ledger& ledger = thread.peer->life->ledger;
  log::Delivery& in_hand = thread.held.back();
  log::ReceivingEnd& end = *thread.peer->receiving;
  log::Claimed::Place place = end.claimed().place_of(in_hand.sequence, 2);
  log::Record record{};
  if (!end.ack_and_acquire_next(place, [&](const log::Delivery& next) { record = next; })) {
    return false;
  }
  ledger.ack(in_hand.sequence);
  in_hand = {record, 1};
  deliver(thread, in_hand, ledger.outlook(true));
  require_intact(in_hand);
  return true;
}

// Each verdict is a letter: ack, requeue or hold. The poll stops after the last.
World::Step World::poll(Thread& thread, std::string_view verdicts, bool abandons_run) {
  const std::size_t most = std::max<std::size_t>(verdicts.size(), 3);
  Peer& peer = *thread.peer;
  if (peer.life == nullptr) return Step::none;
  log::ReceivingEnd& end = *peer.receiving;
  const bool has_run = end.borrow_run(!scenario_->shares_handle);
  const bool has_borrowed = has_run && !end.keeps_run();
  if (has_borrowed) {
    thread.has_run = true;
    thread.next_in_run = 0;
    peer.life->ledger.begin_run();
  }
  std::size_t got = 0;
  while (got < verdicts.size() && acquire(thread, has_run ? most - got : 0) == Step::done) {
    char verdict = verdicts[got++];
    while (has_run && verdict == 'a' && got < verdicts.size() && ack_and_acquire_next(thread)) {
      verdict = verdicts[got++];
    }
    if (verdict == 'a') ack(thread, false);
    if (verdict == 'q') requeue(thread, true);
    if (verdict == 'h' && has_run) settle(peer, [&] { end.keep_in_hand(); });
  }
  if (has_borrowed) {
    abandons_run ? abandon_run(thread) : give_back_run(thread, true);
    end.return_run();
  }
  return got != 0 ? Step::done : Step::none;
}

void World::give_back_run(Thread& thread, bool waits) {
  Peer& peer = *thread.peer;
  const bool is_over = peer.receiving->run().is_over();
  Step step = Step::done;
  const auto attempt = [&] {
    settle(peer, [&] { step = peer.receiving->give_back_run(); });
    return step;
  };
  if (!is_over) waits ? at_head(thread, attempt) : attempt();
  if (step == Step::locked) return abandon_run(thread);
  require(step == Step::done, "no call sees damage");
  thread.has_run = false;
  peer.life->ledger.end_run();
  if (!is_over) machine_.wake_receivers();
}

void World::abandon_run(Thread& thread) {
  Peer& peer = *thread.peer;
  needs_rebuild_ = true;
  settle(peer, [&] { peer.receiving->abandon_run(); });
  peer.has_abandoned_run = true;
  thread.has_run = false;
  peer.life->ledger.leave_run_to_keeper();
}

// As WaitLoop::has_stream_ended().
World::Step World::look_for_end(Thread& thread) {
  Life* life = thread.peer->life;
  if (life == nullptr || !log().gate.has(log::SharedGate::kShutdown)) return Step::none;
  if (log::is_anyone_sending(log())) return Step::blocked;
  are_senders_done_ = true;
  if (log::backlog_of(log(), life->subscribed.index).unacked() != 0) return Step::none;
  life->ledger.find_end(last_sent_);
  return Step::done;
}

}  // namespace shmq::model
