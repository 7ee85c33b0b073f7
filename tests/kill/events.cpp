#include "tests/kill/events.hpp"

#include <array>

#include "queues/log/run.hpp"

namespace shmq::test {

namespace log = queues::log;

std::string names_of(Events events) {
  constexpr std::array kNames{
      "opened",       "closed",        "dropped",      "pinned",      "freed",      "grown",
      "given back",   "returned",      "retaken",      "skipped",     "discarded",  "subscribed",
      "unsubscribed", "end taken",     "end left",     "window used", "spare lent", "claimed",
      "run returned", "run abandoned", "shutting down"};
  std::string names;
  for (std::size_t bit = 0; bit < kNames.size(); ++bit) {
    if ((events >> bit & 1) != 0) names += (names.empty() ? "" : ", ") + std::string(kNames[bit]);
  }
  return names;
}

Snapshot::Snapshot(const log::Log& log)
    : tail_block_(log.tail.block.get()),
      oldest_(log.chain.oldest_sequence.get()),
      pinned_(log.tail.pinned.get()),
      sole_ends_(log.tail.owner.holder() ? 1 : 0),
      is_in_window_(log.tail.window.get() == log::Window::in_call),
      is_spare_lent_(log.tail.spare_loan.get() != 0),
      is_shutting_down_beside_window_(log.gate.has(queues::Gate::kShuttingDown) &&
                                      log.has_open_window()) {
  const std::uint32_t units = log.layout.units;
  for (std::uint32_t unit = 0; (unit = log.starts.find(unit, units, true)) < units; ++unit) {
    ++blocks_;
  }
  for (const auto& chunk : log.chunks) chunks_ += chunk.get() != log::ChunkState::hole ? 1U : 0U;
  for (const log::Subscription& each : log.subscriptions) {
    returns_ += each.returns.get();
    retakes_ += each.retakes.get();
    skipped_ += each.skipped.get();
    discarded_ += each.missed() - each.skipped.get();
    subscriptions_ += each.life().is_active() ? 1U : 0U;
  }
  for (std::uint32_t index = 0; index < log.subscriptions.size(); ++index) {
    sole_ends_ += log.extra(index).owner.holder() ? 1U : 0U;
    unseen_ += log.extra(index).unseen.get();
  }
  for (const log::ReceiverRecord& each : log.receivers) {
    if (log::Run::of(each).is_over()) continue;
    ++runs_;
    abandoned_runs_ += each.abandoned_run_end.get() == each.run_end.get() ? 1U : 0U;
  }
}

Events Snapshot::since(const Snapshot& earlier) const {
  const auto when = [](bool has_happened, Events event) { return has_happened ? event : 0; };
  const bool has_moved = tail_block_ != earlier.tail_block_;
  return when(has_moved && tail_block_ != log::kNoBlock, kOpened) |
         when(has_moved && earlier.tail_block_ != log::kNoBlock, kClosed) |
         when(oldest_ > earlier.oldest_, kDropped) | when(pinned_ > earlier.pinned_, kPinned) |
         when(blocks_ < earlier.blocks_, kFreed) | when(chunks_ > earlier.chunks_, kGrown) |
         when(chunks_ < earlier.chunks_, kGivenBack) |
         when(returns_ > earlier.returns_, kReturned) |
         when(retakes_ > earlier.retakes_, kRetaken) | when(skipped_ > earlier.skipped_, kSkipped) |
         when(discarded_ > earlier.discarded_, kDiscarded) |
         when(subscriptions_ > earlier.subscriptions_, kSubscribed) |
         when(subscriptions_ < earlier.subscriptions_, kUnsubscribed) |
         when(sole_ends_ > earlier.sole_ends_, kEndTaken) |
         when(sole_ends_ < earlier.sole_ends_, kEndLeft) |
         when(is_in_window_ && !earlier.is_in_window_, kWindowUsed) |
         when(is_spare_lent_ && !earlier.is_spare_lent_, kSpareLent) |
         when(runs_ > earlier.runs_, kClaimed) | when(unseen_ > earlier.unseen_, kRunReturned) |
         when(abandoned_runs_ > earlier.abandoned_runs_, kRunAbandoned) |
         when(is_shutting_down_beside_window_ && !earlier.is_shutting_down_beside_window_,
              kShuttingDown);
}

}  // namespace shmq::test
