// Sending to a log, in every case.
#include <cstring>

#include "queues/log/inspection.hpp"
#include "queues/peer/log_calls.hpp"
#include "shm/failure.hpp"

namespace shmq::queues {
namespace {

void write_receipt(const log::Record& sent, const MappedQueue& queue, shmq_receipt* receipt) {
  if (receipt == nullptr) return;
  *receipt = {sent.sequence, {sent.position, sent.sequence, queue.geometry().header.id}};
}

}  // namespace

shmq_status LogPeer::send(const void* data, std::size_t size, shm::Nanos timeout) {
  if (size > longest_short_copy_ && try_send<false>(data, size)) return notify_at_end(kReceive);
  return send_any(data, size, timeout, nullptr);
}

shmq_status LogPeer::send_tracked(const void* data, std::size_t size, shmq_receipt& receipt,
                                  shm::Nanos timeout) {
  return send_any(data, size, timeout, &receipt);
}

shmq_status LogPeer::send_any(const void* data, std::size_t size, shm::Nanos timeout,
                              shmq_receipt* receipt) {
  if (size > longest_copy_) {
    const Countdown countdown(timeout);
    shmq_loan loan{};
    if (const shmq_status status = reserve(size, loan, timeout); status != SHMQ_OK) return status;
    std::memcpy(loan.data, data, size);
    return commit(loan, size, countdown.left(), receipt);
  }
  log::Record sent{};
  const shmq_status status = persist<CallKind::send>(
      timeout, [&](Look look) { return sending_.send(data, size, look, &sent); });
  if (status != SHMQ_OK) return status;
  write_receipt(sent, queue_, receipt);
  notify(kReceive);
  return SHMQ_OK;
}

shmq_status LogPeer::send_batch(std::span<const iovec> messages, std::size_t& sent,
                                shm::Nanos timeout) {
  // Only the first message is waited for, and only its failure is the call's.
  for (; sent < messages.size(); timeout = 0) {
    const auto run = messages.subspan(sent, std::min(messages.size() - sent, kLongestRun));
    const bool starts_short = run.front().iov_len <= longest_short_copy_;
    std::size_t count =
        starts_short && is_routine<CallKind::send>() ? sending_.send_run_at_once(run) : 0;
    shmq_status status = SHMQ_OK;
    if (count != 0) {
      notify(kReceive);
    } else if (sending_.is_short(run.front())) {
      status = persist<CallKind::send>(
          timeout, [this, run, &count](Look look) { return sending_.send_run(run, look, count); });
      if (status == SHMQ_OK) notify(kReceive);
    } else if (is_fit_for_batch(run.front(), sent == 0)) {
      status = send(run.front().iov_base, run.front().iov_len, timeout);
      count = 1;
    } else {
      break;
    }
    if (status != SHMQ_OK) return sent != 0 ? SHMQ_OK : status;
    sent += count;
  }
  return SHMQ_OK;
}

shmq_status LogPeer::is_acked(const shmq_receipt& receipt, bool& acked) {
  if (receipt.token[2] != queue_.geometry().header.id) {
    shm::fail(
        SHMQ_INVALID,
        "that receipt is not of this queue. Pass one that shmq_send_tracked() has filled in.");
  }
  // While a sender is stopped with the lock, the answer is "not yet".
  acked = false;
  persist<CallKind::settle>(0, [&](Look /*look*/) {
    return sending_.with_lock([&] {
      acked = log::is_acked(log_, receipt.token[0], receipt.token[1]);
      return Step::done;
    });
  });
  return !acked && control_.gate.has(Gate::kRemoved) ? SHMQ_REMOVED : SHMQ_OK;
}

Step LogPeer::lend(std::size_t size, Look look, log::Loan& loan) {
  Step step = sending_.reserve(size, look, loan);
  if (step != Step::done || sending_.take_pages(loan)) return step;
  const auto cancel = [&] {
    return (step = sending_.cancel_for_lack_of_memory(loan)) != Step::locked;
  };
  if (cancel() || keep_trying(cancel)) return step;
  std::ignore = sending_.abandon(loan);
  return Step::blocked;
}

shmq_status LogPeer::reserve(std::size_t size, shmq_loan& loan, shm::Nanos timeout) {
  if (size > log_.layout.shape.max_message) fail_too_large(size);
  log::Loan lent{};
  const shmq_status status =
      persist<CallKind::send>(timeout, [&](Look look) { return lend(size, look, lent); });
  if (status == SHMQ_OK) hand_out(lent, size, loan);
  return status;
}

shmq_status LogPeer::tell_of_commit() {
  notify(kReceive);
  return notify_at_end(kSend);
}

shmq_status LogPeer::commit(shmq_loan& loan, std::size_t size, shm::Nanos timeout,
                            shmq_receipt* receipt) {
  if (receipt == nullptr && size > longest_short_copy_ && try_commit<false>(loan, size)) {
    return after_commit();
  }
  const log::Loan lent = loan_of(loan);
  if (loan.token[2] != identity_ && !lent.is_spare) fail_not_ours("loan");
  if (const std::uint64_t room = loan.token[0] >> kLoanSizeShift; size > room) {
    fail_longer_than_loan(room, size);
  }
  log::Record sent{};
  const shmq_status status = persist<CallKind::commit>(timeout, [&](Look /*look*/) {
    const Step step = sending_.commit(lent, size, &sent);
    if (step == Step::none) fail_not_ours("loan");
    return step;
  });
  if (status != SHMQ_OK) {
    cancel(loan, 0);
    return status;
  }
  write_receipt(sent, queue_, receipt);
  notify(kReceive);
  // What the message has not used is free again.
  if (size < loan.size || size <= log_.layout.longest_moved_loan) notify(kSend);
  void_token(loan);
  return SHMQ_OK;
}

shmq_status LogPeer::cancel(shmq_loan& loan, shm::Nanos timeout) {
  const log::Loan lent = loan_of(loan);
  if (loan.token[2] != identity_ && !lent.is_spare) fail_not_ours("loan");
  const shmq_status status = persist<CallKind::settle>(timeout, [&](Look /*look*/) {
    const Step step = sending_.cancel(lent);
    if (step == Step::none) fail_not_ours("loan");
    return step;
  });
  if (status != SHMQ_OK && !sending_.abandon(lent)) fail_not_ours("loan");
  notify(kSend);
  if (log_.layout.shape.grows && loan.size > log_.layout.longest_moved_loan) give_back_memory();
  void_token(loan);
  return SHMQ_OK;
}

}  // namespace shmq::queues
