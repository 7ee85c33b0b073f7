// Drives an in-place ring as its engine does. A message's size is its value.
#pragma once

#include <vector>

#include "queues/algorithms/cell_ring.hpp"
#include "tests/model/subject.hpp"

namespace shmq::model {

template <template <class> class Algorithm>
class RingSubject final : public Subject {
  using Queue = Algorithm<ScheduledAtomics>;
  using Slots = queues::BasicSlots<ScheduledAtomics>;
  using Claim = queues::Claim;
  using Kind = queues::Kind;
  using Step = queues::Step;

 public:
  static constexpr bool kInPlace = true;

  void call(unsigned thread, char letter) override {
    const std::size_t most = letter >= 'a' ? 1 : kBatch;
    if (letter == 's' || letter == 'S') send(thread, Kind::writing, most);
    if (letter == 'l') send(thread, Kind::loan, 1);
    if (letter == 'c') finish(thread, Action::commit);
    if (letter == 'x') finish(thread, Action::cancel);
    if (letter == 'r' || letter == 'R') receive(thread, Kind::reading, most);
    if (letter == 'h' || letter == 'H') receive(thread, Kind::held, most);
    if (letter == 'a') finish(thread, Action::ack);
  }

  void settle(unsigned thread) override {
    while (!loans_[thread].empty()) finish(thread, Action::commit);
    while (!held_[thread].empty()) finish(thread, Action::ack);
  }

  void drain() override {
    while (receive(0, Kind::reading, 1)) {
    }
  }

 private:
  struct Kept {
    Claim claim;
    std::uint32_t value;
  };

  void reset(const Setup& setup) override {
    capacity_ = setup.shape.capacity;
    const std::uint32_t rings = Queue::ring_count(setup.shape);
    const std::uint64_t ends = Queue::bytes(setup.shape);
    constexpr std::uint64_t kStride = sizeof(queues::SlotHeader<ScheduledAtomics>);
    std::byte* bytes = fresh_bytes(ends + (kStride * rings * capacity_));
    slots_ = Slots(bytes, {rings * capacity_, 0, ends, kStride, 0, 0});
    views_.clear();
    for (std::uint32_t peer = 0; peer < setup.shape.max_peers; ++peer) {
      views_.emplace_back(slots_, bytes, setup.shape, peer);
      loans_[peer].clear();
      held_[peer].clear();
    }
    for (std::uint32_t nth = 0; nth < rings; ++nth) views_[0].ring(nth).format(setup.first_ticket);
    last_value_ = 0;
    for (std::uint32_t i = 0; i < setup.messages; ++i) send(0, Kind::writing, 1);
  }

  void send(unsigned thread, Kind kind, std::size_t most) {
    std::array<Claim, kBatch> run;
    std::array<std::uint32_t, kBatch> values{};
    std::size_t count = 0;
    const bool has_room = attempt([&](auto& budget) {
      const Step step = views_[thread].claim_free(kind, {run.data(), most}, count, budget);
      for (std::size_t i = 0; step == Step::done && i < count; ++i) {
        values[i] = ++last_value_;
        if (kind == Kind::writing) publish(slots_, run[i], values[i]);
      }
      return step;
    });
    if (!has_room) return record(thread, Action::full);
    for (std::size_t i = 0; i < count; ++i) {
      record(thread, kind == Kind::loan ? Action::reserve : Action::send, values[i]);
      if (kind == Kind::loan) loans_[thread].push_back({run[i], values[i]});
    }
  }

  bool receive(unsigned thread, Kind kind, std::size_t most) {
    std::array<Claim, kBatch> run;
    std::array<std::uint32_t, kBatch> values{};
    std::size_t count = 0;
    const bool found = attempt([&](auto& budget) {
      const Step step = views_[thread].claim_ready(kind, {run.data(), most}, count, budget);
      for (std::size_t i = 0; step == Step::done && i < count; ++i) {
        values[i] = slots_[run[i].slot].size.load();
        if (kind == Kind::reading) vacate(slots_, run[i], capacity_);
      }
      return step;
    });
    if (!found) record(thread, Action::empty);
    for (std::size_t i = 0; found && i < count; ++i) {
      record(thread, kind == Kind::held ? Action::acquire : Action::receive, values[i]);
      if (kind == Kind::held) held_[thread].push_back({run[i], values[i]});
    }
    return found && fault() == nullptr;
  }

  void finish(unsigned thread, Action action) {
    std::vector<Kept>& all = action == Action::ack ? held_[thread] : loans_[thread];
    if (all.empty()) return;
    const auto place = action == Action::commit ? all.begin() : all.end() - 1;
    const Kept kept = *place;
    all.erase(place);
    attempt([&](auto& /*budget*/) {
      action == Action::commit ? publish(slots_, kept.claim, kept.value)
                               : vacate(slots_, kept.claim, capacity_);
      return Step::done;
    });
    record(thread, action, kept.value);
  }

  Slots slots_{nullptr, {}};
  std::uint32_t capacity_ = 0;
  std::uint32_t last_value_ = 0;
  std::vector<Queue> views_;
  std::array<std::vector<Kept>, kMostThreads> loans_;
  std::array<std::vector<Kept>, kMostThreads> held_;
};

}  // namespace shmq::model
