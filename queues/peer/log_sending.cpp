// Sending to a log, in every case.
#include <cstring>

#include "queues/log/inspection.hpp"
#include "queues/log/residency.hpp"
#include "queues/peer/log_calls.hpp"
#include "shm/failure.hpp"

namespace shmq::queues {
namespace {

// A token has the block and the size, the loan's number, and the handle.
constexpr int kSizeShift = 28;

log::Loan loan_of(const shmq_loan& loan) {
  return {static_cast<log::BlockId>(loan.token[0] & ((1U << kSizeShift) - 1)), loan.token[1]};
}

}  // namespace

shmq_status LogPeer::send(const void* data, std::size_t size, shm::Nanos timeout) {
  if (size > longest_copy_) [[unlikely]] {
    return send_by_loan(data, size, timeout, nullptr);
  }
  const shmq_status status = at_tail<CallKind::send>(timeout, [this, data, size](Look look) {
    const Step step = sender().append(data, size, look);
    if (step == Step::done) add(self_.sent, 1);
    return step;
  });
  if (status == SHMQ_OK) notify(kReceive);
  return status;
}

shmq_status LogPeer::send_by_loan(const void* data, std::size_t size, shm::Nanos timeout,
                                  shmq_receipt* receipt) {
  const Countdown countdown(timeout);
  shmq_loan loan{};
  if (const shmq_status status = reserve(size, loan, timeout); status != SHMQ_OK) return status;
  std::memcpy(loan.data, data, size);
  return commit(loan, size, countdown.left(), receipt);
}

shmq_status LogPeer::send_batch(std::span<const iovec> messages, std::size_t& sent,
                                shm::Nanos timeout) {
  // Others get the lock between runs.
  constexpr std::size_t kBytesInRun = 4 * log::kLongestCopyUnderLock;
  const auto is_short = [this](const iovec& message) {
    return message.iov_len <= longest_copy_ && message.iov_base != nullptr;
  };
  // Only the first message is waited for, and only its failure is the call's.
  for (; sent < messages.size(); timeout = 0) {
    const auto run = messages.subspan(sent, std::min(messages.size() - sent, kLongestRun));
    std::size_t count = 1;
    shmq_status status = SHMQ_OK;
    if (is_short(run.front())) {
      status = at_tail<CallKind::send>(timeout, [this, run, is_short, &count](Look look) {
        Step step = Step::done;
        std::size_t done = 0;
        for (std::size_t bytes = 0; bytes < kBytesInRun; bytes += run[done++].iov_len) {
          done += sender().append_short_run(run.subspan(done));
          if (done == run.size() || !is_short(run[done])) break;
          step = sender().append(run[done].iov_base, run[done].iov_len, look);
          if (step != Step::done) break;
        }
        count = done;
        add(self_.sent, done);
        return done != 0 ? Step::done : step;
      });
      if (status == SHMQ_OK) notify(kReceive);
    } else if (is_fit_for_batch(run.front(), sent == 0)) {
      status = send(run.front().iov_base, run.front().iov_len, timeout);
    } else {
      break;
    }
    if (status != SHMQ_OK) return sent != 0 ? SHMQ_OK : status;
    sent += count;
  }
  return SHMQ_OK;
}

void LogPeer::write_receipt(std::size_t size, shmq_receipt& receipt) const {
  const log::Sequence sequence = log_.tail.sequence.get() - 1;
  receipt = {sequence, {sender().last_position(size), sequence, queue_.geometry().header.id}};
}

shmq_status LogPeer::send_tracked(const void* data, std::size_t size, shmq_receipt& receipt,
                                  shm::Nanos timeout) {
  if (size > longest_copy_) return send_by_loan(data, size, timeout, &receipt);
  const shmq_status status = at_tail<CallKind::send>(timeout, [&](Look look) {
    const Step step = sender().append(data, size, look);
    if (step != Step::done) return step;
    add(self_.sent, 1);
    write_receipt(size, receipt);
    return step;
  });
  if (status == SHMQ_OK) notify(kReceive);
  return status;
}

shmq_status LogPeer::is_acked(const shmq_receipt& receipt, bool& acked) {
  if (receipt.token[2] != queue_.geometry().header.id) {
    shm::fail(
        SHMQ_INVALID,
        "that receipt is not of this queue. Pass one that shmq_send_tracked() has filled in.");
  }
  // While a sender is stopped with the lock, the answer is "not yet".
  acked = false;
  at_tail<CallKind::settle>(0, [&](Look /*look*/) {
    acked = log::is_acked(log_, receipt.token[0], receipt.token[1]);
    return Step::done;
  });
  return !acked && control_.gate.has(Gate::kRemoved) ? SHMQ_REMOVED : SHMQ_OK;
}

// The tail's lock is given up while the pages come, which may take seconds.
Step LogPeer::lend(std::size_t size, Look look, log::Loan& loan) {
  log::Lock& lock = log_.tail.lock;
  if (!take(lock)) return Step::blocked;
  {
    const log::Unlocker unlocker(lock);
    if (control_.gate.has(turned_away_by(CallKind::send))) return Step::blocked;
    if (const Step step = sender().lend(size, look, loan); step != Step::done) return step;
  }
  if (!log_.layout.shape.grows ||
      log::Residency(log_).take_pages(loan.block - 1, log_.end_unit(loan.block))) {
    return Step::done;
  }
  if (!take(lock)) {
    std::ignore = sender().abandon(loan);
    return Step::blocked;
  }
  const log::Unlocker unlocker(lock);
  return sender().cancel_for_lack_of_memory(loan) ? Step::blocked : Step::none;
}

shmq_status LogPeer::reserve(std::size_t size, shmq_loan& loan, shm::Nanos timeout) {
  if (size > log_.layout.shape.max_message) fail_too_large(size);
  log::Loan lent{};
  const shmq_status status = perform<CallKind::send>(timeout, [&](const RetryBudget& budget) {
    return lend(size, budget.is_glance() ? Look::cheap : Look::close, lent);
  });
  if (status != SHMQ_OK) return status;
  loan = {.data = log_.pool + log_.first_position(lent.block),
          .size = size,
          .token = {size << kSizeShift | lent.block, lent.number, identity_},
          .reserved = {}};
  return SHMQ_OK;
}

shmq_status LogPeer::commit(shmq_loan& loan, std::size_t size, shm::Nanos timeout,
                            shmq_receipt* receipt) {
  if (loan.token[2] != identity_) fail_not_ours("loan");
  if (const std::uint64_t lent = loan.token[0] >> kSizeShift; size > lent) {
    fail_longer_than_loan(lent, size);
  }
  const shmq_status status = at_tail<CallKind::commit>(timeout, [&](Look /*look*/) {
    if (!sender().has(loan_of(loan), size)) fail_not_ours("loan");
    sender().commit(loan_of(loan), size);
    add(self_.sent, 1);
    if (receipt != nullptr) write_receipt(size, *receipt);
    return Step::done;
  });
  if (status != SHMQ_OK) {
    cancel(loan, 0);
    return status;
  }
  notify(kReceive);
  // What the message has not used is free again.
  if (size < loan.size || size <= log_.layout.longest_moved_loan) notify(kSend);
  void_token(loan);
  return SHMQ_OK;
}

shmq_status LogPeer::cancel(shmq_loan& loan, shm::Nanos timeout) {
  if (loan.token[2] != identity_) fail_not_ours("loan");
  const shmq_status status = at_tail<CallKind::settle>(timeout, [&](Look /*look*/) {
    if (!sender().has(loan_of(loan), 0)) fail_not_ours("loan");
    sender().cancel(loan_of(loan));
    return Step::done;
  });
  if (status != SHMQ_OK && !sender().abandon(loan_of(loan))) fail_not_ours("loan");
  notify(kSend);
  if (log_.layout.shape.grows && loan.size > log_.layout.longest_moved_loan) give_back_memory();
  void_token(loan);
  return SHMQ_OK;
}

}  // namespace shmq::queues
