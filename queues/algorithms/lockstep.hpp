// lockstep: a ring with both tickets in one word, and two counts of finished reads and writes. A
// pop goes ahead when every write that has begun has finished, and a push likewise for reads. So
// the two sides take turns: it looks lock-free, and behaves like a lock.
//
// Source: the first queue of the post "A look at some bounded queues, part 2", 2011.
// Invariant: reads and writes are never under way together. A cell outside the tickets is vacant.
// Progress: blocking.
// A peer stopped with a ticket holds up the whole other side. A dead one does so until recovery,
//   and may leave a vacant cell among the full ones.
// Departures: tickets have 32 bits, not 16. A peer waits before it takes its ticket, not after, so
//   that it can give up at a deadline; turns are therefore not first come, first served. A pop
//   vacates its cell, which lets recovery tell a dead push's cell from a full one.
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
class Lockstep {
 public:
  static std::size_t bytes(IndexShape shape) {
    return sizeof(Header) + round_up(shape.capacity * sizeof(Word), kApart);
  }

  Lockstep(std::byte* bytes, IndexShape shape, std::uint32_t /*peer*/)
      : header_(reinterpret_cast<Header*>(bytes)),
        cells_(reinterpret_cast<Word*>(bytes + sizeof(Header))),
        capacity_(shape.capacity) {}

  void reset(std::span<const std::uint32_t> items, std::uint64_t first_ticket) {
    const auto read = static_cast<std::uint32_t>(first_ticket);
    const auto write = static_cast<std::uint32_t>(first_ticket + items.size());
    for (std::uint32_t place = 0; place < capacity_; ++place) {
      cell_at(read + place).store(place < items.size() ? items[place] : kVacant, relaxed);
    }
    header_->reads_done.store(read);
    header_->writes_done.store(write);
    header_->begun.store({read, write});
  }

  Step push(std::uint32_t index, RetryBudgetLike auto& budget) {
    const auto no_reads = [this](Tickets now) { return header_->reads_done.load() == now.read; };
    Tickets taken{};
    const Step step = header_->begun.take(TicketKind::write, capacity_, taken, no_reads, budget);
    if (step != Step::done) return step;
    // Relaxed: the count publishes it to the load of that count in pop().
    cell_at(taken.write).store(index, relaxed);
    header_->writes_done.fetch_add(1);
    return Step::done;
  }

  Step pop(std::uint32_t& index, RetryBudgetLike auto& budget) {
    const auto no_writes = [this](Tickets now) { return header_->writes_done.load() == now.write; };
    Tickets taken{};
    const Step step = header_->begun.take(TicketKind::read, capacity_, taken, no_writes, budget);
    if (step != Step::done) return step;
    index = cell_at(taken.read).load(relaxed);
    // Relaxed: the count publishes it to the load of that count in push().
    cell_at(taken.read).store(kVacant, relaxed);
    header_->reads_done.fetch_add(1);
    return Step::done;
  }

  void walk(std::vector<std::uint32_t>& out) const {
    const Tickets begun = header_->begun.load();
    for (std::uint32_t place = 0; place < std::min(begun.depth(), capacity_); ++place) {
      const std::uint32_t index = cell_at(begun.read + place).load();
      if (index != kVacant) out.push_back(index);
    }
  }

 private:
  using Word = Shared<std::uint32_t, Atomics>;

  static constexpr std::uint32_t kVacant = ~std::uint32_t{0};

  struct Header {
    alignas(kApart) TicketPair<Atomics> begun;
    alignas(kApart) Word reads_done;
    alignas(kApart) Word writes_done;
  };

  [[nodiscard]] Word& cell_at(std::uint32_t ticket) const {
    return cells_[ticket & (capacity_ - 1)];
  }

  Header* header_;
  Word* cells_;
  std::uint32_t capacity_;
};

}  // namespace shmq::queues
