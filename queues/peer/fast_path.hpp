// The fast path of each of Peer's calls.
#pragma once

#include <algorithm>
#include <utility>

#include "queues/peer/peer.hpp"
#include "shm/failure.hpp"

namespace shmq::queues {

// A longer copy is made between two Sections, where a stopped peer cannot delay a recovery.
inline constexpr std::size_t kLongestCopyInSection = 16 * 1024;

template <Peer::CallKind kKind, class Operation>
[[gnu::always_inline]] inline Step Peer::attempt(Effort effort, Operation& operation) {
  constexpr Gate::Word kTurnedAwayBy = Gate::kKeeper |
                                       (kKind == CallKind::settle ? 0 : Gate::kRemoved) |
                                       (publishes(kKind) ? Gate::kShutdown : 0);
  retry_budget_.renew(effort);
  const Section section(self_, calls_, publishes(kKind));
  if ((fence_and_read(control_.gate) & kTurnedAwayBy) != 0) [[unlikely]] {
    return Step::blocked;
  }
  return operation();
}

template <Peer::CallKind kKind, class Operation>
[[gnu::always_inline]] inline shmq_status Peer::perform(shm::Nanos timeout, Operation operation) {
  const shm::Nanos due = attention_due_[static_cast<std::size_t>(kKind)];
  // A commit or an ack usually follows the call that gave out its slot, and one look does for both.
  constexpr bool kTakesSlot = kKind == CallKind::send || kKind == CallKind::receive;
  const bool has_just_looked = std::exchange(has_just_taken_, kTakesSlot) && !kTakesSlot;
  if ((!has_just_looked && shm::coarse_now() >= due) || process_.inherited()) [[unlikely]] {
    if (const shmq_status status = attend(kKind, timeout); status != SHMQ_OK) return status;
  }
  const Step step = attempt<kKind>(timeout == 0 ? Effort::thorough : Effort::glance, operation);
  if (step == Step::done) [[likely]] {
    return SHMQ_OK;
  }
  Operation again = operation;
  return stall(kKind, timeout, step, {&again, [](Peer& peer, void* erased, Effort effort) {
                                        return peer.attempt<kKind>(
                                            effort, *static_cast<Operation*>(erased));
                                      }});
}

// An index queue has fenced its change already. An in-place one counts on the sleeper's heavy
// fence.
[[gnu::always_inline]] inline void Peer::notify(Side side) {
  fence_and_read(control_.gate);
  control_.wake_words[side].notify(wake_[side]);
}

[[gnu::always_inline]] inline void Peer::after_ack() {
  const Gate::Word gate = fence_and_read(control_.gate);
  control_.wake_words[kSend].notify(wake_[kSend]);
  // This may have been the last message of the stream.
  if ((gate & Gate::kShutdown) != 0) [[unlikely]] {
    control_.wake_words[kReceive].notify(Wake::one);
  }
}

inline void Peer::write_token(std::uint64_t* token, Claim claim, std::uint32_t deliveries) const {
  token[0] = claim.state.word();
  token[1] = std::uint64_t{deliveries} << 32 | claim.slot;
  token[2] = identity_;
}

inline bool Peer::read_token(const std::uint64_t* token, Kind kind, Claim& claim) const {
  claim = {static_cast<std::uint32_t>(token[1]), State(token[0])};
  if (token[2] != identity_ || claim.slot >= slots_.count() || claim.state.kind() != kind) {
    return false;
  }
  // Relaxed: if the slot is ours, we wrote these.
  const auto& header = slots_[claim.slot];
  return header.state(relaxed) == claim.state &&
         (kind == Kind::loan || header.deliveries.load(relaxed) == token[1] >> 32);
}

[[gnu::always_inline]] inline shmq_status Peer::send(const void* data, std::size_t size,
                                                     shm::Nanos timeout) {
  if (size > slots_.max_message()) fail_too_large(size);
  if (size > kLongestCopyInSection) return send_large(data, size, timeout);
  const shmq_status status = perform<CallKind::send>(timeout, [this, data, size] {
    const Step step = engine_->send(data, size, retry_budget_);
    if (step == Step::done) add(self_.sent, 1);
    return step;
  });
  if (status == SHMQ_OK) notify(kReceive);
  return status;
}

inline shmq_status Peer::send_batch(std::span<const iovec> messages, std::size_t& sent,
                                    shm::Nanos timeout) {
  const std::size_t longest = std::min<std::size_t>(slots_.max_message(), kLongestCopyInSection);
  // Only the first message is waited for, and only its failure is the call's.
  for (; sent < messages.size(); timeout = 0) {
    const auto rest = messages.subspan(sent, std::min(messages.size() - sent, kLongestRun));
    const auto run =
        std::span(rest.begin(), std::find_if(rest.begin(), rest.end(), [&](auto& each) {
                    return each.iov_len > longest || each.iov_base == nullptr;
                  }));
    std::size_t count = 1;
    shmq_status status = SHMQ_OK;
    if (run.empty()) {
      const iovec& next = rest.front();
      const bool is_null = next.iov_base == nullptr && next.iov_len != 0;
      if (sent != 0 && (is_null || next.iov_len > slots_.max_message())) break;
      if (is_null) shm::fail(SHMQ_INVALID, "an iovec's base is NULL. Point it at the message.");
      status = send(next.iov_base, next.iov_len, timeout);
    } else {
      status = perform<CallKind::send>(timeout, [this, run, &count] {
        const Step step = engine_->send_run(run, count, retry_budget_);
        if (step == Step::done) add(self_.sent, count);
        return step;
      });
      if (status == SHMQ_OK) notify(kReceive);
    }
    if (status != SHMQ_OK) return sent != 0 ? SHMQ_OK : status;
    sent += count;
    if (count < run.size()) break;
  }
  return SHMQ_OK;
}

inline shmq_status Peer::reserve(std::size_t size, shmq_loan& loan, shm::Nanos timeout) {
  if (size > slots_.max_message()) fail_too_large(size);
  Claim claim;
  const shmq_status status = perform<CallKind::send>(timeout, [this, &claim] {
    const Step step = engine_->reserve(claim, retry_budget_);
    if (step == Step::done) add(self_.loans, 1);
    return step;
  });
  if (status != SHMQ_OK) return status;
  loan = {.data = slots_.payload(claim.slot), .size = size, .token = {}, .reserved = {}};
  write_token(loan.token, claim, static_cast<std::uint32_t>(size));
  return SHMQ_OK;
}

inline shmq_status Peer::commit(shmq_loan& loan, std::size_t size, shm::Nanos timeout) {
  Claim claim;
  if (!read_token(loan.token, Kind::loan, claim)) fail_not_ours("loan");
  if (const std::uint64_t reserved = loan.token[1] >> 32; size > reserved) {
    shm::fail(SHMQ_TOO_LARGE, "the loan has " + std::to_string(reserved) + " bytes, not " +
                                  std::to_string(size) + ". Commit fewer, or cancel it.");
  }
  const shmq_status status = perform<CallKind::commit>(timeout, [this, claim, size] {
    const Step step = engine_->commit(claim, size, retry_budget_);
    if (step != Step::done) return step;
    add(self_.sent, 1);
    subtract(self_.loans, 1);
    return step;
  });
  if (status != SHMQ_OK) {
    cancel(loan, 0);
    return status;
  }
  notify(kReceive);
  loan.data = nullptr;
  loan.token[2] = 0;
  return SHMQ_OK;
}

inline shmq_status Peer::cancel(shmq_loan& loan, shm::Nanos timeout) {
  Claim claim;
  if (!read_token(loan.token, Kind::loan, claim)) fail_not_ours("loan");
  const shmq_status status = perform<CallKind::settle>(timeout, [this, &claim] {
    engine_->free_one(claim, retry_budget_);
    subtract(self_.loans, 1);
    return Step::done;
  });
  if (status != SHMQ_OK) abandon(claim, Kind::free, self_.loans);
  notify(kSend);
  if (queue_.algorithm().info.in_place) notify(kReceive);  // the loan may have been in their way
  loan.data = nullptr;
  loan.token[2] = 0;
  return SHMQ_OK;
}

[[gnu::always_inline]] inline shmq_status Peer::receive(std::span<std::byte> buffer,
                                                        std::size_t& size, shm::Nanos timeout) {
  if (buffer.size() < slots_.max_message()) [[unlikely]] {
    shm::fail(SHMQ_TOO_LARGE, "the buffer has " + std::to_string(buffer.size()) +
                                  " bytes, but a message may have " +
                                  std::to_string(slots_.max_message()) +
                                  ". Size it by shmq_max_message(), or use shmq_acquire().");
  }
  if (slots_.max_message() > kLongestCopyInSection) {
    return receive_large(buffer.data(), size, timeout);
  }
  const shmq_status status = perform<CallKind::receive>(timeout, [this, to = buffer.data()] {
    const Step step = engine_->receive(to, deliveries_[0], retry_budget_);
    if (step != Step::done) return step;
    if (deliveries_[0].deliveries > 1) add(self_.redelivered, 1);
    add(self_.acked, 1);
    return step;
  });
  if (status != SHMQ_OK) return status;
  size = deliveries_[0].size;
  after_ack();
  return SHMQ_OK;
}

[[gnu::always_inline]] inline shmq_status Peer::acquire(std::span<shmq_message> messages,
                                                        std::size_t& got, shm::Nanos timeout) {
  for (; got < messages.size(); timeout = 0) {
    const std::span run(deliveries_.data(), std::min(messages.size() - got, kLongestRun));
    std::size_t count = 1;
    const shmq_status status = perform<CallKind::receive>(timeout, [this, run, &count] {
      const Step step = run.size() == 1 ? engine_->acquire_one(run[0], retry_budget_)
                                        : engine_->acquire_run(run, count, retry_budget_);
      if (step == Step::done) add(self_.held, count);
      return step;
    });
    if (status != SHMQ_OK) return got != 0 ? SHMQ_OK : status;
    for (const Delivery& delivery : run.first(count)) {
      shmq_message& message = messages[got++];
      message.data = slots_.payload(delivery.claim.slot);
      message.size = delivery.size;
      message.deliveries = delivery.deliveries;
      message.sequence = message.missed = 0;
      write_token(message.token, delivery.claim, delivery.deliveries);
      if (delivery.deliveries > 1) add(self_.redelivered, 1);
    }
    // Returned messages may come one at a time, with more behind them.
    if (count < run.size() && run[0].deliveries == 1) break;
  }
  return SHMQ_OK;
}

[[gnu::always_inline]] inline shmq_status Peer::ack(std::span<shmq_message> messages,
                                                    shm::Nanos timeout) {
  if (process_.inherited()) fail_forked();
  bool are_all_ours = true;
  while (!messages.empty()) {
    std::size_t count = 0;
    for (; !messages.empty() && count < kLongestRun; messages = messages.subspan(1)) {
      shmq_message& message = messages.front();
      if (!read_token(message.token, Kind::held, claims_[count])) [[unlikely]] {
        are_all_ours = false;
        continue;
      }
      // Spoils the token of any copy of this message later in the batch. The slot stays held.
      const Claim claim = claims_[count++];
      if (messages.size() > 1) {
        slots_[claim.slot].set(claim.state.as(Kind::acking, claim.state.owner()), relaxed);
      }
      message.data = nullptr;
      message.token[2] = 0;
    }
    if (count == 0) break;
    const std::span run(claims_.data(), count);
    const shmq_status status = perform<CallKind::settle>(timeout, [this, run] {
      if (run.size() == 1) {
        engine_->free_one(run[0], retry_budget_);
      } else {
        engine_->free_run(run, retry_budget_);
      }
      add(self_.acked, run.size());
      subtract(self_.held, run.size());
      return Step::done;
    });
    if (status != SHMQ_OK) [[unlikely]] {
      // The rebuild counts these acks. A count of ours could fall in the middle of its sums.
      for (const Claim claim : run) abandon(claim, Kind::free, self_.held);
      timeout = 0;
    }
    after_ack();
  }
  if (!are_all_ours) fail_not_ours("message");
  return SHMQ_OK;
}

inline shmq_status Peer::requeue(shmq_message& message) {
  Claim claim;
  if (!read_token(message.token, Kind::held, claim)) fail_not_ours("message");
  const shmq_status status = perform<CallKind::settle>(kSettlingTime, [this, claim] {
    engine_->requeue(claim, retry_budget_);
    subtract(self_.held, 1);
    return Step::done;
  });
  if (status != SHMQ_OK) abandon(claim, Kind::returned, self_.held);
  notify(kReceive);
  message.data = nullptr;
  message.token[2] = 0;
  return control_.gate.has(Gate::kRemoved) ? SHMQ_REMOVED : SHMQ_OK;
}

}  // namespace shmq::queues
