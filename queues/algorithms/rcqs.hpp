// rcqs: fetch-and-add assigns each operation a cell of a ring, and one compare-and-swap there
// changes state and value together. Cells have no cycle numbers, so operations that are a lap
// apart may meet in one cell and finish in either order.
//
// Source: Kappes and Anastasiadis, "A Lock-free Relaxed Concurrent Queue for Fast Work
//   Distribution", PPoPP 2021.
// Invariant: pop tickets never outnumber finished pushes, and push tickets lead pop tickets by
//   `capacity` at most. So whoever waits at a cell has a partner with a ticket for that cell.
// Order: relaxed. Each item is popped once, and in order as long as no calls overlap. "Empty"
//   means that there is a pop, finished or under way, for every push that has finished.
// Progress: blocking. The source says lock-free, but does not count waiting for a partner.
// A peer stopped or dead with a ticket holds up its partner. The partner gives up its own ticket
//   and asks for a rebuild. Until then one item is out of reach for each pop that gave up.
// Departures: a ticket cannot be handed back, yet a pop must honour its timeout. So it first claims
//   one from a count of finished pushes, which is one more contended word than the source has.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "queues/algorithms/index_queue.hpp"

namespace shmq::queues {

template <class Atomics>
class Rcqs {
 public:
  static std::size_t bytes(IndexShape shape) {
    return sizeof(Header) + round_up(shape.capacity * sizeof(Cell), kApart);
  }

  Rcqs(std::byte* bytes, IndexShape shape, std::uint32_t /*peer*/)
      : header_(reinterpret_cast<Header*>(bytes)),
        cells_(reinterpret_cast<Cell*>(bytes + sizeof(Header))),
        capacity_(shape.capacity) {}

  void reset(std::span<const std::uint32_t> items, std::uint64_t first_ticket) {
    for (std::uint32_t place = 0; place < capacity_; ++place) {
      cell_at(first_ticket + place)
          .store(place < items.size() ? occupied(items[place]) : kFree, relaxed);
    }
    header_->head.store(first_ticket);
    header_->tail.store(first_ticket + items.size());
    header_->unclaimed.store(items.size());
  }

  Step push(std::uint32_t index, RetryBudgetLike auto& budget) {
    Cell& cell = cell_at(header_->tail.fetch_add(1));
    while (!cell.replace(kFree, occupied(index))) {
      if (!budget.wait()) return abandon_ticket(budget);
    }
    header_->unclaimed.fetch_add(1);
    return Step::done;
  }

  Step pop(std::uint32_t& index, RetryBudgetLike auto& budget) {
    if (const Step step = claim(budget); step != Step::done) return step;
    Cell& cell = cell_at(header_->head.fetch_add(1));
    for (;;) {
      const std::uint32_t found = cell.load();
      if (found != kFree && cell.replace(found, kFree)) {
        index = index_in(found);
        return Step::done;
      }
      if (!(found == kFree ? budget.wait() : budget.retry())) return abandon_ticket(budget);
    }
  }

  void walk(std::vector<std::uint32_t>& out) const {
    const std::uint64_t head = header_->head.load();
    for (std::uint32_t place = 0; place < capacity_; ++place) {
      const std::uint32_t found = cell_at(head + place).load();
      if (found != kFree) out.push_back(index_in(found));
    }
  }

 private:
  using Cell = Shared<std::uint32_t, Atomics>;

  struct Header {
    alignas(kApart) Shared<std::uint64_t, Atomics> head;
    alignas(kApart) Shared<std::uint64_t, Atomics> tail;
    alignas(kApart) Shared<std::uint64_t, Atomics> unclaimed;
  };

  static constexpr std::uint32_t kFree = 0;
  static std::uint32_t occupied(std::uint32_t index) { return index << 1 | 1; }
  static std::uint32_t index_in(std::uint32_t cell) { return cell >> 1; }

  static Step abandon_ticket(RetryBudgetLike auto& budget) {
    budget.ask_for_rebuild();
    return Step::blocked;
  }

  // Not a fetch-and-add: a count that dipped below zero would hide a push from other pops.
  Step claim(RetryBudgetLike auto& budget) {
    std::uint64_t unclaimed = header_->unclaimed.load();
    do {
      if (unclaimed == 0) return Step::none;
      if (unclaimed > capacity_) return Step::damaged;
      if (header_->unclaimed.compare_exchange(unclaimed, unclaimed - 1)) return Step::done;
    } while (budget.retry());
    return Step::blocked;
  }

  [[nodiscard]] Cell& cell_at(std::uint64_t ticket) const {
    return cells_[ticket & (capacity_ - 1)];
  }

  Header* header_;
  Cell* cells_;
  std::uint32_t capacity_;
};

}  // namespace shmq::queues
