#include "queues/log/sending_end.hpp"

#include "queues/log/residency.hpp"

namespace shmq::queues::log {

void SendingEnd::close_window() {
  has_window_ = false;
  log_.tail.window.set(Window::closed);
}

template <class Work>
Step SendingEnd::at_tail(SharedGate::Word turned_away_by, Work work) {
  return with_lock([&] {
    Tail& tail = log_.tail;
    if (has_window_) close_window();
    // Seq_cst: as in at_once().
    if (log_.gate.has(turned_away_by)) return Step::blocked;
    const Lock::Key owner = tail.owner.holder();
    if (owner && owner != key_) return Step::owned;
    const Step step = work();
    // A block that takes no more records stays closed, so that others may free it.
    if (owner && is_sole_ && tail.limit.get() != 0 && !log_.gate.has(SharedGate::kShuttingDown)) {
      // Seq_cst: pairs with Log::has_open_window().
      tail.window.store(Window::open, seq_cst);
      has_window_ = true;
      spare_ = Spare(log_).find();
    }
    return step;
  });
}

Step SendingEnd::take_end() {
  if (log_.tail.owner.holder() == key_) return Step::done;
  return with_lock([&] {
    return loans_in(log_) == 0 && log_.tail.owner.try_take(key_) ? Step::done : Step::owned;
  });
}

void SendingEnd::leave_end() {
  if (!is_sole_ || log_.tail.owner.holder() != key_) return;
  close_window();
  log_.tail.owner.give_up();
}

void SendingEnd::count_send(std::size_t size, Record* sent) {
  add(sent_, 1);
  if (sent == nullptr) return;
  const std::uint64_t stride = log_.layout.stride(size);
  *sent = {log_.tail.position.get() - stride, size, stride, log_.tail.sequence.get() - 1};
}

Step SendingEnd::send(const void* data, std::size_t size, Look look, Record* sent) {
  return at_tail(kNoMoreSends, [&] {
    const Step step = sender().append(data, size, look);
    if (step == Step::done) count_send(size, sent);
    return step;
  });
}

Step SendingEnd::send_run(std::span<const iovec> run, Look look, std::size_t& count) {
  // Others get the lock between runs.
  constexpr std::size_t kBytesInRun = 4 * kLongestCopyUnderLock;
  return at_tail(kNoMoreSends, [&] {
    Step step = Step::done;
    count = 0;
    for (std::size_t bytes = 0; bytes < kBytesInRun; bytes += run[count++].iov_len) {
      count += sender().append_short_run(run.subspan(count));
      if (count == run.size() || !is_short(run[count])) break;
      step = sender().append(run[count].iov_base, run[count].iov_len, look);
      if (step != Step::done) break;
    }
    add(sent_, count);
    return count != 0 ? Step::done : step;
  });
}

Step SendingEnd::reserve(std::size_t size, Look look, Loan& loan) {
  return at_tail(kNoMoreSends, [&] { return sender().lend(size, look, loan); });
}

bool SendingEnd::take_pages(Loan loan) const {
  return !log_.layout.shape.grows ||
         Residency(log_).take_pages(loan.block - 1, log_.end_unit(loan.block));
}

Step SendingEnd::cancel_for_lack_of_memory(Loan loan) {
  return at_tail(
      0, [&] { return sender().cancel_for_lack_of_memory(loan) ? Step::blocked : Step::none; });
}

Step SendingEnd::commit(Loan loan, std::size_t size, Record* sent) {
  return at_tail(kNoMoreSends, [&] {
    if (!sender().has(loan, size)) return Step::none;
    sender().commit(loan, size);
    count_send(size, sent);
    return Step::done;
  });
}

Step SendingEnd::cancel(Loan loan) {
  return with_lock([&] {
    if (!sender().has(loan, 0)) return Step::none;
    sender().cancel(loan);
    return Step::done;
  });
}

// After the drain, a sole sender either sees the first flag and takes the lock, or its window shows
// the call that did not. A death between the two flags ends nothing, and only slows that sender.
void shut_down(const Log& log, const std::function<void()>& drain) {
  if (log.layout.shape.has_shortcuts) {
    log.gate.set(SharedGate::kShuttingDown);
    if (log.has_open_window()) drain();
  }
  log.gate.set(SharedGate::kShutdown);
}

bool is_anyone_sending(const Log& log) {
  return log.tail.lock.holder() || log.tail.window.get() == Window::in_call;
}

}  // namespace shmq::queues::log
