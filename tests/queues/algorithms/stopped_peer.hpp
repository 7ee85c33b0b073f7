// Stops one call at each of its accesses while another peer carries on, and judges the outcome.
#pragma once

#include <cstdint>
#include <deque>
#include <random>
#include <set>
#include <vector>

#include "tests/queues/algorithms/rig.hpp"

namespace shmq::test {

enum class Fault { held_up, wrong_result };
using Faults = std::set<Fault>;

struct Call {
  bool is_push;
  std::uint32_t index;
  Step step;
};

// Whether a plain queue that starts with `items` gives these results. Blocked calls do nothing.
inline bool is_fifo(const Indices& items, const std::vector<Call>& calls) {
  std::deque<std::uint32_t> model(items.begin(), items.end());
  for (const Call& call : calls) {
    if (call.step == Step::blocked) continue;
    if (call.step != Step::done) {
      if (call.step == Step::damaged || call.is_push || !model.empty()) return false;
    } else if (call.is_push) {
      model.push_back(call.index);
    } else {
      if (model.empty() || model.front() != call.index) return false;
      model.pop_front();
    }
  }
  return true;
}

// Random calls that keep to the rule of an index queue: push only an index that is outside it.
template <class Queue>
struct RandomCalls {
  RandomCalls(IndexShape shape, unsigned seed, std::uint64_t first_ticket)
      : random(seed),
        at_start(first_indices(static_cast<std::uint32_t>(random() % (shape.capacity + 1)))),
        rig(shape, at_start, first_ticket) {
    for (auto index = static_cast<std::uint32_t>(at_start.size()); index < shape.capacity;
         ++index) {
      outside.push_back(index);
    }
  }

  Call make(bool is_push, std::uint32_t peer) {
    Call call{is_push && !outside.empty(), 0, Step::none};
    if (call.is_push) {
      call.index = outside.front();
      outside.pop_front();
      call.step = rig.push(call.index, peer);
    } else {
      call.step = rig.pop_into(call.index, peer);
    }
    if (call.is_push != (call.step == Step::done)) outside.push_back(call.index);
    return call;
  }
  void add(std::uint64_t count) {
    for (; count > 0; --count) history.push_back(make(random() % 2 == 0, 0));
  }
  void add_until_empty() {
    for (std::uint32_t pop = 0; pop <= rig.shape.capacity; ++pop) history.push_back(make(false, 0));
  }

  std::mt19937 random;
  Indices at_start;
  Rig<Queue> rig;
  std::deque<std::uint32_t> outside;
  std::vector<Call> history;
};

// The stopped call is linearizable if it fits somewhere among the calls that overlapped it.
template <class Queue>
Faults faults_with_a_stopped_peer(std::uint64_t first_ticket = 0) {
  Faults faults;
  for (unsigned seed = 0; seed < 150; ++seed) {
    for (int steps = 0;; ++steps) {
      RandomCalls<Queue> calls({1U << seed % 3, 2}, seed, first_ticket);
      std::vector<Call>& history = calls.history;
      calls.add(calls.random() % 12);
      const auto began = std::ssize(history);
      Call stopped{};
      if (!stop_after(
              steps, [&] { stopped = calls.make(seed % 2 == 0, 1); },
              [&] { calls.add(calls.random() % 24); })) {
        break;
      }
      const auto ended = std::ssize(history);
      calls.add(8);
      calls.add_until_empty();

      bool fits = false;
      for (auto place = began; place <= ended && !fits; ++place) {
        std::vector<Call> order = history;
        order.insert(order.begin() + place, stopped);
        fits = is_fifo(calls.at_start, order);
      }
      if (!fits) faults.insert(Fault::wrong_result);
      for (const Call& call : history) {
        if (call.step == Step::blocked) faults.insert(Fault::held_up);
      }
    }
  }
  return faults;
}

}  // namespace shmq::test
