#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "tools/common/queue_command.hpp"
#include "tools/stream/drain_test.hpp"
#include "tools/stream/frame_writer.hpp"
#include "tools/stream/polling.hpp"
#include "tools/stream/stop_signals.hpp"

namespace qtool {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

// Tells of a lossy subscription's losses at once, then at most once a second, and last at the end.
class LossReport {
 public:
  void add(std::uint64_t missed) {
    untold_ += missed;
    if (untold_ != 0 && Clock::now() >= next_) tell();
  }

  void tell() {
    if (untold_ == 0) return;
    told_ += untold_;
    report(fmt::format("missed {}{}: the subscription is lossy, and fell behind.",
                       counted(untold_, "message"),
                       told_ > untold_ ? fmt::format(", {} in all", told_) : ""));
    untold_ = 0;
    next_ = Clock::now() + 1s;
  }

 private:
  std::uint64_t untold_ = 0;
  std::uint64_t told_ = 0;
  Clock::time_point next_;
};

class Receive final : public QueueCommand {
  void declare_own(Syntax& syntax) override {
    declare_framing(syntax, framing_);
    syntax.number("--count", "stop after N messages", count_);
    syntax.time("--timeout", "give up when no message comes for this long (default: never)",
                timeout_);
    syntax.flag("--drain", "stop when the queue is empty", drain_);
    subscription_.declare(syntax);
    declare_sole(syntax, "be the only receiver, which is faster");
  }

  int run() override {
    const bool dies_of_sigpipe = std::signal(SIGPIPE, SIG_IGN) != SIG_IGN;
    std::signal(SIGXFSZ, SIG_IGN);
    catch_stop_signals();
    shmq::Queue queue = open_source();
    try {
      receive_from(std::move(queue));
    } catch (const Failure& failure) {
      losses_.tell();
      if (failure.exit_status() == kTimedOut) throw;
      if (dies_of_sigpipe && dynamic_cast<const ReaderGone*>(&failure) != nullptr) die_of(SIGPIPE);
      if (is_private_) throw;
      throw Failure(fmt::format("{}\nWhat was not written out is still in {}.", failure.what(),
                                quote(name())));
    } catch (...) {
      losses_.tell();
      throw;
    }
    losses_.tell();
    if (stop_signal() != 0) die_of(stop_signal());
    return kDone;
  }

  shmq::Queue open_source() {
    shmq::Queue queue = open_to_receive(subscription_);
    const shmq_queue_stats stats = queue.stats();
    is_private_ = stats.topic && subscription_.name().empty();
    if (is_private_ && drain_ && stats.history == 0) {
      throw UsageError(fmt::format(
          "{} is a topic with no history, so a new private subscription has nothing to --drain.\n"
          "Name one with --subscription SUB. {}",
          quote(name()), describe_subscriptions(queue)));
    }
    return queue;
  }

  void receive_from(shmq::Queue queue) {
    try {
      copy_out(queue);
    } catch (const ReaderGone&) {
      // A reader that leaves after the last message has missed nothing.
      const shmq_queue_stats stats = queue.stats();
      if (!(drain_ || stats.shut_down) || stats.depth + stats.in_flight > 0) throw;
    }
  }

  void copy_out(shmq::Queue& queue) {
    StandardOutput output;
    FrameWriter writer(queue.handle(), framing_, output);
    shmq_message message;
    while (received_ < count_ && output.await_room() && await_message(queue, output, message)) {
      losses_.add(message.missed);
      // The first is taken alone, since it may have to wait for its turn at the output.
      writer.add(message);
      fill_write(queue, writer, count_ - received_ - 1);
      received_ += writer.flush();
    }
  }

  // Adds what is waiting, up to `wanted` messages, for as long as the write has room.
  void fill_write(shmq::Queue& queue, FrameWriter& writer, std::uint64_t wanted) {
    std::uint64_t missed = 0;
    const auto hold = [&](const shmq_message& message) {
      missed += message.missed;
      writer.add(message);
      return writer.wants_more() ? SHMQ_HOLD : SHMQ_HOLD_AND_STOP;
    };
    while (wanted != 0 && stop_signal() == 0 && writer.wants_more()) {
      const Polled run = poll_run(queue, std::min(wanted, writer.room()), 0ns, hold);
      losses_.add(std::exchange(missed, 0));
      if (run.status != shmq::Status::ok) return;
      wanted -= run.visits;
    }
  }

  // False if there will be none. Nothing is held meanwhile. It waits in slices, to notice a reader
  // that has gone.
  bool await_message(shmq::Queue& queue, const StandardOutput& output, shmq_message& message) {
    DrainTest drain_test;
    const Clock::time_point start = Clock::now();
    const std::chrono::nanoseconds longest_slice = drain_ ? 5ms : 200ms;
    std::chrono::nanoseconds slice = drain_ ? 0ns : std::min(timeout_, longest_slice);
    while (stop_signal() == 0) {
      const shmq::Status status =
          shmq::to_status(shmq_acquire(queue.handle(), &message, slice.count()));
      if (status == shmq::Status::ok) return true;
      if (status == shmq::Status::interrupted) continue;
      if (status == shmq::Status::shutdown || (drain_ && drain_test.is_drained(queue)))
        return false;
      output.require_reader();
      losses_.add(0);
      slice = std::min(timeout_ - (Clock::now() - start), longest_slice);
      if (slice <= 0ns) {
        throw Failure(
            fmt::format("timed out: no message came from {} for {}, after {}.\n"
                        "Start a sender, or raise --timeout.{}",
                        quote(name()), format_time(timeout_), counted(received_, "message"),
                        is_private_
                            ? " For what was sent to this topic earlier, name a --subscription."
                            : ""),
            kTimedOut);
      }
    }
    return false;
  }

  Framing framing_ = Framing::lines;
  std::uint64_t count_ = UINT64_MAX;
  std::chrono::nanoseconds timeout_ = std::chrono::nanoseconds::max();
  bool drain_ = false;
  SubscriptionOption subscription_{IfUnnamed::subscribe_privately};
  bool is_private_ = false;
  LossReport losses_;
  std::uint64_t received_ = 0;
};

const Registration<Receive> kReceive(
    {"recv", "Write messages to standard output",
     "qtool recv jobs --count 1 --timeout 2s\nqtool recv jobs --drain > backlog.txt\n"
     "qtool recv ticks --subscription recorder",
     "It runs until the end of the stream, unless --count or --drain stops it sooner. A message is "
     "acked only once all of it is written. Bytes pass unchanged, except that control characters "
     "and backslashes are escaped on a terminal.\n\n"
     "From a topic it takes the messages of --subscription, or else those sent while it runs. What "
     "a lossy subscription has missed is reported on standard error."});

}  // namespace
}  // namespace qtool
