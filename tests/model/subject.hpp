// An algorithm under the scheduler: it makes the calls of a script, and keeps their history.
//
// A script has a letter for each call:
//   s send        S send a batch      l take a loan    c commit the oldest    x cancel the newest
//   r receive     R receive a batch   h acquire        H acquire a batch      a ack the newest
#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <string>
#include <string_view>

#include "queues/algorithms/index_queue.hpp"
#include "tests/model/history.hpp"

namespace shmq::model {

inline constexpr std::size_t kBatch = 3;

struct Setup {
  queues::IndexShape shape;
  std::uint32_t messages = 0;  // at the start
  std::uint64_t first_ticket = 0;
};

class Subject {
 public:
  virtual ~Subject() = default;

  void start(const Setup& setup, Order order) {
    for (auto& events : history_) events.clear();
    fault_ = nullptr;
    longest_call_ = 0;
    order_ = order;
    reset(setup);
  }
  virtual void call(unsigned thread, char letter) = 0;
  // Gives up what the thread still has.
  virtual void settle(unsigned /*thread*/) {}
  // At rest: empties the queue, so that the history shows anything lost.
  virtual void drain() = 0;

  [[nodiscard]] const History& history() const { return history_; }
  // What went wrong that a history cannot show. Null if nothing did.
  [[nodiscard]] const char* fault() const { return fault_; }
  [[nodiscard]] std::uint64_t longest_call() const { return longest_call_; }

 protected:
  virtual void reset(const Setup& setup) = 0;

  // Runs one call, which returns a Step. True if it was Step::done.
  bool attempt(auto call) {
    ScheduledBudget budget;
    begin_call();
    const queues::Step step = call(budget);
    interval_ = end_call();
    longest_call_ = std::max(longest_call_, interval_.steps);
    if (step == queues::Step::blocked) fail("a call gave up");
    if (step == queues::Step::damaged) fail("a call reported damage");
    if (budget.has_asked_for_rebuild()) fail("a call asked for a rebuild");
    return step == queues::Step::done;
  }

  // For the call that has just ended.
  void record(unsigned thread, Action action, std::uint32_t value = 0) {
    const auto add = [&](Action each) {
      history_[thread].push_back({each, static_cast<std::uint16_t>(value), interval_});
    };
    if (order_ == Order::counted_bag && action == Action::receive) add(Action::claim);
    add(action);
    if (order_ == Order::counted_bag && action == Action::send) add(Action::count);
  }

  void fail(const char* fault) {
    if (fault_ == nullptr) fault_ = fault;
  }

  // Zeros, as in a new segment.
  std::byte* fresh_bytes(std::size_t count) {
    std::fill_n(bytes_.begin(), &bytes_.at(count) - bytes_.data(), std::byte{0});
    return bytes_.data();
  }

 private:
  alignas(queues::kApart) std::array<std::byte, 4096> bytes_;
  History history_;
  Interval interval_;
  Order order_ = Order::fifo;
  const char* fault_ = nullptr;
  std::uint64_t longest_call_ = 0;
};

// An algorithm and its claims, in the words of shmq_algorithm_info.
struct Candidate {
  std::string_view name;
  std::string_view order;
  std::string_view progress;
  std::string_view topology;
  std::unique_ptr<Subject> (*make)();
  bool in_place;
};

// How to make the algorithm of that name, or a planted copy. `make` is null if there is none.
Candidate find_subject(std::string_view name);

// The most steps in a call of a wait-free algorithm.
std::uint64_t step_bound(std::string_view name, queues::IndexShape shape);

}  // namespace shmq::model
