// Scenarios for what format 3 adds: sole ends, the runs of polls, and the spare block.
#include "queues/api/handle.hpp"
#include "tests/kill/sized_stage.hpp"
#include "tests/kill/tracee.hpp"

namespace shmq::test {
namespace {

constexpr const char* kShared = "pool";
constexpr const char* kView = "view";

// Scenes. None has a loan, which would refuse a sole sender.

// The next block that is opened drops two that have been read. One of them has a held message.
void leave_worn(SizedStage& stage) {
  Actor& consumer = stage.add_consumer();
  stage.pass(18, kMostOfBlock);
  stage.send({kMostOfBlock, kMostOfBlock, kMostOfBlock, kShort});
  stage.add_hoarder().acquire();
  consumer.receive();
  consumer.receive();
}

// Seven messages that one run can take, and two in the next block.
void send_runs(SizedStage& stage) {
  stage.send({kMostOfBlock, kShort, kShort, kShort + 30, kShort, kShort, kShort});
  stage.send({kMostOfBlock, kShort});
}

void leave_runs(SizedStage& stage) {
  stage.add_consumer();
  stage.pass(18, kMostOfBlock);
  send_runs(stage);
}

// A poll has stopped after its first message.
void leave_unseen(SizedStage& stage) {
  leave_runs(stage);
  stage.add_hoarder().poll({SHMQ_ACK, SHMQ_HOLD_AND_STOP}, 5);
}

void leave_topic_runs(SizedStage& stage) {
  stage.survivor().subscribe(kShared, false);
  stage.survivor().subscribe(kView, true);
  stage.add_consumer(kShared);
  stage.pass(18, kMostOfBlock);
  send_runs(stage);
}

// The lossy subscription has lost nothing yet, so it can have runs.
void leave_lossy_runs(SizedStage& stage) {
  stage.survivor().subscribe(kView, true);
  send_runs(stage);
}

constexpr Scene kWorn{leave_worn};
constexpr Scene kRuns{leave_runs};
constexpr Scene kUnseen{leave_unseen};
constexpr Scene kGrowingRuns{.set_up = leave_runs, .size = 1 << 20, .grows = true};
constexpr Scene kTopicRuns{.set_up = leave_topic_runs, .is_topic = true};
constexpr Scene kLossyRuns{.set_up = leave_lossy_runs, .is_topic = true};

// Acts

void send_one_short(Actor& victim) { victim.send(kShort); }

void send_in_block(Actor& victim) {
  victim.send(kShort);
  victim.send_batch({kShort, kShort});
  victim.send(kMovedLoan);
}

void send_across_blocks(Actor& victim) {
  victim.send(kMostOfBlock);
  victim.send(kShort);
  victim.send(kUnlockedCopy);
}

void lend_short(Actor& victim) {
  victim.reserve(kShort);
  victim.commit_newest();
}

// The first makes the spare block, and the third finds it lent.
void lend_spare(Actor& victim) {
  lend_short(victim);
  victim.reserve(kMovedLoan);
  victim.reserve(kShort);
  victim.commit_newest();
  victim.cancel_oldest();
  lend_short(victim);
}

// The last has no room in the tail's block.
void lend_at_end_of_block(Actor& victim) {
  for (int i = 0; i < 5; ++i) {
    victim.reserve(kMovedLoan);
    victim.commit_newest();
  }
}

void open_and_send(Actor& victim) {
  victim.open();
  victim.send(kShort);
}

void send_and_close(Actor& victim) {
  send_in_block(victim);
  lend_short(victim);
  victim.send(kMostOfBlock);
  victim.close();
}

void send_and_lend(Actor& victim) {
  lend_short(victim);
  victim.reserve(kShort);
}

void poll_to_the_end(Actor& victim) { victim.poll({}, 7); }
void poll_across_blocks(Actor& victim) { victim.poll({}, 20); }

void poll_with_each_verdict(Actor& victim) {
  victim.poll({SHMQ_ACK, SHMQ_ACK, SHMQ_REQUEUE, SHMQ_HOLD, SHMQ_ACK_AND_STOP}, 20);
  victim.ack_all();
}

void poll_and_stop(Actor& victim) { victim.poll({SHMQ_ACK, SHMQ_ACK, SHMQ_REQUEUE_AND_STOP}, 20); }

void stop_beside_lock(Actor& victim) {
  victim.poll({SHMQ_ACK, SHMQ_ACK, SHMQ_REQUEUE_AND_STOP}, 20, Tracee::mark);
}

void take_one(Actor& victim) {
  victim.acquire();
  victim.ack_all();
}

// It ends in mid-run.
void take_in_run(Actor& victim) {
  take_one(victim);
  take_one(victim);
  victim.receive();
  victim.acquire();
}

// Messages get holds, because the run goes on without them.
void hoard_in_run(Actor& victim) {
  victim.acquire();
  victim.acquire();
  victim.requeue_newest();
  victim.acquire(2);
  victim.ack_all();
}

void open_and_take(Actor& victim) {
  victim.open();
  take_one(victim);
}

void take_and_close(Actor& victim) {
  take_one(victim);
  victim.close();
}

void shut_down(Actor& victim) {
  victim.shutdown();
  take_one(victim);
}

void report_damage(Actor& victim) {
  victim.handle()->mapped.control().gate.set(queues::Gate::kRebuildWanted);
}

void close_handle(Actor& victim) { victim.close(); }
void rebuild_log(Actor& victim) { victim.recover(); }

constexpr Bystander kIdleSoleSender{
    .act = send_and_close, .prelude = lend_short, .is_sole_sender = true};
constexpr Bystander kLockHolder{.act = take_and_close, .stops_with_lock = true};

constexpr auto kDetached = Scenario::Start::detached;

// clang-format off
constexpr std::array kShortcutScenarios{
    Scenario{.name = "sole sends in a block", .act = send_in_block, .scene = &kWorn, .is_sole_sender = true, .prelude = send_one_short, .shows = kWindowUsed},
    Scenario{.name = "sole sends across blocks", .act = send_across_blocks, .scene = &kWorn, .is_sole_sender = true, .prelude = send_one_short, .shows = kWindowUsed | kOpened | kDropped | kPinned | kFreed},
    Scenario{.name = "sole short loans", .act = lend_spare, .scene = &kWorn, .is_sole_sender = true, .shows = kWindowUsed | kSpareLent},
    Scenario{.name = "sole loan in a window", .act = lend_short, .scene = &kWorn, .is_sole_sender = true, .prelude = lend_short, .shows = kWindowUsed | kSpareLent, .is_always_paused = true},
    Scenario{.name = "sole loan at the end of a block", .act = lend_at_end_of_block, .scene = &kWorn, .is_sole_sender = true, .prelude = lend_short, .shows = kSpareLent | kOpened},
    Scenario{.name = "sole publisher", .act = send_across_blocks, .scene = &kTopicRuns, .is_sole_sender = true, .prelude = send_one_short, .shows = kWindowUsed | kOpened},
    Scenario{.name = "short loans", .act = lend_spare, .scene = &kWorn, .shows = kSpareLent},
    Scenario{.name = "take both ends", .act = open_and_send, .scene = &kWorn, .is_sole_sender = true, .is_sole_receiver = true, .shows = kEndTaken, .start = kDetached},
    Scenario{.name = "leave the tail", .act = close_handle, .scene = &kWorn, .is_sole_sender = true, .prelude = send_and_lend, .shows = kEndLeft},
    Scenario{.name = "take over the tail", .act = open_and_send, .scene = &kWorn, .is_sole_sender = true, .shows = kEndLeft | kEndTaken, .start = kDetached, .after = "sole sends in a block"},

    Scenario{.name = "poll to the end", .act = poll_to_the_end, .scene = &kRuns, .shows = kClaimed},
    Scenario{.name = "poll with each verdict", .act = poll_with_each_verdict, .scene = &kRuns, .shows = kClaimed | kReturned | kRunReturned},
    Scenario{.name = "poll the unseen", .act = poll_across_blocks, .scene = &kUnseen, .shows = kRetaken | kClaimed},
    Scenario{.name = "poll while growing", .act = poll_and_stop, .scene = &kGrowingRuns, .shows = kClaimed | kRunReturned},
    Scenario{.name = "poll a subscription", .act = poll_and_stop, .scene = &kTopicRuns, .subscription = kShared, .shows = kClaimed | kRunReturned},
    Scenario{.name = "poll a lossy subscription", .act = poll_and_stop, .scene = &kLossyRuns, .subscription = kView, .shows = kClaimed | kRunReturned, .holds_up_nobody = true},
    Scenario{.name = "abandon a run", .act = stop_beside_lock, .scene = &kRuns, .bystander = &kLockHolder, .shows = kRunAbandoned},

    Scenario{.name = "sole receiver", .act = take_in_run, .scene = &kRuns, .is_sole_receiver = true, .shows = kClaimed},
    Scenario{.name = "sole receiver with holds", .act = hoard_in_run, .scene = &kRuns, .is_sole_receiver = true, .prelude = take_one, .shows = kReturned},
    Scenario{.name = "sole subscriber polls", .act = poll_with_each_verdict, .scene = &kTopicRuns, .subscription = kShared, .is_sole_receiver = true, .shows = kClaimed},
    Scenario{.name = "close in a run", .act = close_handle, .scene = &kRuns, .is_sole_receiver = true, .prelude = take_in_run, .shows = kRunReturned | kEndLeft},
    Scenario{.name = "take over the head", .act = open_and_take, .scene = &kRuns, .is_sole_receiver = true, .shows = kRunReturned | kEndLeft | kEndTaken, .start = kDetached, .after = "sole receiver"},

    Scenario{.name = "return a run", .act = rebuild_log, .scene = &kRuns, .shows = kRunReturned, .after = "poll to the end"},
    Scenario{.name = "rebuild beside a window", .act = rebuild_log, .scene = &kRuns, .bystander = &kIdleSoleSender, .shows = kRunReturned, .after = "poll to the end"},
    Scenario{.name = "mend damage beside a window", .act = rebuild_log, .scene = &kWorn, .bystander = &kIdleSoleSender, .prelude = report_damage},
    Scenario{.name = "shutdown beside a window", .act = shut_down, .scene = &kWorn, .bystander = &kIdleSoleSender, .shows = kShuttingDown},
};
// clang-format on

}  // namespace

std::span<const Scenario> shortcut_scenarios() { return kShortcutScenarios; }

}  // namespace shmq::test
