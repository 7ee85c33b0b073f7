// What the log's receivers owe its senders.
#include <fcntl.h>
#include <gtest/gtest.h>
#include <unistd.h>

#include <cstddef>
#include <optional>
#include <shmq/shmq.hpp>

#include "queues/format/header.hpp"
#include "tests/support/queue_folder.hpp"

namespace shmq {
namespace {

constexpr std::uint64_t kSize = 64 << 10;

// The word that senders sleep on. Its lowest bit says that one does.
class SendersWakeWord {
 public:
  explicit SendersWakeWord(const std::string& path) : file_(open(path.c_str(), O_RDWR)) {}
  SendersWakeWord(const SendersWakeWord&) = delete;
  SendersWakeWord& operator=(const SendersWakeWord&) = delete;
  ~SendersWakeWord() { close(file_); }

  void arm() const {
    const std::uint32_t word = 1;
    ASSERT_EQ(pwrite(file_, &word, sizeof(word), kOffset), sizeof(word));
  }
  [[nodiscard]] bool has_rung() const {
    std::uint32_t word = 0;
    return pread(file_, &word, sizeof(word), kOffset) == sizeof(word) && word == 2;
  }

 private:
  static constexpr off_t kOffset = sizeof(queues::Header) + offsetof(queues::Control, wake_words) +
                                   (queues::kSend * sizeof(queues::PaddedWakeWord));
  int file_;
};

TEST(LogReceiver, WakesASenderAtMaxMessagesWithoutAnAck) {
  const test::QueueFolder folder;
  Queue queue = Queue::create("q", {.size = kSize, .max_messages = 1});
  const SendersWakeWord wake_word(folder.segment("q"));

  queue.send("one");
  wake_word.arm();
  const auto held = queue.try_receive();
  EXPECT_TRUE(wake_word.has_rung());

  queue.send("two");
  wake_word.arm();
  std::vector<Message> batch;
  ASSERT_EQ(queue.receive_batch(batch, 4, no_wait), Status::ok);
  EXPECT_TRUE(wake_word.has_rung());
}

TEST(LogReceiver, KeepsItsMessageThoughItsRecordWasOfASubscriptionFurtherOn) {
  const test::QueueFolder folder;
  Queue topic = Queue::create("q", {.size = kSize, .topic = true});
  topic.subscribe("ahead");
  topic.subscribe("behind");
  // Each is a block of its own.
  const std::string filler(5000, 'f');
  const std::string kept(5000, 'k');
  for (const std::string& text : {filler, kept, filler}) topic.send(text);

  std::optional<Queue> quitter = Queue::open("q", {.subscription = "behind"});
  shmq_message left;
  ASSERT_EQ(shmq_acquire(quitter->handle(), &left, 0), SHMQ_OK);
  {
    Queue ahead = Queue::open("q", {.subscription = "ahead"});
    for (int i = 0; i < 3; ++i) ASSERT_TRUE(ahead.try_receive());
  }
  topic.unsubscribe("ahead");

  // It takes over the record, and has a redelivery in hand when it takes its first new message.
  Queue behind = Queue::open("q", {.subscription = "behind"});
  quitter.reset();
  const auto again = behind.try_receive();
  ASSERT_EQ(again->deliveries(), 2U);
  const auto held = behind.try_receive();
  for (std::uint64_t sent = 0; sent < 3 * kSize; sent += filler.size()) {
    ASSERT_TRUE(behind.try_receive());
    ASSERT_EQ(topic.try_send(filler), Status::ok);
  }
  EXPECT_TRUE(held->text() == kept);
}

}  // namespace
}  // namespace shmq
