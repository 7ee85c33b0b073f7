// The harness catches a queue that misbehaves, and times one that stalls honestly.
#include <gtest/gtest.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <set>

#include "bench/harness/placement.hpp"
#include "bench/workloads/mixed.hpp"
#include "tests/support/program.hpp"

namespace shmq::bench {
namespace {

using namespace std::chrono_literals;
using test::contains;

enum class Fault : std::uint8_t {
  none,
  damage,
  shorten,
  lose,
  repeat,
  swap,
  forge,
  die,
  hang,
  lag
};
Fault planted = Fault::none;

// A socket whose sender misbehaves at its tenth message of each pass.
struct FaultyLink {
  explicit FaultyLink(const Case& /*spec*/) {
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET, 0, ends) != 0) fail_system("make a socket");
    in = require_descriptor(ends[0], "open its end");
    out = require_descriptor(ends[1], "open its end");
  }
  Descriptor in;
  Descriptor out;

  struct Sender {
    Sender(const FaultyLink& faulty, const Worker& worker)
        : link(faulty), size(worker.spec().size) {}

    void send(const std::byte* message) {
      std::vector<std::byte> bytes(message, message + size);
      const Tag tag = Pattern::tag_of(message);
      switch (number_of(tag) == 9 ? planted : Fault::none) {
        case Fault::damage:
          bytes.back() ^= std::byte{1};
          break;
        case Fault::shorten:
          bytes.pop_back();
          break;
        case Fault::repeat:
          put(bytes);
          break;
        case Fault::swap:
          late = bytes;
          return;
        case Fault::lose:
          return;
        case Fault::forge:
          Pattern(size, size).write(bytes.data(), make_tag(7, 0));
          break;
        case Fault::die:
          raise(SIGKILL);
          break;
        case Fault::hang:
          pause();
          break;
        case Fault::lag:
          nap(100ms);
          break;
        case Fault::none:
          break;
      }
      put(bytes);
      if (!late.empty()) put(std::exchange(late, {}));
    }

    void put(const std::vector<std::byte>& bytes) const {
      if (write(link.out.get(), bytes.data(), bytes.size()) < 0) fail_system("write");
    }

    Bytes receive(std::byte* buffer) const {
      return {buffer, static_cast<std::size_t>(read(link.in.get(), buffer, size))};
    }

    const FaultyLink& link;
    std::size_t size;
    std::vector<std::byte> late;
  };
  using Receiver = Sender;
};

// Takes as long as a huge message would, but carries only its first line.
struct SlowLink : FaultyLink {
  using FaultyLink::FaultyLink;
  static constexpr std::size_t kSize = 2 << 20;

  struct Sender {
    Sender(const SlowLink& link, const Worker& worker) : socket(link, worker) {
      socket.size = kLine;
    }
    void send(const std::byte* message) {
      nap(50ms);
      socket.send(message);
    }
    Bytes receive(std::byte* buffer) const { return {socket.receive(buffer).data(), kSize}; }
    FaultyLink::Sender socket;
  };
  using Receiver = Sender;
};

Case short_case(Workload workload = Workload::stream) {
  Case spec;
  spec.workload = workload;
  spec.capacity = 1;  // so that the warm-up is not extended
  spec.settings.duration = spec.settings.warm_up = 2ms;
  return spec;
}

std::string failure_with(Fault fault, const Case& spec = short_case()) {
  planted = fault;
  try {
    run_transfer<FaultyLink>(spec);
  } catch (const Failure& failure) {
    EXPECT_EQ(waitpid(-1, nullptr, WNOHANG), -1) << "a process was left behind";
    return failure.what();
  }
  return "";
}

TEST(Verification, PassesAQueueThatBehaves) {
  EXPECT_EQ(failure_with(Fault::none), "");
  EXPECT_EQ(failure_with(Fault::none, short_case(Workload::round_trip)), "");
}

TEST(Verification, CatchesEachKindOfWrongMessage) {
  EXPECT_PRED2(contains, failure_with(Fault::damage), "message 9 of producer 0 arrived damaged");
  EXPECT_PRED2(contains, failure_with(Fault::shorten), "of 64 bytes arrived with 63");
  EXPECT_PRED2(contains, failure_with(Fault::repeat), "arrived twice or out of order");
  EXPECT_PRED2(contains, failure_with(Fault::swap), "arrived twice or out of order");
  EXPECT_PRED2(contains, failure_with(Fault::forge), "was never sent");
}

TEST(Verification, CatchesAWrongReply) {
  const Case spec = short_case(Workload::round_trip);
  EXPECT_PRED2(contains, failure_with(Fault::damage, spec), "arrived damaged");
  EXPECT_PRED2(contains, failure_with(Fault::repeat, spec), "got another's reply");
}

TEST(Verification, CatchesALostMessage) {
  Case spec = short_case();
  spec.settings.patience = 4s;
  EXPECT_PRED2(contains, failure_with(Fault::lose, spec), "messages were sent and");
}

TEST(Verification, ReportsAProcessThatDiesOrSticks) {
  EXPECT_PRED2(contains, failure_with(Fault::die), "died: Killed");
  Case spec = short_case();
  spec.settings.patience = 200ms;
  EXPECT_PRED2(contains, failure_with(Fault::hang, spec), "stuck");
}

TEST(Verification, SlowRoundTripsOfHugeMessagesAreNotStuck) {
  Case spec = short_case(Workload::round_trip);
  spec.size = SlowLink::kSize;
  spec.first_line = true;
  spec.settings.patience = 5s;
  planted = Fault::none;
  EXPECT_GE(run_transfer<SlowLink>(spec).front().value, 100e6);
}

TEST(Verification, ASlowSetUpIsNotStuck) {
  Case spec = short_case();
  spec.settings.patience = 2s;
  const Outcome outcome = run_crew(spec, [](Worker& worker) {
    nap(3s);
    while (worker.next_pass()) worker.report(1);
  });
  EXPECT_EQ(outcome.done, 2);
}

TEST(Verification, SeesAnyChangedByteAfterTheTag) {
  for (const std::size_t size : {9U, 48U, 64U, 203U}) {
    const Pattern pattern(size, size);
    std::vector<std::byte> message(size);
    pattern.write(message.data(), make_tag(3, 77));
    ASSERT_EQ(pattern.read(message), make_tag(3, 77));
    for (std::size_t at = sizeof(Tag); at < size; ++at) {
      message[at] ^= std::byte{0x10};
      EXPECT_FALSE(pattern.is_intact(message)) << "byte " << at << " of " << size;
      message[at] ^= std::byte{0x10};
    }
  }
}

TEST(Verification, ALossAndARepeatDoNotCancelOut) {
  Tally sent;
  Tally received;
  for (const unsigned number : {1U, 2U, 3U}) sent.add(make_tag(0, number));
  for (const unsigned number : {2U, 2U, 2U}) received.add(make_tag(0, number));
  EXPECT_THROW(require_same(sent, received), Failure);
}

TEST(Verification, MixedLengthsSpanTheRangeAndAreChecked) {
  Case spec;
  spec.size = 4096;
  const MixedLengths lengths(spec);
  std::set<std::size_t> sizes;
  for (unsigned number = 0; number < 1 << 14; ++number)
    sizes.insert(lengths.pattern_of(make_tag(0, number)).size());
  EXPECT_EQ(*sizes.begin(), sizeof(Tag));
  EXPECT_EQ(*sizes.rbegin(), spec.size);
  EXPECT_GT(sizes.size(), 1000);

  const Pattern pattern = lengths.pattern_of(make_tag(0, 5));
  std::vector<std::byte> message(pattern.size());
  pattern.write(message.data(), make_tag(0, 5));
  EXPECT_EQ(lengths.read(message), make_tag(0, 5));
  message.pop_back();
  EXPECT_THROW(lengths.read(message), Failure);
}

TEST(Verification, EachSubscriberMustGetEveryMessage) {
  Case spec = short_case();
  spec.consumers = spec.subscriptions = 2;
  const auto run_with = [&](std::array<std::uint64_t, 3> counts) {
    run_crew(spec, [&](Worker& worker) {
      while (worker.next_pass()) {
        (worker.is_producer() ? worker.record().sent : worker.record().received).count =
            counts[worker.index()];
      }
    });
  };
  EXPECT_NO_THROW(run_with({5, 5, 5}));
  EXPECT_THROW(run_with({5, 6, 4}), Failure);
}

TEST(Verification, AChecklistWantsEachMessageOnce) {
  Checklist checklist({1, 1});
  checklist.tick(make_tag(1, 0));
  EXPECT_THROW(checklist.tick(make_tag(1, 0)), Failure);
  EXPECT_THROW(checklist.tick(make_tag(0, 1)), Failure);
  EXPECT_THROW(checklist.tick(make_tag(2, 0)), Failure);
  EXPECT_THROW(checklist.require_complete(), Failure);
  checklist.tick(make_tag(0, 0));
  EXPECT_NO_THROW(checklist.require_complete());
}

// Of 100 messages due over 50 ms, the tenth blocks for 100 ms. Timing each from its send would
// show one slow message; timing it from when it was due shows that most were late.
TEST(Latency, CountsTheMessagesThatAStallHeldBack) {
  Case spec = short_case(Workload::latency);
  spec.rate = 2000;
  spec.settings.duration = 50ms;
  planted = Fault::lag;
  const Sample sample = run_transfer<FaultyLink>(spec);
  ASSERT_EQ(sample.front().metric, &metric::kP50);
  EXPECT_GT(sample.front().value, 50e6);
}

TEST(Latency, NeverReportsMoreThanTheOfferedRate) {
  Case spec = short_case(Workload::latency);
  spec.rate = 1;
  planted = Fault::none;
  const Sample sample = run_transfer<FaultyLink>(spec);
  const auto rate = std::ranges::find(sample, &metric::kMessageRate, &Reading::metric);
  ASSERT_NE(rate, sample.end());
  EXPECT_GT(rate->value, 0);
  EXPECT_LE(rate->value, 1);
}

TEST(Pinning, EachProcessRunsWhereItWasAskedTo) {
  const std::vector<int> usable = usable_cpus();
  Case spec = short_case();
  spec.producer_side.cpus = {usable.back()};
  spec.consumer_side.cpus = {usable.front()};
  const Outcome outcome = run_crew(spec, [](Worker& worker) {
    while (worker.next_pass()) {
      const std::vector<int> mine = usable_cpus();
      worker.pass().totals[worker.index()] = mine.size() == 1 ? mine.front() : -1;
    }
  });
  EXPECT_EQ(outcome.totals[0], usable.back());
  EXPECT_EQ(outcome.totals[1], usable.front());
}

TEST(Pinning, ProcessesShareCpusOnlyWhenTheyOutnumberThem) {
  const std::vector<int> usable = usable_cpus();
  Case spec;
  spec.producers = static_cast<unsigned>(usable.size()) - 1;
  const Placement apart(spec);
  EXPECT_FALSE(apart.crowded);
  for (std::size_t at = 0; at < usable.size(); ++at) {
    EXPECT_EQ(apart.cpus[at], std::vector{usable[at]});
  }
  ++spec.producers;
  EXPECT_TRUE(Placement(spec).crowded);
}

}  // namespace
}  // namespace shmq::bench
