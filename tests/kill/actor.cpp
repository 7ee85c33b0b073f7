#include "tests/kill/actor.hpp"

#include <algorithm>
#include <cstring>

namespace shmq::test {

Actor::Actor(Ledger& ledger, const shmq_options& options)
    : ledger_(ledger), options_(options), who_(ledger.enrol()) {}

template <class Call>
shmq_status Actor::call(Call library_call) {
  ledger_.is_in_call = true;
  const shmq_status status = library_call();
  ledger_.is_in_call = false;
  if (status != SHMQ_FULL && status != SHMQ_EMPTY && status != SHMQ_SHUTDOWN &&
      status != SHMQ_ROLE_TAKEN) {
    require(status);
  }
  return status;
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
  require(call([&] { return shmq_open_with(kQueueName, &options_, &queue_); }));
}

void Actor::close() {
  ledger_.release_all(who_);
  call([&] {
    shmq_close(queue_);
    return SHMQ_OK;
  });
  queue_ = nullptr;
}

shmq_status Actor::send(std::int64_t timeout) {
  const Ledger::Id id = ledger_.draft(who_);
  const Ledger::Bytes bytes = ledger_.content(id);
  ledger_.offer(id);
  const shmq_status status =
      call([&] { return shmq_send(queue_, bytes.data(), bytes.size(), timeout); });
  conclude(id, status == SHMQ_OK);
  return status;
}

void Actor::send_batch(std::size_t count) {
  std::array<Ledger::Id, kCapacity> ids{};
  std::array<iovec, kCapacity> batch{};
  for (std::size_t i = 0; i < count; ++i) {
    ids[i] = ledger_.draft(who_);
    const Ledger::Bytes bytes = ledger_.content(ids[i]);
    batch[i] = {const_cast<std::byte*>(bytes.data()), bytes.size()};
    ledger_.offer(ids[i]);
  }
  std::size_t sent = 0;
  call([&] { return shmq_send_batch(queue_, batch.data(), count, &sent, 0); });
  for (std::size_t i = 0; i < count; ++i) conclude(ids[i], i < sent);
}

void Actor::reserve() {
  const Ledger::Id id = ledger_.draft(who_);
  const Ledger::Bytes bytes = ledger_.content(id);
  shmq_loan& loan = loans_[loan_count_];
  const shmq_status status = call([&] {
    const shmq_status reserved = shmq_reserve(queue_, bytes.size(), &loan, 0);
    if (reserved == SHMQ_OK) std::memcpy(loan.data, bytes.data(), bytes.size());
    return reserved;
  });
  if (status == SHMQ_OK) loan_ids_[loan_count_++] = id;
}

void Actor::commit_newest() {
  if (loan_count_ == 0) return;
  shmq_loan& loan = loans_[--loan_count_];
  const Ledger::Id id = loan_ids_[loan_count_];
  ledger_.offer(id);
  conclude(id, call([&] { return shmq_commit(queue_, &loan, loan.size); }) == SHMQ_OK);
}

void Actor::cancel_oldest() {
  if (loan_count_ == 0) return;
  require(call([&] { return shmq_cancel(queue_, loans_.data()); }));
  std::copy_n(loans_.begin() + 1, --loan_count_, loans_.begin());
  std::copy_n(loan_ids_.begin() + 1, loan_count_, loan_ids_.begin());
}

void Actor::receive(std::int64_t timeout) {
  static std::array<std::byte, Ledger::kLargestMessage> buffer;
  std::size_t size = 0;
  ledger_.begin_taking(who_, 1, true);
  const shmq_status status =
      call([&] { return shmq_receive(queue_, buffer.data(), buffer.size(), &size, timeout); });
  ledger_.end_taking(who_);
  if (status != SHMQ_OK) return;
  const Ledger::Id id = ledger_.deliver(who_, {buffer.data(), size}, 0);
  ledger_.begin_ack(id);
  ledger_.end_ack(id);
}

shmq_status Actor::acquire(std::size_t most) {
  shmq_message* next = &held_[held_count_];
  std::size_t got = 1;
  ledger_.begin_taking(who_, most, false);
  const shmq_status status = call([&] {
    return most == 1 ? shmq_acquire(queue_, next, 0)
                     : shmq_acquire_batch(queue_, next, most, &got, 0);
  });
  ledger_.end_taking(who_);
  if (status != SHMQ_OK) return status;
  for (const shmq_message& message : std::span(next, got)) {
    const Ledger::Bytes bytes(static_cast<const std::byte*>(message.data), message.size);
    held_ids_[held_count_++] = ledger_.deliver(who_, bytes, message.deliveries);
  }
  return status;
}

void Actor::ack_all() {
  if (held_count_ == 0) return;
  const std::span ids(held_ids_.data(), held_count_);
  for (const Ledger::Id id : ids) ledger_.begin_ack(id);
  require(call([&] {
    return ids.size() == 1 ? shmq_ack(queue_, held_.data())
                           : shmq_ack_batch(queue_, held_.data(), ids.size());
  }));
  for (const Ledger::Id id : ids) ledger_.end_ack(id);
  held_count_ = 0;
}

void Actor::requeue_newest() {
  if (held_count_ == 0) return;
  ledger_.release(held_ids_[--held_count_]);
  require(call([&] { return shmq_requeue(queue_, &held_[held_count_]); }));
}

void Actor::shutdown() {
  require(call([&] { return shmq_shutdown(queue_); }));
}

void Actor::recover() {
  require(call([&] { return shmq_recover(queue_); }));
}

void Actor::peek() {
  require(call([&] { return shmq_peek(queue_, 1, [](const shmq_message*, void*) {}, nullptr); }));
}

}  // namespace shmq::test
