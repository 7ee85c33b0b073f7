// Queues that reach other processes without a name, and names that go with their last handle.
#include <fcntl.h>
#include <sys/socket.h>

#include <cstring>
#include <optional>
#include <thread>

#include "tests/hosts/hosts.hpp"
#include "tests/support/program.hpp"

namespace shmq::test {
namespace {

using Sharing = EitherQueue;
FOR_EITHER_QUEUE(Sharing);

// One byte, and room for one descriptor.
struct Envelope {
  char byte = 0;
  iovec data{&byte, 1};
  alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(int))> control{};
  msghdr header{nullptr, 0, &data, 1, control.data(), control.size(), 0};
};

void send_descriptor(int socket, int descriptor) {
  Envelope envelope;
  const cmsghdr rights{CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS};
  std::memcpy(envelope.control.data(), &rights, sizeof(rights));
  std::memcpy(&envelope.control[CMSG_LEN(0)], &descriptor, sizeof(int));
  ASSERT_EQ(sendmsg(socket, &envelope.header, 0), 1);
}

int receive_descriptor(int socket) {
  Envelope envelope;
  int descriptor = -1;
  if (recvmsg(socket, &envelope.header, 0) == 1) {
    std::memcpy(&descriptor, &envelope.control[CMSG_LEN(0)], sizeof(int));
  }
  return descriptor;
}

TEST_P(Sharing, AnAnonymousQueueOutlastsADeathInAForkedChild) {
  Queue queue = Queue::create_anonymous(options());
  queue.send("job");
  Child holder = holder_of_a_message([&] { return queue.reopen(); });
  queue.recover();
  EXPECT_EQ(next_marked(queue, no_wait), "(none)");
  holder.kill();
  EXPECT_EQ(next_marked(queue), "job*");
  EXPECT_TRUE(folder.files().empty());
}

TEST_P(Sharing, ADescriptorKeepsAnAnonymousQueueThroughExec) {
  std::optional<Queue> queue = Queue::create_anonymous(options());
  queue->send("job");
  const int descriptor = queue->share();
  queue.reset();
  const Words command{"echo_shared", std::to_string(descriptor)};
  const Outcome closed = Program(command).finish();
  EXPECT_TRUE(contains(closed.err, "descriptor " + command[1])) << closed;
  fcntl(descriptor, F_SETFD, 0);
  const Outcome kept = Program(command).finish();
  EXPECT_EQ(kept.out, "job\n") << kept;
  close(descriptor);
}

TEST_P(Sharing, AnAnonymousQueuePassesThroughASocketToAnotherUser) {
  std::array<int, 2> ends{};
  ASSERT_EQ(socketpair(AF_UNIX, SOCK_STREAM, 0, ends.data()), 0);
  Child other([&] {
    if (geteuid() == 0 && !become(61001)) return 1;
    Queue own = Queue::open_shared(receive_descriptor(ends[1]));
    const auto message = own.receive();
    return raise(SIGKILL);
  });
  Queue queue = Queue::create_anonymous(options());
  const int descriptor = queue.share();
  send_descriptor(ends[0], descriptor);
  queue.send("job");
  EXPECT_EQ(other.wait(), 128 + SIGKILL);
  EXPECT_EQ(next_marked(queue), "job*");
  for (const int number : {descriptor, ends[0], ends[1]}) close(number);
}

TEST_P(Sharing, AChildReopensWhateverOtherThreadsWereDoingAtTheFork) {
  for (const bool is_anonymous : {false, true}) {
    Queue queue = is_anonymous ? Queue::create_anonymous(options()) : create();
    const std::jthread user([&](const std::stop_token& stop) {
      for (int i = 0; !stop.stop_requested(); ++i) {
        if (queue.try_send("the parent's") == Status::ok) next_marked(queue, no_wait);
        if (i % 16 == 0) std::ignore = queue.reopen().descriptor(SHMQ_READABLE);
        if (i % 4 == 0) std::ignore = queue.stats();
      }
    });
    for (int i = 0; i < 40; ++i) {
      Child child([&] {
        Queue own = queue.reopen();
        if (shmq_send(queue.handle(), "", 0, 0) != SHMQ_FORKED) return 1;
        queue = std::move(own);
        return queue.reserve(1) ? 0 : 2;
      });
      ASSERT_EQ(child.wait(), 0);
    }
  }
}

class Temporary : public EitherQueue {
 protected:
  static Queue open_or_create() {
    Options chosen = options();
    chosen.temporary = true;
    return Queue::open_or_create(kName, chosen);
  }
};
FOR_EITHER_QUEUE(Temporary);

TEST_P(Temporary, TheNameGoesWithTheLastHandle) {
  std::optional<Queue> first = open_or_create();
  std::optional<Queue> second = first->reopen();
  first.reset();
  EXPECT_EQ(folder.files().size(), 1U);
  second.reset();
  EXPECT_TRUE(folder.files().empty());
}

TEST_P(Temporary, AfterAKillTheNameGoesAtTheNextCreateOrList) {
  const std::function<void()> list = [] { shmq_list(nullptr, [](const char*, void*) {}, nullptr); };
  const std::function<void()> create_another = [] {
    Queue::create("other");
    Queue::remove("other");
  };
  for (const auto& sweep : {list, create_another}) {
    Child holder = holder_of_a_message([] {
      Queue own = open_or_create();
      own.send("job");
      return own;
    });
    sweep();
    EXPECT_EQ(folder.files().size(), 1U);
    holder.kill();
    sweep();
    EXPECT_TRUE(folder.files().empty());
  }
}

TEST_P(Temporary, RacingOpenersAlwaysGetAQueueThatHasItsName) {
  const auto racer = [] {
    for (int i = 0; i < 150; ++i) {
      Queue queue = open_or_create();
      sched_yield();
      Queue::open(kName).recover();
      if (queue.try_reserve(1).status() != Status::ok) return 1;
    }
    return 0;
  };
  std::array racers{Child(racer), Child(racer), Child(racer)};
  for (Child& child : racers) EXPECT_EQ(child.wait(), 0);
  EXPECT_TRUE(folder.files().empty());
}

}  // namespace
}  // namespace shmq::test
