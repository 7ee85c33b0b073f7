// Scenarios for topics. Senders wait for the subscription "pool", and "view" is lossy.
#include "tests/kill/sized_stage.hpp"

namespace shmq::test {
namespace {

constexpr const char* kPool = "pool";
constexpr const char* kView = "view";
constexpr const char* kLate = "late";
// More than a pool of 64 KiB has room for.
constexpr std::size_t kLap = 24;

// Scenes

void subscribe_both(SizedStage& stage) {
  stage.survivor().subscribe(kPool, false);
  stage.survivor().subscribe(kView, true);
  stage.add_consumer(kPool);
}

// Each subscription has a message in hand, and more that wait.
void leave_flowing(SizedStage& stage) {
  subscribe_both(stage);
  stage.add_consumer(kView);
  stage.pass(17, kMostOfBlock);
  stage.send({kShort, kMostOfBlock, kMostOfBlock, kShort});
  stage.add_hoarder(kPool).acquire();
  stage.add_hoarder(kView).acquire();
}

void leave_only_history(SizedStage& stage) { stage.pass(kLap, kMostOfBlock); }

// Besides, "late" has two returned messages, and one in hand.
void leave_late_busy(SizedStage& stage) {
  subscribe_both(stage);
  stage.survivor().subscribe(kLate, false);
  stage.pass(4, kMostOfBlock);
  Actor& hoarder = stage.add_hoarder(kLate);
  hoarder.acquire(3);
  hoarder.requeue_newest();
  hoarder.requeue_newest();
}

// Only returned messages are left of "late", so its place can be used again.
void leave_late_ended(SizedStage& stage) {
  subscribe_both(stage);
  stage.survivor().subscribe(kLate, false);
  stage.pass(3, kMostOfBlock);
  Actor& consumer = stage.add_consumer(kLate);
  consumer.acquire(2);
  consumer.requeue_newest();
  consumer.requeue_newest();
  stage.survivor().unsubscribe(kLate);
}

void leave_view_overrun(SizedStage& stage) {
  subscribe_both(stage);
  stage.pass(2, kShort);
  stage.add_hoarder(kView).acquire();
  // Two share a block, so that a second receive copies with no hold.
  stage.pass(2 * kLap, kMostOfBlock / 2);
}

// The oldest blocks have returned messages of "view", and the pool is nearly full.
void leave_view_returned(SizedStage& stage) {
  subscribe_both(stage);
  stage.pass(2, kShort);
  stage.pass(2, kMostOfBlock);
  Actor& hoarder = stage.add_hoarder(kView);
  hoarder.acquire(4);
  for (int i = 0; i < 4; ++i) hoarder.requeue_newest();
  stage.pass(17, kMostOfBlock);
}

void leave_view_over_bound(SizedStage& stage) {
  subscribe_both(stage);
  stage.pass(7, kShort);
  stage.pass(4, kMostOfBlock);
}

void leave_topic_grown(SizedStage& stage) {
  stage.survivor().subscribe(kPool, false);
  stage.add_consumer(kPool);
  stage.send({400'000, kShort});
}

constexpr Scene kFlowing{.set_up = leave_flowing, .is_topic = true};
constexpr Scene kWithHistory{.set_up = leave_flowing, .is_topic = true, .history = 3};
constexpr Scene kOnlyHistory{.set_up = leave_only_history, .is_topic = true, .history = 2};
constexpr Scene kLateBusy{.set_up = leave_late_busy, .is_topic = true};
constexpr Scene kLateEnded{.set_up = leave_late_ended, .is_topic = true, .history = 2};
constexpr Scene kOverrun{.set_up = leave_view_overrun, .is_topic = true};
constexpr Scene kViewReturned{.set_up = leave_view_returned, .is_topic = true};
constexpr Scene kOverBound{.set_up = leave_view_over_bound, .max_messages = 8, .is_topic = true};
constexpr Scene kGrowing{
    .set_up = leave_topic_grown, .size = 1 << 20, .grows = true, .is_topic = true, .history = 1};

// Acts

void publish_twice(Actor& victim) {
  victim.send(kShort);
  victim.send(kMostOfBlock);
}

void send_long(Actor& victim) { victim.send(2 * kOverBlock); }
void subscribe(Actor& victim) { victim.subscribe(kLate, false); }
void subscribe_anew(Actor& victim) { victim.subscribe("anew", true); }
void unsubscribe(Actor& victim) { victim.unsubscribe(kLate); }

void subscribe_privately(Actor& victim) {
  victim.subscribe(nullptr, false);
  victim.acquire();
}

void hoard_privately(Actor& victim) {
  victim.subscribe(nullptr, false);
  victim.acquire(3);
  victim.requeue_newest();
}

void work(Actor& victim) {
  victim.acquire(2);
  victim.requeue_newest();
  victim.ack_all();
  victim.receive();
}

void view(Actor& victim) {
  victim.acquire(2);
  victim.requeue_newest();
  victim.ack_all();
}

void copy(Actor& victim) {
  victim.receive();
  victim.receive();
}

void fall_behind_privately(Actor& victim) {
  victim.subscribe(nullptr, true);
  for (std::size_t i = 0; i < kLap; ++i) victim.send(kMostOfBlock);
}

void leave_topic(Actor& victim) { victim.close(); }
void rebuild_topic(Actor& victim) { victim.recover(); }

// clang-format off
constexpr std::array kTopicScenarios{
    Scenario{.name = "publish", .act = publish_twice, .scene = &kFlowing, .shows = kOpened},
    Scenario{.name = "publish to nobody", .act = publish_twice, .scene = &kOnlyHistory, .shows = kOpened | kDropped | kFreed},
    Scenario{.name = "share a subscription", .act = work, .scene = &kFlowing, .subscription = kPool, .shows = kReturned},
    Scenario{.name = "subscribe", .act = subscribe, .scene = &kFlowing, .shows = kSubscribed},
    Scenario{.name = "subscribe with history", .act = subscribe, .scene = &kWithHistory, .shows = kSubscribed},
    Scenario{.name = "subscribe privately", .act = subscribe_privately, .scene = &kWithHistory, .shows = kSubscribed},
    Scenario{.name = "subscribe in a used place", .act = subscribe_anew, .scene = &kLateEnded, .shows = kDiscarded | kSubscribed},
    Scenario{.name = "subscribe while grown", .act = subscribe, .scene = &kGrowing, .shows = kSubscribed},
    Scenario{.name = "unsubscribe", .act = unsubscribe, .scene = &kLateBusy, .shows = kUnsubscribed},
    Scenario{.name = "close a private one", .act = leave_topic, .scene = &kWithHistory, .prelude = hoard_privately, .shows = kUnsubscribed},
    Scenario{.name = "skip", .act = view, .scene = &kOverrun, .subscription = kView, .shows = kSkipped, .holds_up_nobody = true},
    Scenario{.name = "skip and copy", .act = copy, .scene = &kOverrun, .subscription = kView, .shows = kSkipped, .holds_up_nobody = true},
    Scenario{.name = "skip privately", .act = view, .scene = &kOnlyHistory, .prelude = fall_behind_privately, .shows = kSkipped, .holds_up_nobody = true},
    Scenario{.name = "skip to max_messages", .act = view, .scene = &kOverBound, .subscription = kView, .shows = kSkipped, .holds_up_nobody = true},
    Scenario{.name = "discard", .act = send_long, .scene = &kViewReturned, .shows = kPinned | kDiscarded | kFreed},
    Scenario{.name = "rebuild after a discard", .act = rebuild_topic, .scene = &kViewReturned, .after = "discard"},
    Scenario{.name = "hoard privately", .act = hoard_privately, .scene = &kWithHistory, .shows = kReturned},
    Scenario{.name = "end an orphan", .act = rebuild_topic, .scene = &kWithHistory, .after = "hoard privately"},
};
// clang-format on

}  // namespace

std::span<const Scenario> topic_scenarios() { return kTopicScenarios; }

}  // namespace shmq::test
