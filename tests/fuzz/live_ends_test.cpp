// Damage to each word that a sole end relies on, while that end is alive and has its window or run.
#include <gtest/gtest.h>

#include <array>
#include <shmq/shmq.hpp>
#include <vector>

#include "queues/api/handle.hpp"
#include "tests/kill/virtual_clock.hpp"
#include "tests/support/queue_folder.hpp"

namespace shmq::test {
namespace {

namespace log = queues::log;

constexpr std::size_t kWord = sizeof(std::uint64_t);
constexpr std::size_t kKindsOfDamage = 6;

// One handle has both ends, with an open window, a spare block and a message in hand in its run.
class LiveEnds {
 public:
  LiveEnds() {
    for (int i = 0; i < 8; ++i) require_ok(shmq_send(queue_, "old", 3, 0));
    shmq_loan loan;
    require_ok(shmq_reserve(queue_, 8, &loan, 0));
    require_ok(shmq_commit(queue_, &loan, 8));
    // A block's first message is in no run.
    require_ok(shmq_acquire(queue_, &in_hand_, 0));
    require_ok(shmq_ack(queue_, &in_hand_));
    require_ok(shmq_acquire(queue_, &in_hand_, 0));
    const log::Log& log = *queue_->mapped.log();
    EXPECT_TRUE(log.has_open_window() && log::Run::of(log.receivers[0]).has_one_in_hand);
  }

  [[nodiscard]] std::vector<std::uint64_t*> words() const {
    const log::Log& log = *queue_->mapped.log();
    std::vector<std::uint64_t*> words;
    const auto add = [&](void* start, std::size_t count) {
      for (std::size_t i = 0; i < count; ++i)
        words.push_back(static_cast<std::uint64_t*>(start) + i);
    };
    add(&log.tail, sizeof(log::Tail) / kWord);
    add(log.subscriptions.data(), 16);
    add(&log.extra(0), 5);
    add(log.receivers.data(), sizeof(log::ReceiverRecord) / kWord);
    add(&log.block(log.tail.block.get()), 7);
    add(&log.block(log.tail.spare.get()), 7);
    log.walk(log.tail.block.get(),
             [&](const log::Record& record) { add(&log.header_word(record.position), 1); });
    return words;
  }

  // Any result will do, but for memory outside the segment.
  void use() {
    shmq_ack(queue_, &in_hand_);
    shmq_send(queue_, "new", 3, 0);
    if (shmq_loan loan; shmq_reserve(queue_, 8, &loan, 0) == SHMQ_OK) {
      expect_inside(loan.data, loan.size);
      shmq_commit(queue_, &loan, 8);
    }
    const auto visit = [](const shmq_message* message, void* self) {
      static_cast<LiveEnds*>(self)->expect_inside(message->data, message->size);
      return SHMQ_ACK;
    };
    std::size_t got = 0;
    shmq_poll(queue_, visit, this, 3, &got, 0);
  }

  void repair() {
    shmq_audit audit;
    shmq_check(queue_, &audit);
    EXPECT_EQ(shmq_recover(queue_), SHMQ_OK) << shmq_last_error();
  }

  // Either this handle or its successor has the ends.
  void expect_to_work(bool reopens) {
    if (reopens) {
      // The first closes the old handle.
      owner_ = Queue::open("q", {.access = SHMQ_ACCESS_MAINTAIN});
      owner_ = Queue::open("q", {.sole_sender = true, .sole_receiver = true});
      queue_ = owner_.handle();
    } else {
      shmq_ack(queue_, &in_hand_);
    }
    // A keeper leaves a live peer's run alone, so damage there shows only when the run goes on.
    shmq_status status = drain();
    if (status == SHMQ_CORRUPT) {
      EXPECT_EQ(shmq_recover(queue_), SHMQ_OK) << shmq_last_error();
      status = drain();
    }
    ASSERT_EQ(status, SHMQ_EMPTY) << shmq_last_error();
    shmq_message message;
    for (const std::string& text : {std::string("short"), std::string(20'000, 'x')}) {
      ASSERT_EQ(shmq_send(queue_, text.data(), text.size(), 0), SHMQ_OK) << shmq_last_error();
      ASSERT_EQ(shmq_acquire(queue_, &message, 0), SHMQ_OK) << shmq_last_error();
      EXPECT_TRUE(std::string_view(static_cast<const char*>(message.data), message.size) == text);
      EXPECT_EQ(shmq_ack(queue_, &message), SHMQ_OK) << shmq_last_error();
    }
  }

  LiveEnds(const LiveEnds&) = delete;
  LiveEnds& operator=(const LiveEnds&) = delete;
  ~LiveEnds() { shmq_remove("q"); }

 private:
  shmq_status drain() {
    shmq_message message;
    for (int left = 99; left > 0; --left) {
      if (const shmq_status status = shmq_acquire(queue_, &message, 0); status != SHMQ_OK)
        return status;
      expect_inside(message.data, message.size);
      shmq_ack(queue_, &message);
    }
    return SHMQ_OK;
  }

  void expect_inside(const void* data, std::size_t size) const {
    const auto memory = queue_->mapped.segment().memory();
    const auto* start = static_cast<const std::byte*>(data);
    EXPECT_TRUE(start >= memory.data() && start + size <= memory.data() + memory.size());
  }

  Queue owner_ = Queue::create("q", {.max_peers = 2,
                                     .wait_policy = SHMQ_WAIT_SLEEP,
                                     .size = 64 << 10,
                                     .sole_sender = true,
                                     .sole_receiver = true});
  shmq_queue* queue_ = owner_.handle();
  shmq_message in_hand_{};
};

// The parameter says whether the handle is replaced after the repair.
class DamageToLiveEnds : public testing::TestWithParam<bool> {
  QueueFolder folder_;
  VirtualClock clock_;
};

TEST_P(DamageToLiveEnds, DoesNoHarmAndARecoveryMakesTheQueueWork) {
  const std::size_t count = LiveEnds().words().size();
  for (std::size_t nth = 0; nth < count * kKindsOfDamage; ++nth) {
    SCOPED_TRACE("word " + std::to_string(nth / kKindsOfDamage) + ", damage " +
                 std::to_string(nth % kKindsOfDamage));
    LiveEnds ends;
    std::uint64_t& word = *ends.words()[nth / kKindsOfDamage];
    word = std::array<std::uint64_t, kKindsOfDamage>{
        0, UINT64_MAX, word + 1, word - 2, word + 64, word + (1ULL << 32)}[nth % kKindsOfDamage];
    ends.use();
    ends.repair();
    ends.expect_to_work(GetParam());
  }
}

INSTANTIATE_TEST_SUITE_P(Handles, DamageToLiveEnds, testing::Bool(),
                         [](const auto& instance) { return instance.param ? "next" : "same"; });

}  // namespace
}  // namespace shmq::test
