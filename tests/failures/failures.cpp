#include "tests/failures/failures.hpp"

#include <unistd.h>

#include <atomic>

namespace shmq::test {

queues::MappedQueue map_queue() {
  return {shm::Location::of(nullptr, kName), to_c({.access = SHMQ_ACCESS_MAINTAIN})};
}

Child peer_that_has(const std::function<void(shmq_queue*)>& act) {
  const SharedWithChildren<std::atomic<bool>> has_acted;
  Child child([&] {
    const Queue queue = Queue::open(kName);
    act(queue.handle());
    *has_acted = true;
    return pause();
  });
  EXPECT_TRUE(eventually([&] { return has_acted->load(); }));
  return child;
}

void take(shmq_queue* queue) {
  shmq_message message;
  require_ok(shmq_acquire(queue, &message, Timeout(kDeadline).nanoseconds()));
}

bool stop_when(const Child& child, const std::function<bool()>& is_caught) {
  return eventually([&] {
    child.stop();
    if (is_caught()) return true;
    child.resume();
    return false;
  });
}

Child stopped_keeper() {
  Child keeper([]() -> int {
    Queue queue = Queue::open(kName);
    const queues::MappedQueue mapped = map_queue();
    for (;;) {
      mapped.control().gate.set(queues::Gate::kRebuildWanted);
      queue.recover();
    }
  });
  const queues::MappedQueue mapped = map_queue();
  EXPECT_TRUE(
      stop_when(keeper, [&] { return mapped.control().gate.has(queues::Gate::kRebuilding); }));
  return keeper;
}

void expect_stream(int producers, int consumers, int each,
                   const std::function<void(int)>& prepare) {
  const SharedWithChildren<std::array<std::atomic<int>, 1 << 16>> arrivals;
  const SharedWithChildren<std::atomic<int>> arrived;
  const int total = producers * each;
  std::vector<Child> children;
  children.reserve(static_cast<std::size_t>(producers) + static_cast<std::size_t>(consumers));
  for (int nth = 0; nth < producers + consumers; ++nth) {
    children.emplace_back([&] {
      if (prepare) prepare(nth);
      Queue queue = Queue::open(kName);
      for (int i = 0; nth < producers && i < each; ++i)
        queue.send(std::to_string((nth * each) + i));
      while (nth >= producers && *arrived < total) {
        if (const auto message = queue.receive(5ms)) {
          ++arrivals->at(std::stoul(std::string(message->text())));
          ++*arrived;
        }
      }
      return 0;
    });
  }
  for (Child& child : children) ASSERT_EQ(child.wait(), 0);
  EXPECT_EQ(std::count(arrivals->begin(), arrivals->begin() + total, 1), total);
}

Texts receive_marked(Queue& queue, std::size_t count) {
  Texts texts;
  while (texts.size() < count) {
    const auto message = queue.receive(kDeadline);
    if (!message) break;
    texts.push_back(std::string(message->text()) + (message->deliveries() > 1 ? "*" : ""));
  }
  return texts;
}

void expect_whole(Queue& queue) {
  queue.recover();
  EXPECT_EQ(queue.try_receive().status(), Status::empty);
  shmq_audit audit{};
  EXPECT_EQ(shmq_check(queue.handle(), &audit), SHMQ_OK) << shmq_last_error();
  EXPECT_EQ(audit.free, audit.slots);
  const shmq_queue_stats stats = queue.stats();
  EXPECT_EQ(stats.sent, stats.acked);
  EXPECT_EQ(stats.dead_peers, 0U);
  std::uint64_t fitted = 0;
  while (fitted <= queue.capacity() && queue.try_send("") == Status::ok) ++fitted;
  EXPECT_EQ(fitted, queue.capacity());
}

}  // namespace shmq::test
