// ncq: a ring whose entries hold an index and the cycle in which it was written. A push swaps its
// index into the entry at tail, then moves tail; a pop reads the entry at head, then moves head.
// Every peer competes for the same entry, which is what scq's tickets avoid.
//
// Source: the naive circular queue of Nikolaev, "A Scalable, Portable, and Memory-Efficient
//   Lock-Free FIFO Queue", DISC 2019.
// Invariant: entries are written in ticket order, and tail lags the first unwritten one by one at
//   most. There are only `capacity` indices, so the entry that a push overwrites has been popped.
// Progress: lock-free.
// A stopped peer holds up nobody. A dead one leaves a whole ring, and takes at most one index.
// Departures: neighbouring tickets use neighbouring entries, without the paper's cache remap.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "queues/algorithms/index_queue.hpp"

namespace shmq::queues {

template <class Atomics>
class Ncq {
 public:
  static std::size_t bytes(IndexShape shape) {
    return sizeof(Header) + round_up(shape.capacity * sizeof(Word), kApart);
  }

  Ncq(std::byte* bytes, IndexShape shape, std::uint32_t /*peer*/)
      : header_(reinterpret_cast<Header*>(bytes)),
        entries_(reinterpret_cast<Word*>(bytes + sizeof(Header))),
        size_(shape.capacity) {}

  void reset(std::span<const std::uint32_t> items, std::uint64_t first_ticket) {
    for (std::uint64_t place = 0; place < size_; ++place) {
      const std::uint64_t ticket = first_ticket + place;
      entry_at(ticket).store(
          place < items.size() ? cycle(ticket) | items[place] : cycle_before(ticket), relaxed);
    }
    header_->head.store(first_ticket);
    header_->tail.store(first_ticket + items.size());
  }

  Step push(std::uint32_t index, RetryBudgetLike auto& budget) {
    do {
      const std::uint64_t tail = header_->tail.load();
      const std::uint64_t entry = entry_at(tail).load();
      if (cycle(entry) == cycle(tail)) {
        header_->tail.replace(tail, tail + 1);
      } else if (cycle(entry) != cycle_before(tail)) {
        if (tail == header_->tail.load()) return Step::damaged;
      } else if (entry_at(tail).replace(entry, cycle(tail) | index)) {
        header_->tail.replace(tail, tail + 1);
        return Step::done;
      }
    } while (budget.retry());
    return Step::blocked;
  }

  Step pop(std::uint32_t& index, RetryBudgetLike auto& budget) {
    do {
      const std::uint64_t head = header_->head.load();
      const std::uint64_t entry = entry_at(head).load();
      if (cycle(entry) == cycle_before(head)) return Step::none;
      if (cycle(entry) != cycle(head)) {
        if (head == header_->head.load()) return Step::damaged;
      } else if (header_->head.replace(head, head + 1)) {
        index = low_bits(entry);
        return Step::done;
      }
    } while (budget.retry());
    return Step::blocked;
  }

  void walk(std::vector<std::uint32_t>& out) const {
    const std::uint64_t head = header_->head.load();
    for (std::uint64_t ticket = head; ticket != head + size_; ++ticket) {
      const std::uint64_t entry = entry_at(ticket).load();
      if (cycle(entry) != cycle(ticket)) return;
      out.push_back(low_bits(entry));
    }
  }

 private:
  using Word = Shared<std::uint64_t, Atomics>;

  struct Header {
    alignas(kApart) Word head;
    alignas(kApart) Word tail;
  };

  // Tickets and entries both keep the cycle in their high bits, above a place or an index.
  [[nodiscard]] std::uint64_t cycle(std::uint64_t word) const { return word & ~(size_ - 1); }
  [[nodiscard]] std::uint64_t cycle_before(std::uint64_t word) const { return cycle(word) - size_; }
  [[nodiscard]] std::uint32_t low_bits(std::uint64_t word) const {
    return static_cast<std::uint32_t>(word & (size_ - 1));
  }
  [[nodiscard]] Word& entry_at(std::uint64_t ticket) const { return entries_[low_bits(ticket)]; }

  Header* header_;
  Word* entries_;
  std::uint64_t size_;
};

}  // namespace shmq::queues
