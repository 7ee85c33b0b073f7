// Two ways in which SCQ loses an item when it is built as its sources list it.
#include <gtest/gtest.h>

#include "queues/algorithms/scq.hpp"
#include "tests/queues/algorithms/rig.hpp"

namespace shmq::test {
namespace {

// SCQ with a ring of 2n entries for capacity n, however many peers there are. An entry is the
// cycle, the safe bit and an index field with `IndexValues` times n values, the last of which means
// empty. Tickets here stay far from a wrap.
template <std::uint64_t IndexValues>
class ListedScq {
 public:
  static std::size_t bytes(IndexShape shape) { return (3 + 2 * shape.capacity) * sizeof(Word); }

  ListedScq(std::byte* bytes, IndexShape shape, std::uint32_t /*peer*/)
      : words_(reinterpret_cast<Word*>(bytes)),
        ring_(2 * shape.capacity),
        safe_(static_cast<std::int64_t>(IndexValues * shape.capacity)),
        empty_(safe_ - 1) {}

  void reset(const Indices& items, std::uint64_t /*first_ticket*/) {
    for (std::int64_t ticket = 0; ticket < ring_; ++ticket) entry_at(ticket).store(safe_ | empty_);
    head().store(ring_);
    tail().store(ring_);
    threshold().store(-1);
    ShortBudget budget;
    for (const std::uint32_t item : items) push(item, budget);
  }

  Step push(std::uint32_t index, ShortBudget& budget) {
    while (budget.retry()) {
      const std::int64_t ticket = tail().fetch_add(1);
      std::int64_t entry = entry_at(ticket).load();
      while (cycle_in(entry) < cycle_of(ticket) && (entry & empty_) == empty_ &&
             ((entry & safe_) != 0 || head().load() <= ticket)) {
        if (!entry_at(ticket).compare_exchange(entry, cycle_of(ticket) | safe_ | index)) continue;
        threshold().store(ring_ / 2 * 3 - 1);
        return Step::done;
      }
    }
    return Step::blocked;
  }

  Step pop(std::uint32_t& index, ShortBudget& /*budget*/) {
    if (threshold().load() < 0) return Step::none;
    for (;;) {
      const std::int64_t ticket = head().fetch_add(1);
      std::int64_t entry = entry_at(ticket).load();
      while (cycle_in(entry) < cycle_of(ticket)) {
        const std::int64_t passed = (entry & empty_) == empty_
                                        ? cycle_of(ticket) | (entry & safe_) | empty_
                                        : entry & ~safe_;
        if (entry_at(ticket).compare_exchange(entry, passed)) break;
      }
      if (cycle_in(entry) == cycle_of(ticket)) {
        entry_at(ticket).fetch_or(empty_);
        index = static_cast<std::uint32_t>(entry & empty_);
        return Step::done;
      }
      const std::int64_t last = tail().load();
      if (last <= ticket) tail().replace(last, ticket + 1);
      if (threshold().fetch_sub(1) <= 0 || last <= ticket + 1) return Step::none;
    }
  }

 private:
  using Word = queues::Shared<std::int64_t, Hooked>;

  Word& head() { return words_[0]; }
  Word& tail() { return words_[1]; }
  Word& threshold() { return words_[2]; }
  Word& entry_at(std::int64_t ticket) { return words_[3 + ticket % ring_]; }
  std::int64_t cycle_of(std::int64_t ticket) { return ticket / ring_ * 2 * safe_; }
  std::int64_t cycle_in(std::int64_t entry) { return entry & ~(safe_ | empty_); }

  Word* words_;
  std::int64_t ring_;
  std::int64_t safe_;
  std::int64_t empty_;
};
using NarrowScq = ListedScq<1>;
using WideScq = ListedScq<2>;

// Whether `index` is lost if its pop is stopped somewhere while another item laps the ring.
template <class Queue>
bool lost_when_lapped(std::uint32_t index) {
  for (int steps = 0;; ++steps) {
    Rig<Queue> rig({4, 2}, {index, 0});
    Indices seen;
    const auto pop = [&] {
      if (const auto found = rig.pop(1)) seen.push_back(*found);
    };
    const auto lap = [&] {
      for (int ticket = 0; ticket < 100; ++ticket) rig.push(rig.pop().value());
    };
    if (!stop_after(steps, pop, lap)) return false;
    if (seen.size() + rig.drain().size() != 2) return true;
  }
}

TEST(ScqTraps, WithTooFewIndexBitsTheLastIndexLooksEmpty) {
  EXPECT_TRUE(lost_when_lapped<NarrowScq>(3));
  EXPECT_FALSE(lost_when_lapped<NarrowScq>(2));
  EXPECT_FALSE(lost_when_lapped<WideScq>(3));
  EXPECT_FALSE(lost_when_lapped<queues::Scq<Hooked>>(3));
}

// Whether a push stays hidden after all the other peers were stopped at one place in a pop of the
// empty queue. Each then lowers the threshold that the push has just raised.
template <class Queue>
bool hidden_by_late_pops(IndexShape shape) {
  for (int steps = 0;; ++steps) {
    Rig<Queue> rig(shape, {0});
    rig.pop();
    bool pushed = false;
    bool found = false;
    const std::function<void(std::uint32_t)> run_from = [&](std::uint32_t peer) {
      if (peer + 1 == shape.max_peers) {
        pushed = rig.push(0, peer) == Step::done;
      } else {
        stop_after(steps, [&] { found |= rig.pop(peer).has_value(); }, [&] { run_from(peer + 1); });
      }
    };
    run_from(0);
    if (!pushed) return false;
    if (!found && !rig.pop()) return true;
  }
}

TEST(ScqTraps, TheThresholdHidesAnItemWhenPeersOutnumberCapacity) {
  EXPECT_TRUE(hidden_by_late_pops<WideScq>({2, 64}));
  EXPECT_FALSE(hidden_by_late_pops<WideScq>({64, 64}));
  EXPECT_FALSE(hidden_by_late_pops<queues::Scq<Hooked>>({2, 64}));
}

}  // namespace
}  // namespace shmq::test
