// Scenarios for sized queues: plain, bounded and growing.
#include "tests/kill/sized_stage.hpp"
#include "tests/kill/virtual_clock.hpp"

namespace shmq::test {
namespace {

constexpr std::size_t kLongest = 32 << 10;
// A growing queue of this size has five chunks, and keeps one.
constexpr std::uint64_t kGrowingSize = 1 << 20;
constexpr std::size_t kMostOfChunk = 255'000;
constexpr std::size_t kTwoChunks = 520'000;

// Scenes

void leave_new(SizedStage& stage) { stage.add_consumer(); }

// The search for room is about to come round to the start of the pool.
Actor& wear(SizedStage& stage) {
  Actor& consumer = stage.add_consumer();
  stage.pass(18, kMostOfBlock);
  return consumer;
}

void leave_drained(SizedStage& stage) {
  stage.add_consumer();
  stage.pass(9, kMostOfBlock);
}

// The next block that is opened drops two that have been read. One of them has a held message.
void leave_read_blocks(SizedStage& stage) {
  Actor& consumer = wear(stage);
  Actor& hoarder = stage.add_hoarder();
  hoarder.reserve(kMovedLoan);
  stage.send({kMostOfBlock, kMostOfBlock, kMostOfBlock, kShort});
  hoarder.acquire();
  consumer.receive();
  consumer.receive();
}

void leave_backlog(SizedStage& stage) {
  wear(stage);
  Actor& hoarder = stage.add_hoarder();
  hoarder.reserve(kMostOfBlock);
  stage.send({kShort, kMostOfBlock, kMostOfBlock, kUnlockedCopy, kShort, kShort});
  hoarder.acquire();
}

// It was full, and the senders have yet to notice that some blocks have been read since.
void leave_nearly_full(SizedStage& stage) {
  Actor& consumer = wear(stage);
  while (stage.survivor().send(kMostOfBlock) == SHMQ_OK) continue;
  stage.add_hoarder().acquire();
  for (int i = 0; i < 4; ++i) consumer.receive();
}

// Three returned messages, in two blocks that only they keep.
void leave_returned(SizedStage& stage) {
  wear(stage);
  Actor& hoarder = stage.add_hoarder();
  stage.send({kMostOfBlock, kShort, kMostOfBlock});
  hoarder.acquire(3);
  stage.pass(3, kMostOfBlock);
  for (int i = 0; i < 3; ++i) hoarder.requeue_newest();
}

void leave_two_messages(SizedStage& stage) {
  stage.add_consumer();
  stage.send({kShort, kMostOfBlock});
}

void leave_chunk_nearly_used(SizedStage& stage) {
  stage.add_consumer();
  stage.send({kMostOfChunk});
}

// The message that stays has the first chunk.
void leave_grown(SizedStage& stage) {
  stage.add_consumer();
  stage.send({kShort, kTwoChunks, kMostOfChunk});
  stage.add_hoarder().acquire();
}

constexpr Scene kNew{leave_new};
constexpr Scene kDrained{leave_drained};
constexpr Scene kReadBlocks{leave_read_blocks};
constexpr Scene kBacklog{leave_backlog};
constexpr Scene kReadBlocksOfFormat2{.set_up = leave_read_blocks, .format_version = 2};
constexpr Scene kBacklogOfFormat2{.set_up = leave_backlog, .format_version = 2};
constexpr Scene kNearlyFull{leave_nearly_full};
constexpr Scene kWithReturned{leave_returned};
constexpr Scene kTwoMessages{leave_two_messages};
constexpr Scene kBounded{.set_up = leave_two_messages, .max_messages = 4};
constexpr Scene kNewGrowing{.set_up = leave_new, .size = kGrowingSize, .grows = true};
constexpr Scene kAboutToGrow{
    .set_up = leave_chunk_nearly_used, .size = kGrowingSize, .grows = true};
constexpr Scene kHasGrown{.set_up = leave_grown, .size = kGrowingSize, .grows = true};

// Acts

void send_twice(Actor& victim) {
  victim.send(kShort);
  victim.send(kMostOfBlock);
}

void send_mixed_batch(Actor& victim) {
  victim.send_batch({kShort, kMostOfBlock, kUnlockedCopy, kShort});
}

void send_longest(Actor& victim) { victim.send(kLongest); }

void lend_briefly(Actor& victim) {
  victim.reserve(kShort);
  victim.reserve(kMovedLoan);
  victim.commit_newest();
  victim.cancel_oldest();
}

// The second finds the tail's block closed, so its commit opens one.
void lend_block(Actor& victim) {
  victim.reserve(kMostOfBlock, kMostOfBlock);
  victim.commit_newest();
  victim.reserve(kMovedLoan, kOverBlock);
  victim.commit_newest();
}

void send_until_full(Actor& victim) {
  victim.send(kOverBlock);
  victim.send(kUnlockedCopy, 5 * shm::kMicrosecond);
}

void receive_four(Actor& victim) {
  for (int i = 0; i < 4; ++i) victim.receive();
}

void acquire_four(Actor& victim) {
  victim.acquire(4);
  victim.ack_all();
}

void poll_four(Actor& victim) {
  victim.poll({SHMQ_ACK, SHMQ_REQUEUE, SHMQ_HOLD, SHMQ_ACK_AND_STOP}, 8);
  victim.ack_all();
}

void requeue_and_retake(Actor& victim) {
  victim.acquire(2);
  victim.requeue_newest();
  victim.requeue_newest();
  victim.acquire();
  victim.receive();
  victim.ack_all();
}

void retake_and_free(Actor& victim) {
  victim.acquire(3);
  victim.requeue_newest();
  victim.ack_all();
  victim.send(kMostOfBlock);
}

// The next delivery is the first whose count a hold has no room for.
void requeue_often(Actor& victim) {
  for (int i = 0; i < 7; ++i) {
    victim.acquire(2);
    victim.requeue_newest();
    victim.requeue_newest();
  }
}

void retake(Actor& victim) {
  victim.acquire();
  victim.requeue_newest();
}

void meet_bound(Actor& victim) {
  victim.acquire();
  victim.reserve(kMovedLoan);
  victim.send_batch({kShort, kShort, kShort});
  victim.requeue_newest();
  victim.commit_newest();
}

void hoard_blocks(Actor& victim) {
  victim.reserve(kOverBlock);
  victim.acquire(3);
}

// With the tail's lock, so that a keeper has the most to do.
void hoard_then_send(Actor& victim) { victim.send(kMostOfBlock); }

void send_after_a_tick(Actor& victim) {
  VirtualClock::advance(shm::kSecond);
  victim.send(kShort);
}

void send_two_chunks(Actor& victim) { victim.send(kTwoChunks); }

void cancel_two_chunks(Actor& victim) {
  victim.reserve(kTwoChunks);
  victim.cancel_oldest();
}

void drain(Actor& victim) { victim.drain(); }
void send_short(Actor& victim) { victim.send(kShort); }
void close_handle(Actor& victim) { victim.close(); }
void rebuild_log(Actor& victim) { victim.recover(); }
void peek_at_log(Actor& victim) { victim.peek(); }

constexpr Events kTurnover = kOpened | kClosed | kDropped | kFreed;

// clang-format off
constexpr std::array kSizedScenarios{
    Scenario{.name = "first send", .act = send_twice, .scene = &kNew, .shows = kOpened},
    Scenario{.name = "open a block", .act = send_twice, .scene = &kReadBlocks, .shows = kTurnover | kPinned},
    Scenario{.name = "mixed batch", .act = send_mixed_batch, .scene = &kReadBlocks, .shows = kTurnover | kPinned},
    Scenario{.name = "moved loans", .act = lend_briefly, .scene = &kReadBlocksOfFormat2, .shows = kFreed},
    Scenario{.name = "loan of a block", .act = lend_block, .scene = &kReadBlocks, .shows = kTurnover | kPinned},
    Scenario{.name = "longest message", .act = send_longest, .scene = &kDrained, .shows = kTurnover},
    Scenario{.name = "fill", .act = send_until_full, .scene = &kNearlyFull, .shows = kTurnover | kPinned},
    Scenario{.name = "receive across blocks", .act = receive_four, .scene = &kBacklog},
    Scenario{.name = "ack across blocks", .act = acquire_four, .scene = &kBacklog},
    Scenario{.name = "requeue and retake", .act = requeue_and_retake, .scene = &kTwoMessages, .shows = kReturned | kRetaken},
    Scenario{.name = "retake from pinned blocks", .act = retake_and_free, .scene = &kWithReturned, .shows = kRetaken | kReturned | kFreed},
    Scenario{.name = "eighth delivery", .act = retake, .scene = &kTwoMessages, .prelude = requeue_often, .shows = kRetaken},
    Scenario{.name = "max_messages", .act = meet_bound, .scene = &kBounded, .shows = kReturned},
    Scenario{.name = "peek at returned", .act = peek_at_log, .scene = &kWithReturned},
    Scenario{.name = "close with a hoard", .act = close_handle, .scene = &kBacklog, .prelude = hoard_blocks, .shows = kReturned | kFreed},
    Scenario{.name = "send with a hoard", .act = hoard_then_send, .scene = &kBacklog, .prelude = hoard_blocks, .shows = kOpened},
    Scenario{.name = "rebuild", .act = rebuild_log, .scene = &kBacklog, .shows = kReturned | kFreed, .after = "send with a hoard"},
    Scenario{.name = "take over a rebuild", .act = rebuild_log, .scene = &kBacklog, .after = "rebuild"},
    Scenario{.name = "patrol with pinned blocks", .act = send_after_a_tick, .scene = &kReadBlocks, .shows = kPinned, .after = "open a block"},

    Scenario{.name = "open a block in format 2", .act = send_twice, .scene = &kReadBlocksOfFormat2, .shows = kTurnover | kPinned},
    Scenario{.name = "poll in format 2", .act = poll_four, .scene = &kBacklogOfFormat2, .shows = kReturned},
    Scenario{.name = "rebuild in format 2", .act = rebuild_log, .scene = &kBacklogOfFormat2, .shows = kReturned, .after = "poll in format 2"},

    Scenario{.name = "first chunk", .act = send_short, .scene = &kNewGrowing, .shows = kGrown},
    Scenario{.name = "grow by a send", .act = send_short, .scene = &kAboutToGrow, .shows = kGrown},
    Scenario{.name = "grow by a loan", .act = send_two_chunks, .scene = &kAboutToGrow, .shows = kGrown},
    Scenario{.name = "give back a loan", .act = cancel_two_chunks, .scene = &kNewGrowing, .shows = kGrown | kGivenBack},
    Scenario{.name = "give back at close", .act = close_handle, .scene = &kHasGrown, .prelude = drain, .shows = kDropped | kPinned | kGivenBack},
    Scenario{.name = "rebuild while growing", .act = rebuild_log, .scene = &kAboutToGrow, .after = "grow by a loan"},
};
// clang-format on

}  // namespace

std::span<const Scenario> sized_scenarios() { return kSizedScenarios; }

}  // namespace shmq::test
