// The other calls on a queue of slots.
#include "queues/peer/slot_calls.hpp"

#include <algorithm>
#include <cstring>

#include "shm/cancellation.hpp"

namespace shmq::queues {

shmq_status SlotPeer::send_large(const void* data, std::size_t size, shm::Nanos timeout) {
  const Countdown countdown(timeout);
  shmq_loan loan{};
  if (const shmq_status status = reserve(size, loan, timeout); status != SHMQ_OK) return status;
  std::memcpy(loan.data, data, size);
  return commit(loan, size, countdown.left());
}

shmq_status SlotPeer::send_batch(std::span<const iovec> messages, std::size_t& sent,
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
      if (!is_fit_for_batch(rest.front(), sent == 0)) break;
      status = send(rest.front().iov_base, rest.front().iov_len, timeout);
    } else {
      status = in_section<CallKind::send>(timeout, [this, run, &count](RetryBudget& budget) {
        const Step step = engine_->send_run(run, count, budget);
        if (step == Step::done) add(self_.sent, count);
        return step;
      });
      if (status == SHMQ_OK) after_change(kReceive);
    }
    if (status != SHMQ_OK) return sent != 0 ? SHMQ_OK : status;
    sent += count;
    if (count < run.size()) break;
  }
  return SHMQ_OK;
}

shmq_status SlotPeer::reserve(std::size_t size, shmq_loan& loan, shm::Nanos timeout) {
  if (size > slots_.max_message()) fail_too_large(size);
  Claim claim;
  const shmq_status status =
      in_section<CallKind::send>(timeout, [this, &claim](RetryBudget& budget) {
        const Step step = engine_->reserve(claim, budget);
        if (step == Step::done) add(self_.loans, 1);
        return step;
      });
  if (status != SHMQ_OK) return status;
  loan = {.data = slots_.payload(claim.slot), .size = size, .token = {}, .reserved = {}};
  write_token(loan.token, claim, static_cast<std::uint32_t>(size));
  return SHMQ_OK;
}

shmq_status SlotPeer::commit(shmq_loan& loan, std::size_t size, shm::Nanos timeout) {
  if (loan.token[2] != identity_) fail_not_ours("loan");
  if (const std::uint64_t lent = loan.token[1] >> 32; size > lent) {
    fail_longer_than_loan(lent, size);
  }
  const shmq_status status =
      in_section<CallKind::commit>(timeout, [this, &loan, size](RetryBudget& budget) {
        Claim claim;
        if (!read_token(loan.token, Kind::loan, claim)) fail_not_ours("loan");
        const Step step = engine_->commit(claim, size, budget);
        if (step != Step::done) return step;
        add(self_.sent, 1);
        subtract(self_.loans, 1);
        return step;
      });
  if (status != SHMQ_OK) {
    cancel(loan, 0);
    return status;
  }
  after_change(kReceive);
  void_token(loan);
  return SHMQ_OK;
}

shmq_status SlotPeer::cancel(shmq_loan& loan, shm::Nanos timeout) {
  const shmq_status status =
      in_section<CallKind::settle>(timeout, [this, &loan](RetryBudget& budget) {
        Claim claim;
        if (!read_token(loan.token, Kind::loan, claim)) fail_not_ours("loan");
        engine_->free_one(claim, budget);
        subtract(self_.loans, 1);
        return Step::done;
      });
  if (status != SHMQ_OK && !abandon(loan.token, Kind::loan, Kind::free)) fail_not_ours("loan");
  after_change(kSend);
  if (queue_.algorithm().info.in_place) notify(kReceive);  // the loan may have been in their way
  void_token(loan);
  return SHMQ_OK;
}

shmq_status SlotPeer::receive_large(std::byte* buffer, std::size_t& size, shm::Nanos timeout) {
  const Countdown countdown(timeout);
  shmq_message message{};
  if (const shmq_status status = acquire(message, timeout); status != SHMQ_OK) return status;
  std::memcpy(buffer, message.data, message.size);
  size = message.size;
  const shm::Nanos left = countdown.left();
  return ack(message, left < 0 ? kSettlingTime : std::min(left, kSettlingTime));
}

shmq_status SlotPeer::acquire_batch(std::span<shmq_message> messages, std::size_t& got,
                                    shm::Nanos timeout) {
  for (; got < messages.size(); timeout = 0) {
    const auto into = messages.subspan(got, std::min(messages.size() - got, kLongestRun));
    std::size_t count = 1;
    const shmq_status status =
        in_section<CallKind::receive>(timeout, [this, into, &count](RetryBudget& budget) {
          const std::span run(deliveries_.data(), into.size());
          const Step step = run.size() == 1 ? engine_->acquire_one(run[0], budget)
                                            : engine_->acquire_run(run, count, budget);
          if (step != Step::done) return step;
          add(self_.held, count);
          for (std::size_t i = 0; i < count; ++i) hand_out(run[i], into[i]);
          return step;
        });
    if (status != SHMQ_OK) return got != 0 ? SHMQ_OK : status;
    got += count;
    // Returned messages may come one at a time, with more behind them.
    if (count < into.size() && into[0].deliveries == 1) break;
  }
  return SHMQ_OK;
}

shmq_status SlotPeer::ack_batch(std::span<shmq_message> messages) {
  if (process_.inherited()) fail_forked();
  const std::size_t total = messages.size();
  std::size_t acked = 0;
  for (shm::Nanos timeout = kSettlingTime; !messages.empty();) {
    const auto run = messages.first(std::min(messages.size(), kLongestRun));
    messages = messages.subspan(run.size());
    const shmq_status status =
        in_section<CallKind::settle>(timeout, [this, run, &acked](RetryBudget& budget) {
          std::size_t count = 0;
          for (shmq_message& message : run) {
            if (!read_token(message.token, Kind::held, claims_[count])) continue;
            // Spoils the token of any copy of this message later in the batch. The slot stays held.
            const Claim claim = claims_[count++];
            slots_[claim.slot].set(claim.state.as(Kind::acking, claim.state.owner()), relaxed);
            void_token(message);
          }
          if (count != 0) engine_->free_run({claims_.data(), count}, budget);
          add(self_.acked, count);
          subtract(self_.held, count);
          acked += count;
          return Step::done;
        });
    if (status != SHMQ_OK) {
      for (shmq_message& message : run) {
        if (!abandon(message.token, Kind::held, Kind::free)) continue;
        void_token(message);
        ++acked;
      }
      timeout = 0;
    }
    after_ack();
  }
  if (acked != total) fail_not_ours("message");
  return SHMQ_OK;
}

shmq_status SlotPeer::requeue(shmq_message& message, shm::Nanos timeout) {
  const shmq_status status =
      in_section<CallKind::settle>(timeout, [this, &message](RetryBudget& budget) {
        Claim claim;
        if (!read_token(message.token, Kind::held, claim)) fail_not_ours("message");
        engine_->requeue(claim, budget);
        subtract(self_.held, 1);
        return Step::done;
      });
  if (status != SHMQ_OK && !abandon(message.token, Kind::held, Kind::returned)) {
    fail_not_ours("message");
  }
  after_change(kReceive);
  void_token(message);
  return control_.gate.has(Gate::kRemoved) ? SHMQ_REMOVED : SHMQ_OK;
}

bool SlotPeer::abandon(std::uint64_t* token, Kind from, Kind to) {
  const shm::NoCancel no_cancel;
  // Only a thread of our own can be inside, and no Section waits for long.
  while (!Section::try_enter(self_, tag_, false)) shm::sleep_for(50 * shm::kMicrosecond);
  const Section section(self_);
  Claim claim;
  if (!read_token(token, from, claim)) return false;
  engine_->abandon(claim, to);
  control_.gate.set(Gate::kRebuildWanted);
  // The stake goes last: while it stands, a keeper leaves the slot alone, and our death is noticed.
  subtract(from == Kind::loan ? self_.loans : self_.held, 1);
  return true;
}

}  // namespace shmq::queues
