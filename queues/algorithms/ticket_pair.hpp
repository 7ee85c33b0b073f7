// The read and write tickets of a ring in one word, as lockstep and packed keep them. One
// compare-and-swap both checks that the ring is not empty and takes a ticket.
#pragma once

#include <algorithm>
#include <cstdint>

#include "queues/algorithms/index_queue.hpp"

namespace shmq::queues {

struct Tickets {
  std::uint32_t read;
  std::uint32_t write;

  [[nodiscard]] std::uint32_t depth() const { return write - read; }
  bool operator==(const Tickets&) const = default;
};

enum class TicketKind : bool { read, write };

template <class Atomics>
class TicketPair {
 public:
  [[nodiscard]] Tickets load() const {
    const std::uint64_t word = word_.load();
    return {static_cast<std::uint32_t>(word >> 32), static_cast<std::uint32_t>(word)};
  }
  void store(Tickets tickets) { word_.store(pack(tickets)); }

  // Takes the next ticket of one kind, once `ready(tickets)` says that it can be used at once.
  // `taken` gets the pair as it was just before. The wait comes first because a ticket cannot be
  // handed back when a deadline passes.
  Step take(TicketKind kind, std::uint32_t capacity, Tickets& taken, auto ready,
            RetryBudgetLike auto& budget) {
    for (;;) {
      taken = load();
      if (kind == TicketKind::read && taken.depth() == 0) return Step::none;
      Tickets next = taken;
      ++(kind == TicketKind::read ? next.read : next.write);
      if (std::max(taken.depth(), next.depth()) > capacity) return Step::damaged;
      if (ready(taken)) {
        if (word_.replace(pack(taken), pack(next))) break;
      } else if (taken == load()) {
        if (!budget.wait()) return Step::blocked;
        continue;
      }
      if (!budget.retry()) return Step::blocked;
    }
    // The halves have 32 bits, so after a long pause the same word may belong to a later cycle.
    // The ticket is good all the same, but its turn has to be checked again.
    while (!ready(taken)) {
      if (!budget.wait()) {
        budget.ask_for_rebuild();
        return Step::blocked;
      }
    }
    return Step::done;
  }

 private:
  static std::uint64_t pack(Tickets tickets) {
    return std::uint64_t{tickets.read} << 32 | tickets.write;
  }

  Shared<std::uint64_t, Atomics> word_;
};

}  // namespace shmq::queues
