// What a sized queue adds to the conformance suite.
#include <poll.h>

#include <deque>
#include <map>
#include <random>

#include "tests/queues/log/fixture.hpp"

namespace shmq::test {
namespace {

using Sized = LogTest;

TEST_F(Sized, RefusesOptionsThatDoNotGoTogether) {
  const std::vector<std::pair<Options, const char*>> cases{
      {{.size = 1000}, "64 KiB to 64 GiB"},
      {{.size = (std::uint64_t{64} << 30) + 1}, "64 KiB to 64 GiB"},
      {{.algorithm = "vyukov", .size = kMiB}, "selects the algorithm log"},
      {{.capacity = 8, .size = kMiB}, "not both"},
      {{.max_message = 8, .size = kMiB}, "no max_message"},
      {{.lock_memory = true, .size = kMiB, .grow = true}, "Choose one"},
      {{.max_messages = 8}, "goes with a size"},
      {{.grow = true}, "with a size"},
      {{.topic = true}, "needs a size"},
      {{.size = kMiB, .history = 1}, "for topics"},
      {{.size = kMiB, .topic = true, .max_subscriptions = 257}, "1 to 256"}};
  for (const auto& each : cases) {
    expect_error([&] { Queue::create(kName, each.first); }, SHMQ_INVALID, each.second);
  }
  shmq_options options;
  shmq_options_init(&options);
  options.size = kMiB;
  EXPECT_EQ(shmq_validate(kName, &options, nullptr), SHMQ_OK);
  options.algorithm = "scq";
  EXPECT_EQ(shmq_validate(kName, &options, nullptr), SHMQ_INVALID);
  EXPECT_EQ(folder.files(), Texts{});
}

TEST_F(Sized, AnExistingQueueMustFit) {
  Queue::create(kName, {.size = kMiB, .max_messages = 5});
  Queue::open_or_create(kName, {.size = kMiB / 2, .max_messages = 5});
  for (const Options& options : std::vector<Options>{
           {}, {.algorithm = "log"}, {.size = kMiB}, {.size = 2 * kMiB, .max_messages = 5}}) {
    expect_error([&] { Queue::open_or_create(kName, options); }, SHMQ_MISMATCH, "it exists with");
  }
}

TEST_F(Sized, AMessageMayTakeHalfTheSizeWhateverCameBefore) {
  for (const std::size_t size : {64 * kKiB, (100 * kKiB) + 1, 4 * kMiB}) {
    Queue queue = Queue::create(kName, {.size = size});
    const std::string longest = text_of(size, size / 2);
    EXPECT_EQ(queue.max_message(), longest.size());
    expect_error([&] { queue.send(longest + "x"); }, SHMQ_TOO_LARGE, "higher --size");
    for (std::size_t before = 0; before < size / 2; before += size / 23) {
      queue.send(text_of(1, before));
      queue.send("short");
      EXPECT_EQ(drain(queue).size(), 2U);
      ASSERT_EQ(queue.try_send(longest), Status::ok) << before;
      EXPECT_TRUE(drain(queue) == Texts{longest});
    }
    Queue::remove(kName);
  }
}

TEST_F(Sized, EachMessageTakesAboutTheRoomThatItNeeds) {
  Queue queue = Queue::create(kName, {.size = kMiB});
  for (const std::size_t size : {0UL, 8UL, 64UL, 1000UL, 5000UL, 20'000UL, 100'000UL}) {
    const std::uint64_t count = fill(queue, size);
    EXPECT_GE(count * (size + 24), kMiB * 9 / 10) << size;
    const shmq_queue_stats stats = queue.stats();
    EXPECT_EQ(stats.depth, count);
    EXPECT_GE(stats.bytes_used, count * size);
    EXPECT_LE(stats.bytes_used, stats.size);
    EXPECT_EQ(drain(queue).size(), count);
    EXPECT_EQ(queue.stats().bytes_used, 0U);
  }
  // So does a loan that is committed short, and a short message between two long ones.
  std::uint64_t count = 0;
  for (; auto loan = queue.try_reserve(10 * kKiB); ++count) ASSERT_EQ(loan->commit(56), Status::ok);
  EXPECT_GE(count * 64, kMiB * 9 / 10);
  drain(queue);
  const std::string longer(20'000, 'x');
  for (count = 0; queue.try_send("") == Status::ok && queue.try_send(longer) == Status::ok;)
    ++count;
  EXPECT_GE(count * longer.size(), kMiB * 9 / 10);
}

TEST_F(Sized, AShortBufferGetsTheLengthAndConsumesNothing) {
  Queue queue = Queue::create(kName, {.size = kMiB});
  for (const std::size_t length : {5UL, 100'000UL}) {
    queue.send(text_of(7, length));
    std::string buffer(length, '\0');
    std::size_t size = 0;
    EXPECT_EQ(shmq_receive(queue.handle(), nullptr, 0, &size, 0), SHMQ_TOO_LARGE);
    EXPECT_EQ(shmq_receive(queue.handle(), buffer.data(), length - 1, &size, 0), SHMQ_TOO_LARGE);
    EXPECT_EQ(size, length);
    EXPECT_EQ(shmq_receive(queue.handle(), buffer.data(), length, &size, 0), SHMQ_OK);
    EXPECT_TRUE(buffer == text_of(7, length));
  }
  EXPECT_EQ(queue.stats().redelivered, 0U);
}

TEST_F(Sized, AHeldMessageAndAnOpenLoanHoldUpNobody) {
  Queue queue = Queue::create(kName, {.size = 256 * kKiB});
  queue.send("held");
  const auto held = queue.receive();
  auto loan = queue.reserve(4);
  for (std::uint64_t i = 0; i < 300; ++i) {
    const std::string text = text_of(i, i % 10 == 0 ? queue.max_message() : i * 50);
    ASSERT_EQ(queue.try_send(text), Status::ok) << i;
    ASSERT_TRUE(drain(queue) == Texts{text}) << i;
  }
  EXPECT_EQ(held->text(), "held");
  queue.send("first");
  std::memcpy(loan->data(), "last", 4);
  EXPECT_EQ(loan->commit(), Status::ok);
  EXPECT_EQ(drain(queue), (Texts{"first", "last"}));
}

TEST_F(Sized, MaxMessagesIsExactAndCountsOnlyWhatWaits) {
  Queue queue = Queue::create(kName, {.size = kMiB, .max_messages = 3});
  EXPECT_EQ(queue.capacity(), 3U);
  EXPECT_EQ(fill(queue, 1), 3U);
  auto first = queue.receive();
  auto second = queue.receive();
  EXPECT_EQ(queue.try_send("fourth"), Status::ok);
  // The send before it may have left room for one more.
  first->requeue();
  EXPECT_EQ(fill(queue, 1), 0U);
  drain(queue);
  auto loan = queue.reserve(1);
  EXPECT_EQ(fill(queue, 1), 2U);
  EXPECT_EQ(loan->commit(), Status::ok);
  EXPECT_EQ(queue.stats().depth, 3U);
}

TEST_F(Sized, ARedeliveryKeepsItsSequenceNumberAndCountsPastEveryFieldsWidth) {
  Queue queue = Queue::create(kName, {.size = kMiB});
  queue.send("first");
  queue.send("again");
  EXPECT_EQ(queue.receive()->sequence(), 1U);
  constexpr std::uint32_t kRounds = 33'000;
  for (std::uint32_t round = 1; round <= kRounds; ++round) {
    auto message = queue.receive();
    ASSERT_EQ(message->deliveries(), round);
    message->requeue();
  }
  Child victim([] {
    Queue own = open();
    const auto message = own.receive();
    return raise(SIGKILL);
  });
  EXPECT_EQ(victim.wait(), 128 + SIGKILL);
  const auto message = queue.receive(kDeadline);
  EXPECT_EQ(message->deliveries(), kRounds + 2);
  EXPECT_EQ(message->sequence(), 2U);
}

TEST_F(Sized, MessagesThatAlwaysFailDoNotStarveNewOnes) {
  Queue queue = Queue::create(kName, {.size = kMiB});
  queue.send("poison");
  queue.send("poison");
  Message in_hand = *queue.receive();
  for (int round = 0; round < 20; ++round) {
    queue.send("good");
    // One of the two is always waiting.
    for (int tries = 0;; ++tries) {
      ASSERT_LT(tries, 5);
      Message next = *queue.receive();
      if (next.text() == "good") break;
      in_hand.requeue();
      in_hand = std::move(next);
    }
  }
}

TEST_F(Sized, AReceiptSaysWhenItsOwnMessageHasBeenAcked) {
  Queue queue = Queue::create(kName, {.size = 64 * kKiB});
  const auto send = [&](std::size_t size) {
    shmq_receipt receipt;
    require_ok(shmq_send_tracked(queue.handle(), text_of(1, size).data(), size, &receipt, 0));
    return receipt;
  };
  const auto is_acked = [&](const shmq_receipt& receipt) {
    bool acked = false;
    require_ok(shmq_is_acked(queue.handle(), &receipt, &acked));
    return acked;
  };
  std::vector<shmq_receipt> earlier;
  for (std::size_t round = 0; round < 40; ++round) {
    const shmq_receipt receipt = send(round % 4 * 7000);
    EXPECT_FALSE(is_acked(receipt));
    queue.receive()->requeue();
    EXPECT_FALSE(is_acked(receipt));
    auto message = queue.receive();
    EXPECT_EQ(message->sequence(), receipt.sequence);
    EXPECT_FALSE(is_acked(receipt));
    // The message in hand lies where some of these lay.
    EXPECT_TRUE(std::ranges::all_of(earlier, is_acked));
    message->ack();
    EXPECT_TRUE(is_acked(earlier.emplace_back(receipt)));
  }
  expect_error([&] { is_acked({}); }, SHMQ_INVALID, "not of this queue");
}

TEST_F(Sized, ATypeKeepsItsAlignment) {
  struct alignas(256) Wide {
    int value;
  };
  auto queue = TypedQueue<Wide>::create(kName, {.size = 64 * kKiB});
  for (int i = 0; i < 1000; ++i) {
    queue.send({i});
    const auto message = queue.receive();
    ASSERT_EQ(message->value().value, i);
    ASSERT_EQ(reinterpret_cast<std::uintptr_t>(&message->value()) % alignof(Wide), 0U);
  }
}

TEST_F(Sized, ASenderSleepsUntilThereIsRoomAndADescriptorStaysQuiet) {
  Queue queue = Queue::create(kName, {.size = 64 * kKiB});
  const std::uint64_t count = fill(queue, 100);
  pollfd writable{queue.descriptor(SHMQ_WRITABLE), POLLIN, 0};
  EXPECT_EQ(poll(&writable, 1, 100), 0);
  Child sender(
      [] { return open().send(std::string(32 * kKiB, 'x'), kDeadline) == Status::ok ? 0 : 1; });
  ASSERT_TRUE(has_sleeper(queue));
  for (std::uint64_t i = 0; i < count; ++i) queue.receive()->ack();
  EXPECT_EQ(sender.wait(), 0);
  EXPECT_EQ(poll(&writable, 1, std::chrono::milliseconds(kDeadline).count()), 1);
}

class RandomCalls : public LogTest, public testing::WithParamInterface<bool> {};

TEST_P(RandomCalls, OfMixedLengthsAgreeWithAModel) {
  Queue queue = Queue::create(kName, {.size = 2 * kMiB, .grow = GetParam()});
  std::mt19937 random(20261224);
  const auto any_size = [&] {
    const auto kind = random() % 50;
    return random() % (kind == 0   ? queue.max_message()
                       : kind < 6  ? 40'000
                       : kind < 12 ? 1500
                                   : 100);
  };
  std::uint64_t next = 1;
  std::deque<std::uint64_t> fresh;
  std::map<std::uint64_t, std::size_t> sizes;  // of the messages that are not acked
  std::vector<Message> held;
  std::vector<Loan> loans;
  const auto note_sent = [&](std::size_t size) {
    fresh.push_back(next);
    sizes[next++] = size;
  };
  for (unsigned step = 0; step < 20'000; ++step) {
    // Senders and receivers take turns at being faster.
    const auto choice = (random() % 10) + (step / 1000 % 2 * 2);
    if (choice < 4) {
      const std::size_t size = any_size();
      const bool is_sent = queue.try_send(text_of(next, size)) == Status::ok;
      ASSERT_TRUE(is_sent || !sizes.empty() || !loans.empty()) << step;
      if (is_sent) note_sent(size);
    } else if (choice == 4 && loans.size() < 2) {
      if (auto loan = queue.try_reserve(any_size())) loans.push_back(*std::move(loan));
    } else if (choice == 4) {
      const std::size_t size = random() % (loans[0].size() + 1);
      text_of(next, size).copy(reinterpret_cast<char*>(loans[0].data()), size);
      if (random() % 4 != 0 && loans[0].commit(size) == Status::ok) note_sent(size);
      loans.erase(loans.begin());
    } else if (choice < 8) {
      auto message = queue.try_receive();
      ASSERT_EQ(static_cast<bool>(message), sizes.size() > held.size()) << step;
      if (!message) continue;
      if (message->deliveries() == 1) {
        ASSERT_EQ(message->sequence(), fresh.front()) << step;
        fresh.pop_front();
      }
      held.push_back(*std::move(message));
    } else if (!held.empty()) {
      std::swap(held[random() % held.size()], held.back());
      const std::uint64_t sequence = held.back().sequence();
      ASSERT_TRUE(held.back().text() == text_of(sequence, sizes.at(sequence))) << step;
      if (random() % 4 == 0) {
        held.back().requeue();
      } else {
        sizes.erase(sequence);
      }
      held.pop_back();
    }
    if (step % 500 != 0) continue;
    const shmq_audit audit = expect_sound(queue);
    ASSERT_EQ(audit.held, held.size());
    ASSERT_EQ(audit.waiting, sizes.size() - held.size());
    ASSERT_EQ(queue.stats().depth, audit.waiting);
  }
  held.clear();
  loans.clear();
  drain(queue);
  EXPECT_EQ(queue.stats().bytes_used, 0U);
  EXPECT_GE(fill(queue, 1000) * 1000, 2 * kMiB * 9 / 10);
}

INSTANTIATE_TEST_SUITE_P(Growing, RandomCalls, testing::Bool());

}  // namespace
}  // namespace shmq::test
