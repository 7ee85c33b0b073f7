#include <fmt/core.h>

#include <algorithm>
#include <optional>

#include "tools/common/subscription.hpp"
#include "tools/common/survey.hpp"
#include "tools/common/text.hpp"
#include "tools/stream/destination.hpp"
#include "tools/stream/drain_test.hpp"
#include "tools/stream/polling.hpp"
#include "tools/stream/stop_signals.hpp"

namespace qtool {
namespace {

using namespace std::chrono_literals;

class Move final : public Command {
  void declare(Syntax& syntax) override {
    syntax.operand("FROM", "the queue to take from", from_);
    syntax.operand("TO", "the queue to send to", to_);
    syntax.number("--count", "move N messages at most", count_);
    syntax.time("--timeout", "give up when TO stays full this long (default: never)", timeout_);
    subscription_.declare(syntax);
    syntax.flag("--sole", "be the only receiver of FROM and the only sender to TO", is_sole_);
    syntax.location(options_);
  }

  int run() override {
    // Its one line of log must not be what ends it.
    std::signal(SIGPIPE, SIG_IGN);
    catch_stop_signals();
    move_between_queues();
    if (stop_signal() == 0) return kDone;
    report("interrupted. " + account());
    die_of(stop_signal());
  }

  void move_between_queues() {
    shmq::Options receiving = options_;
    shmq::Options sending = options_;
    receiving.sole_receiver = sending.sole_sender = is_sole_;
    shmq::Queue from = subscription_.open(from_, receiving, SHMQ_ACCESS_PEER);
    shmq::Queue to = open_queue(to_, sending, SHMQ_ACCESS_PEER);
    require_another("TO", to, from);
    try {
      require_keeps_messages("the queue", to, from);
      move_waiting(from, to);
    } catch (const Failure& failure) {
      throw Failure(failure.what() + ('\n' + account()), failure.exit_status());
    } catch (const shmq::Error& error) {
      throw Failure(error.what() + ('\n' + account()));
    }
  }

  // Only as many as wait now: a worker may be sending them back as dead letters. Each is acked
  // before the next is sent, so a death repeats one at most.
  void move_waiting(shmq::Queue& from, shmq::Queue& to) {
    if (from.stats().dead_peers > 0) from.recover();
    const std::uint64_t wanted = std::min(count_, from.stats().depth);
    constexpr std::uint64_t kLongestRun = 256;
    // One that TO does not take at once ends the run, so that no other is kept from FROM's
    // receivers during the wait. If it is never sent, closing `from` puts it back at the front.
    std::optional<shmq_message> held;
    const auto pass_on = [&](const shmq_message& message) {
      if (shmq_send(to.handle(), message.data, message.size, 0) != SHMQ_OK) {
        held = message;
        return SHMQ_HOLD_AND_STOP;
      }
      ++moved_;
      return stop_signal() == 0 ? SHMQ_ACK : SHMQ_ACK_AND_STOP;
    };
    DrainTest drain_test;
    while (moved_ < wanted && stop_signal() == 0) {
      const shmq::Status status =
          poll_run(from, std::min(wanted - moved_, kLongestRun), 5ms, pass_on).status;
      if (held) {
        if (!send(to, *held)) return;
        shmq::require_ok(shmq_ack(from.handle(), &*held));
        held.reset();
        ++moved_;
      }
      if (status == shmq::Status::ok) continue;
      if (status == shmq::Status::shutdown || drain_test.is_drained(from)) return;
    }
  }

  // False if a stop signal came first.
  bool send(shmq::Queue& to, const shmq_message& message) {
    constexpr std::chrono::nanoseconds kLongWait = 2s;
    if (message.size > to.max_message()) {
      throw Failure(
          fmt::format("the next message of {} has {}, but the max_message of {} is {}.\n"
                      "Create it with a larger {}.",
                      quote(from_), counted(message.size, "byte"), quote(to_), to.max_message(),
                      size_option_of(to)));
    }
    for (std::chrono::nanoseconds left = timeout_; stop_signal() == 0;) {
      const std::chrono::nanoseconds slice = std::min(left, kLongWait);
      const shmq_status status = shmq_send(to.handle(), message.data, message.size, slice.count());
      if (status == SHMQ_INTERRUPTED) continue;
      if (status != SHMQ_FULL) {
        shmq::require_ok(status);
        return true;
      }
      left -= slice;
      if (left == 0ns) {
        throw Failure(fmt::format("timed out: {} stayed full for {}.\n"
                                  "Start a receiver, or raise --timeout.",
                                  quote(to_), format_time(timeout_)),
                      kTimedOut);
      }
      if (!std::exchange(has_reported_wait_, true)) {
        report(fmt::format("waiting for room in {}, which is full. Start or speed up its reader.",
                           quote(to_)));
      }
    }
    return false;
  }

  [[nodiscard]] std::string account() const {
    return fmt::format("Moved {} to {}. The rest are still in {}.", counted(moved_, "message"),
                       quote(to_), quote(from_));
  }

  std::string from_;
  std::string to_;
  shmq::Options options_;
  SubscriptionOption subscription_;
  std::uint64_t count_ = UINT64_MAX;
  std::chrono::nanoseconds timeout_ = std::chrono::nanoseconds::max();
  bool is_sole_ = false;
  std::uint64_t moved_ = 0;
  bool has_reported_wait_ = false;
};

const Registration<Move> kMove(
    {"move", "Move the waiting messages to another queue",
     "qtool move failed jobs\nqtool move jobs sample --count 10",
     "A message is acked in FROM only once TO has it, so none is lost, whatever happens. If move "
     "is killed, one may be in both. In TO its deliveries count from 1 again."});

}  // namespace
}  // namespace qtool
