// A linked stack whose top moves by compare-and-swap. A peer that loses that race backs off to a
// side array, where a push can hand its item straight to a pop. The two cancel out, and neither
// touches the top again.
//
// Source: Treiber, "Systems Programming: Coping with Parallelism", 1986; Hendler, Shavit and
//   Yerushalmi, "A Scalable Lock-free Stack Algorithm", SPAA 2004.
// Invariant: an item is on the stack, on offer in one exchange cell, or with one peer. An exchange
//   counts as the push and then the pop, at the instant when the offer is taken.
// Progress: lock-free. The back-off is a fixed number of looks.
// A stopped peer holds up nobody. A dead one takes its item with it, or leaves it on offer.
// Departures: a tag guards the top, as nodes are reused at once. Only pushes make offers, so that
//   an exchange is one word and needs no record for each peer.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "queues/algorithms/index_queue.hpp"
#include "queues/algorithms/tagged_link.hpp"

namespace shmq::queues {

enum class Elimination : bool { off, on };

// It has the calls of an index queue, but is last in, first out, and takes any capacity.
template <class Atomics>
class TreiberStack {
 public:
  static std::size_t bytes(IndexShape shape) {
    return round_up(sizeof(Header) + (std::size_t{shape.capacity} + 1) * sizeof(Below), kApart);
  }

  TreiberStack(std::byte* bytes, IndexShape shape, std::uint32_t peer,
               Elimination elimination = Elimination::on)
      : header_(reinterpret_cast<Header*>(bytes)),
        below_(reinterpret_cast<Below*>(bytes + sizeof(Header))),
        links_(shape.capacity),
        cells_in_use_(std::clamp(shape.max_peers / 2, 1U, kCells)),
        peer_(peer),
        elimination_(elimination) {}

  // The first of `items` ends on top.
  template <class Items>
  void reset(const Items& items, std::uint64_t first_ticket) {
    std::uint32_t top = kNoNode;
    for (auto left = items.size(); left > 0; --left) {
      const std::uint32_t node = items[left - 1] + 1;
      below_[node].store(top, relaxed);
      top = node;
    }
    for (Cell& cell : header_->cells) {
      cell.offer.store(links_.make(kNoNode, first_ticket).word, relaxed);
    }
    header_->top.store(links_.make(top, first_ticket).word);
  }

  Step push(std::uint32_t index, RetryBudgetLike auto& budget) {
    if (index >= links_.last_node()) return Step::damaged;
    const std::uint32_t node = index + 1;
    for (std::uint32_t round = 0;; ++round) {
      const Link top = links_.load(header_->top);
      // Relaxed: the swing publishes it to the load of the top in pop().
      below_[node].store(top.node, relaxed);
      if (links_.swing(header_->top, top, node)) return Step::done;
      if (elimination_ == Elimination::on && hand_over(node, cell_for(round))) return Step::done;
      if (!budget.retry()) return Step::blocked;
    }
  }

  Step pop(std::uint32_t& index, RetryBudgetLike auto& budget) {
    for (std::uint32_t round = 0;; ++round) {
      const Link top = links_.load(header_->top);
      if (top.null()) return Step::none;
      std::uint32_t node = top.node;
      if (!links_.swing(header_->top, top, below(node))) {
        node = elimination_ == Elimination::on ? take_offer(cell_for(round)) : kNoNode;
      }
      if (node != kNoNode) {
        index = node - 1;
        return Step::done;
      }
      if (!budget.retry()) return Step::blocked;
    }
  }

  void walk(std::vector<std::uint32_t>& out) const {
    std::uint32_t node = links_.load(header_->top).node;
    for (std::uint32_t left = links_.last_node(); left > 0 && node != kNoNode; --left) {
      out.push_back(node - 1);
      node = below(node);
    }
  }

 private:
  using Word = Shared<std::uint64_t, Atomics>;
  using Below = Shared<std::uint32_t, Atomics>;

  static constexpr std::uint32_t kCells = 4;  // part of the format
  static constexpr int kLooks = 8;

  struct alignas(kApart) Cell {
    Word offer;
  };
  struct Header {
    alignas(kApart) Word top;
    Cell cells[kCells];
  };
  static_assert(sizeof(Header) == (1 + kCells) * kApart);

  static void pause() {
#if defined(__x86_64__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    asm volatile("yield");
#endif
  }

  [[nodiscard]] std::uint32_t below(std::uint32_t node) const {
    return links_.checked(below_[node].load(relaxed));
  }

  // Neighbouring peers start at the same cell, and each moves on when nobody came.
  Word& cell_for(std::uint32_t round) {
    return header_->cells[(peer_ / 2 + round) % cells_in_use_].offer;
  }

  bool hand_over(std::uint32_t node, Word& cell) {
    const Link vacant = links_.load(cell);
    if (!vacant.null() || !links_.swing(cell, vacant, node)) return false;
    const Link offer = links_.after(vacant, node);
    for (int look = 0; look < kLooks && links_.load(cell) == offer; ++look) pause();
    return !links_.swing(cell, offer, kNoNode);
  }

  std::uint32_t take_offer(Word& cell) {
    for (int look = 0; look < kLooks; ++look) {
      const Link offer = links_.load(cell);
      if (!offer.null() && links_.swing(cell, offer, kNoNode)) return offer.node;
      pause();
    }
    return kNoNode;
  }

  Header* header_;
  Below* below_;
  LinkFormat links_;
  std::uint32_t cells_in_use_;
  std::uint32_t peer_;
  Elimination elimination_;
};

}  // namespace shmq::queues
