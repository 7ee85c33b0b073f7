#include "tests/kill/actor.hpp"

#include <algorithm>

namespace shmq::test {
namespace {

using State = Ledger::Account::State;
using End = Ledger::End;
using Ownership = Ledger::Ownership;

Ledger::Bytes bytes_of(const shmq_message& message) {
  return {static_cast<const std::byte*>(message.data), message.size};
}

}  // namespace

Actor::Actor(Ledger& ledger, const shmq_options& options, const char* subscription)
    : ledger_(ledger), options_(options), who_(ledger.enrol()) {
  options_.subscription = subscription;
  if (subscription != nullptr) ledger_.join(who_, *ledger_.find(subscription));
}

template <class Call>
shmq_status Actor::call(Call library_call) {
  ledger_.is_in_call = true;
  const shmq_status status = library_call();
  ledger_.is_in_call = false;
  const bool is_unsubscribed =
      status == SHMQ_REMOVED && ledger_.account_of(who_).state >= State::ending;
  if (status != SHMQ_FULL && status != SHMQ_EMPTY && status != SHMQ_SHUTDOWN &&
      status != SHMQ_ROLE_TAKEN && !is_unsubscribed) {
    require(status);
  }
  return status;
}

template <class Call>
shmq_status Actor::call_at(End end, Call library_call) {
  const shmq_status status = call(library_call);
  if (status == SHMQ_OK || status == SHMQ_ROLE_TAKEN) {
    ledger_.check_use(who_, end, status == SHMQ_ROLE_TAKEN);
  }
  return status;
}

void Actor::set_ownership(Ownership ownership) {
  if (options_.sole_sender) ledger_.set_ownership(who_, End::sending, ownership);
  if (options_.sole_receiver) ledger_.set_ownership(who_, End::receiving, ownership);
}

void Actor::require(shmq_status status) {
  if (status != SHMQ_OK) ledger_.fault("failed call", shmq_last_error());
}

void Actor::conclude(Ledger::Id id, bool was_sent) {
  if (was_sent) return ledger_.confirm(id);
  ledger_.withdraw(id);
}

void Actor::create() {
  require(call([&] { return shmq_open_or_create(kQueueName, &options_, &queue_); }));
}

void Actor::open() {
  set_ownership(Ownership::changing);
  require(call([&] { return shmq_open_with(kQueueName, &options_, &queue_); }));
  set_ownership(Ownership::sole);
}

void Actor::close() {
  ledger_.leave(who_);
  set_ownership(Ownership::changing);
  call([&] {
    shmq_close(queue_);
    return SHMQ_OK;
  });
  queue_ = nullptr;
  set_ownership(Ownership::none);
}

void Actor::note_death() {
  ledger_.is_in_call = false;
  ledger_.leave(who_);
  set_ownership(Ownership::none);
}

shmq_status Actor::send(std::size_t length, std::int64_t timeout) {
  if (length > Ledger::kLongestCopy) {
    const shmq_status status = reserve(length);
    if (status == SHMQ_OK) commit_newest();
    return status;
  }
  const Ledger::Id id = ledger_.draft(who_, length);
  const Ledger::Bytes bytes = ledger_.content(id);
  ledger_.offer(id);
  const shmq_status status =
      call_at(End::sending, [&] { return shmq_send(queue_, bytes.data(), bytes.size(), timeout); });
  conclude(id, status == SHMQ_OK);
  return status;
}

void Actor::send_batch(std::initializer_list<std::size_t> lengths) {
  const std::size_t count = lengths.size();
  std::array<Ledger::Id, kCapacity> ids{};
  std::array<iovec, kCapacity> batch{};
  for (std::size_t i = 0; i < count; ++i) {
    ids[i] = ledger_.draft(who_, std::data(lengths)[i]);
    const Ledger::Bytes bytes = ledger_.content(ids[i]);
    batch[i] = {const_cast<std::byte*>(bytes.data()), bytes.size()};
    ledger_.offer(ids[i]);
  }
  std::size_t sent = 0;
  call_at(End::sending, [&] { return shmq_send_batch(queue_, batch.data(), count, &sent, 0); });
  for (std::size_t i = 0; i < count; ++i) conclude(ids[i], i < sent);
}

shmq_status Actor::reserve(std::size_t length, std::size_t spare) {
  const Ledger::Id id = ledger_.draft(who_, length);
  shmq_loan& loan = loans_[loan_count_];
  const shmq_status status = call_at(End::sending, [&] {
    const shmq_status reserved = shmq_reserve(queue_, ledger_.length(id) + spare, &loan, 0);
    if (reserved == SHMQ_OK) ledger_.write(id, loan.data);
    return reserved;
  });
  if (status == SHMQ_OK) loan_ids_[loan_count_++] = id;
  return status;
}

void Actor::commit_newest() {
  if (loan_count_ == 0) return;
  shmq_loan& loan = loans_[--loan_count_];
  const Ledger::Id id = loan_ids_[loan_count_];
  ledger_.offer(id);
  conclude(id, call([&] { return shmq_commit(queue_, &loan, ledger_.length(id)); }) == SHMQ_OK);
}

void Actor::cancel_oldest() {
  if (loan_count_ == 0) return;
  require(call([&] { return shmq_cancel(queue_, loans_.data()); }));
  std::copy_n(loans_.begin() + 1, --loan_count_, loans_.begin());
  std::copy_n(loan_ids_.begin() + 1, loan_count_, loan_ids_.begin());
}

void Actor::receive(std::int64_t timeout) {
  static std::array<std::byte, Ledger::kLongestCopy> buffer;
  std::size_t size = 0;
  ledger_.begin_taking(who_, 1, true);
  const shmq_status status = call_at(End::receiving, [&] {
    return shmq_receive(queue_, buffer.data(), buffer.size(), &size, timeout);
  });
  ledger_.end_taking(who_);
  if (status != SHMQ_OK) return;
  auto& item = ledger_.item(who_, ledger_.deliver(who_, {.bytes = {buffer.data(), size}}));
  item.may_be_acked = item.is_acked = true;
}

shmq_status Actor::acquire(std::size_t most) {
  shmq_message* next = &held_[held_count_];
  std::size_t got = 1;
  ledger_.begin_taking(who_, most, false);
  const shmq_status status = call_at(End::receiving, [&] {
    return most == 1 ? shmq_acquire(queue_, next, 0)
                     : shmq_acquire_batch(queue_, next, most, &got, 0);
  });
  ledger_.end_taking(who_);
  if (status != SHMQ_OK) return status;
  for (const shmq_message& message : std::span(next, got)) {
    held_ids_[held_count_++] = ledger_.deliver(
        who_, {bytes_of(message), message.deliveries, message.sequence, message.missed});
  }
  return status;
}

struct Actor::Poll {
  Actor& actor;
  std::span<const shmq_verdict> verdicts;
  void (*in_last_visit)();
  std::size_t visits = 0;
  Ledger::Id to_be_acked = 0;
};

// A verdict has taken effect by the next visit.
void Actor::conclude_visit(const Poll& poll) {
  if (poll.to_be_acked != 0) ledger_.item(who_, poll.to_be_acked).is_acked = true;
  ledger_.end_taking(who_);
}

shmq_verdict Actor::visit(const shmq_message& message, Poll& poll) {
  ledger_.is_in_call = false;
  conclude_visit(poll);
  const Ledger::Id id = ledger_.deliver(
      who_, {bytes_of(message), message.deliveries, message.sequence, message.missed});
  const shmq_verdict verdict =
      poll.visits < poll.verdicts.size() ? poll.verdicts[poll.visits] : SHMQ_ACK;
  if (++poll.visits == poll.verdicts.size() && poll.in_last_visit != nullptr) poll.in_last_visit();

  // The visit's own work, where a death must bring the message back.
  call([] { return SHMQ_OK; });
  ledger_.verify(id, bytes_of(message));

  Ledger::Account::Item& item = ledger_.item(who_, id);
  const unsigned action = verdict & ~unsigned{SHMQ_ACK_AND_STOP};
  poll.to_be_acked = action == SHMQ_ACK ? id : 0;
  if (action == SHMQ_ACK) item.may_be_acked = item.has_verdict = true;
  if (action == SHMQ_REQUEUE) item.holder = 0;
  if (action == SHMQ_HOLD) {
    held_[held_count_] = message;
    held_ids_[held_count_++] = id;
  }
  // After a stop nothing more is taken, so only this message can come back marked.
  const bool is_stop = (verdict & SHMQ_ACK_AND_STOP) != 0;
  ledger_.begin_taking(who_, is_stop && action != SHMQ_ACK ? 0 : 1, false);
  ledger_.is_in_call = true;
  return verdict;
}

void Actor::poll(std::initializer_list<shmq_verdict> verdicts, std::size_t most,
                 void (*in_last_visit)()) {
  Poll poll{*this, verdicts, in_last_visit};
  const auto visit = [](const shmq_message* message, void* context) {
    Poll& own = *static_cast<Poll*>(context);
    return own.actor.visit(*message, own);
  };
  std::size_t got = 0;
  ledger_.begin_taking(who_, 1, false);
  ledger_.set_run(who_, !options_.sole_receiver);
  call_at(End::receiving, [&] { return shmq_poll(queue_, visit, &poll, most, &got, 0); });
  conclude_visit(poll);
  if (in_last_visit == nullptr) ledger_.set_run(who_, false);
  if (got != poll.visits || got > most) ledger_.fault("miscounted", "the visits of a poll");
}

void Actor::ack_all() {
  if (held_count_ == 0) return;
  const std::span ids(held_ids_.data(), held_count_);
  for (std::size_t i = 0; i < ids.size(); ++i) {
    // Nothing may have overwritten it while it was in hand.
    ledger_.verify(ids[i], bytes_of(held_[i]));
    ledger_.item(who_, ids[i]).may_be_acked = true;
  }
  require(call([&] {
    return ids.size() == 1 ? shmq_ack(queue_, held_.data())
                           : shmq_ack_batch(queue_, held_.data(), ids.size());
  }));
  for (const Ledger::Id id : ids) ledger_.item(who_, id).is_acked = true;
  held_count_ = 0;
}

void Actor::requeue_newest() {
  if (held_count_ == 0) return;
  ledger_.item(who_, held_ids_[--held_count_]).holder = 0;
  require(call([&] { return shmq_requeue(queue_, &held_[held_count_]); }));
}

std::uint64_t Actor::drain() {
  // The limit is for a queue that repeats itself for ever.
  constexpr std::uint64_t kMost = 1000;
  std::uint64_t drained = 0;
  for (ack_all(); drained < kMost && acquire() == SHMQ_OK; ++drained) ack_all();
  return drained;
}

void Actor::subscribe(const char* name, bool is_lossy) {
  Ledger::Account& account = ledger_.begin_subscribing(name, is_lossy);
  if (name == nullptr) ledger_.join(who_, account);
  require(call([&] { return shmq_subscribe(queue_, name, is_lossy); }));
  ledger_.end_subscribing(account);
}

void Actor::unsubscribe(const char* name) {
  Ledger::Account& account = *ledger_.find(name);
  account.state = State::ending;
  require(call([&] { return shmq_unsubscribe(queue_, name); }));
  account.state = State::ended;
}

void Actor::shutdown() {
  require(call([&] { return shmq_shutdown(queue_); }));
  ledger_.end_stream();
}

void Actor::recover() {
  require(call([&] { return shmq_recover(queue_); }));
}

void Actor::peek() {
  require(call([&] { return shmq_peek(queue_, 1, [](const shmq_message*, void*) {}, nullptr); }));
}

}  // namespace shmq::test
