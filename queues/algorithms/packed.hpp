// packed: a ring with both tickets in one word, and a stamp in each cell that says whose turn it
// is. A peer waits only for the one peer before it in its own cell, so pushes and pops overlap.
// All of them still compete for the one word.
//
// Source: the second queue of the post "A look at some bounded queues, part 2", 2011.
// Invariant: a cell's stamp goes vacant(t), full(t), vacant(t + capacity), and only the holder of
//   ticket t moves it on.
// Progress: blocking.
// A push stopped with a ticket holds up the pops once they reach its cell; a pop, the pushes when
//   the ring comes round. A dead peer does so until recovery.
// Departures: tickets have 32 bits, not 16. A peer waits for its cell before it takes the ticket,
//   not after, so that it can give up at a deadline; nobody therefore overtakes a waiting peer.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "queues/algorithms/index_queue.hpp"
#include "queues/algorithms/ticket_pair.hpp"

namespace shmq::queues {

template <class Atomics>
class Packed {
 public:
  static std::size_t bytes(IndexShape shape) {
    return kApart + round_up(shape.capacity * sizeof(Cell), kApart);
  }

  Packed(std::byte* bytes, IndexShape shape, std::uint32_t /*peer*/)
      : tickets_(reinterpret_cast<TicketPair<Atomics>*>(bytes)),
        cells_(reinterpret_cast<Cell*>(bytes + kApart)),
        capacity_(shape.capacity) {}

  void reset(std::span<const std::uint32_t> items, std::uint64_t first_ticket) {
    const auto first = static_cast<std::uint32_t>(first_ticket);
    for (std::uint32_t place = 0; place < capacity_; ++place) {
      const std::uint32_t ticket = first + place;
      const bool used = place < items.size();
      cell_at(ticket).index.store(used ? items[place] : 0, relaxed);
      cell_at(ticket).stamp.store(used ? full(ticket) : vacant(ticket), relaxed);
    }
    tickets_->store({first, static_cast<std::uint32_t>(first + items.size())});
  }

  Step push(std::uint32_t index, RetryBudgetLike auto& budget) {
    const auto is_vacant = [this](Tickets now) { return stamp(now.write) == vacant(now.write); };
    Tickets taken{};
    const Step step = tickets_->take(TicketKind::write, capacity_, taken, is_vacant, budget);
    if (step != Step::done) return step;
    Cell& cell = cell_at(taken.write);
    cell.index.store(index, relaxed);
    // Release: pairs with stamp() in pop(). The ticket was the write that ended "empty".
    cell.stamp.store(full(taken.write), release);
    return Step::done;
  }

  Step pop(std::uint32_t& index, RetryBudgetLike auto& budget) {
    const auto is_full = [this](Tickets now) { return stamp(now.read) == full(now.read); };
    Tickets taken{};
    const Step step = tickets_->take(TicketKind::read, capacity_, taken, is_full, budget);
    if (step != Step::done) return step;
    Cell& cell = cell_at(taken.read);
    index = cell.index.load(relaxed);
    // Release: pairs with stamp() in push(), which then overwrites the index.
    cell.stamp.store(vacant(taken.read + capacity_), release);
    return Step::done;
  }

  void walk(std::vector<std::uint32_t>& out) const {
    const Tickets now = tickets_->load();
    for (std::uint32_t place = 0; place < std::min(now.depth(), capacity_); ++place) {
      const std::uint32_t ticket = now.read + place;
      if (stamp(ticket) == full(ticket)) out.push_back(cell_at(ticket).index.load(relaxed));
    }
  }

 private:
  struct Cell {
    Shared<std::uint32_t, Atomics> stamp;
    Shared<std::uint32_t, Atomics> index;
  };
  static_assert(sizeof(Cell) == 8);

  static std::uint32_t vacant(std::uint32_t ticket) { return 2 * ticket; }
  static std::uint32_t full(std::uint32_t ticket) { return 2 * ticket + 1; }

  [[nodiscard]] Cell& cell_at(std::uint32_t ticket) const {
    return cells_[ticket & (capacity_ - 1)];
  }
  [[nodiscard]] std::uint32_t stamp(std::uint32_t ticket) const {
    return cell_at(ticket).stamp.load(acquire);
  }

  TicketPair<Atomics>* tickets_;
  Cell* cells_;
  std::uint32_t capacity_;
};

}  // namespace shmq::queues
