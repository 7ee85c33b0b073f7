// scq: the scalable circular queue.
// Both ends take tickets by fetch-and-add, which never fails, in a ring of twice the entries
// needed. A pop that arrives before its push spoils the entry for that cycle, and both take new
// tickets. A threshold stops pops from spoiling entries for ever ahead of a push.
//
// Source: Ruslan Nikolaev, "A Scalable, Portable, and Memory-Efficient Lock-Free FIFO Queue", 2019.
// Invariant: an entry with an index is taken only by the pop whose ticket has the entry's cycle.
// Progress: lock-free.
// A stopped peer holds up nobody. A dead one may leave its index in an entry that no pop will
// visit, or the threshold not reset; recovery rebuilds the ring.
//
// Departures:
// - The threshold's bound assumes no more peers than entries, so the ring is sized for both.
// - A pop that finds its entry empty and tail no further than head says so without a ticket. An
//   idle poller therefore spoils nothing.
// - Consecutive tickets share cache lines. The paper's remap spreads them, which should help many
//   cores at one end, but it costs a stream a cache miss for every message.
#pragma once

#include <algorithm>
#include <bit>
#include <tuple>

#include "queues/algorithms/hot_path.hpp"
#include "queues/algorithms/index_queue.hpp"

namespace shmq::queues {

template <class Atomics>
class Scq {
 public:
  static std::size_t bytes(IndexShape shape) {
    return sizeof(Ends) + (ring_size(shape) * sizeof(Word));
  }

  Scq(std::byte* bytes, IndexShape shape, std::uint32_t /*peer*/)
      : ends_(reinterpret_cast<Ends*>(bytes)),
        entries_(reinterpret_cast<Word*>(bytes + sizeof(Ends))),
        size_(ring_size(shape)),
        mask_(size_ - 1),
        cycle_mask_(0 - (2 * size_)),
        full_threshold_(static_cast<std::int64_t>(size_ + (size_ / 2) - 1)) {}

  // All accesses are seq_cst, as in the paper's proof, but for hints and those made at rest.

  template <RetryBudgetLike RetryBudget>
  [[gnu::always_inline]] Step push(std::uint32_t index, RetryBudget& budget) {
    while (!fill(ends_->tail.fetch_add(1), index)) [[unlikely]] {
      if (!budget.retry()) return Step::blocked;
    }
    reset_threshold();
    return Step::done;
  }

  template <RetryBudgetLike RetryBudget>
  std::size_t push_all(std::span<const std::uint32_t> items, RetryBudget& budget) {
    std::size_t pushed = 0;
    do {
      // A spoiled ticket passes its item on to the next, which keeps the order.
      const std::size_t tickets = items.size() - pushed;
      const std::uint64_t first = ends_->tail.fetch_add(tickets);
      for (std::size_t i = 0; i < tickets; ++i) {
        if (fill(first + i, items[pushed])) ++pushed;
      }
    } while (pushed < items.size() && budget.retry());
    reset_threshold();
    return pushed;
  }

  template <RetryBudgetLike RetryBudget>
  [[gnu::always_inline]] Step pop(std::uint32_t& index, RetryBudget& budget) {
    if (ends_->threshold.load() < 0) return Step::none;
    // A glance reads nothing that a push is about to write, other than the entry.
    if (const std::uint64_t head = ends_->head.load();
        !is_filled_for(at(head).load(), head) &&
        (budget.is_glance() || !is_after(ends_->tail.load(), head))) {
      return Step::none;
    }
    do {
      const std::uint64_t ticket = ends_->head.fetch_add(1);
      if (take_or_spoil(ticket, index, budget)) [[likely]] {
        return Step::done;
      }
      const std::uint64_t tail = ends_->tail.load();
      const bool is_empty = !is_after(tail, ticket + 1);
      if (is_empty) catch_up(tail, ticket + 1, budget);
      if (ends_->threshold.fetch_sub(1) <= 0 || is_empty) return Step::none;
    } while (budget.retry());
    return Step::blocked;
  }

  // Claims by compare-and-swap, and only entries that it has seen filled. Tickets taken blindly
  // in bulk would run the threshold down past its bound.
  template <RetryBudgetLike RetryBudget>
  std::size_t pop_some(std::span<std::uint32_t> items, RetryBudget& /*budget*/) {
    const std::uint64_t head = ends_->head.load();
    std::size_t count = 0;
    for (; count < items.size(); ++count) {
      const std::uint64_t entry = at(head + count).load();
      if (!is_filled_for(entry, head + count)) break;
      items[count] = index_of(entry);
    }
    if (count == 0 || !ends_->head.replace(head, head + count)) return 0;
    for (std::size_t i = 0; i < count; i += kEntriesInALine) prefetch_to_write(&at(head + i));
    for (std::size_t i = 0; i < count; ++i) at(head + i).fetch_or(no_index());
    return count;
  }

  // Hints, so relaxed.
  void prepare_push() const { prefetch_to_write(&at(ends_->tail.load(relaxed))); }
  // Past any capacity if there is none.
  [[nodiscard]] std::uint32_t upcoming(std::uint32_t pops_ahead) const {
    return index_of(at(ends_->head.load(relaxed) + pops_ahead).load(relaxed));
  }

  void reset(std::span<const std::uint32_t> items, std::uint64_t first_ticket) {
    for (std::uint64_t i = 0; i < size_; ++i) {
      const std::uint64_t ticket = first_ticket + i;
      at(ticket).store(i < items.size() ? cycle_of(ticket) | safe_bit() | items[i]
                                        : cycle_of(ticket - size_) | safe_bit() | no_index(),
                       relaxed);
    }
    ends_->head.store(first_ticket, relaxed);
    ends_->tail.store(first_ticket + items.size(), relaxed);
    ends_->threshold.store(items.empty() ? -1 : full_threshold(), relaxed);
  }

  void walk(std::vector<std::uint32_t>& out) const {
    const std::uint64_t head = ends_->head.load(relaxed);
    // Pushes that skipped entries can be more than a cycle ahead of head.
    std::vector<std::tuple<std::int64_t, std::uint64_t, std::uint32_t>> later;
    for (std::uint64_t i = 0; i < size_; ++i) {
      const std::uint64_t entry = at(head + i).load(relaxed);
      if (index_of(entry) == no_index()) continue;
      const std::int64_t lead = cycles_ahead(entry, head + i);
      if (lead == 0) out.push_back(index_of(entry));
      if (lead > 0) later.emplace_back(lead, i, index_of(entry));
    }
    std::sort(later.begin(), later.end());
    for (const auto& [lead, place, index] : later) out.push_back(index);
  }

 private:
  // An entry, from the low bits up: an index in log2(size) bits, all ones for none; the safe bit;
  // the cycle.
  using Word = Shared<std::uint64_t, Atomics>;

  static constexpr std::uint64_t kEntriesInALine = kCacheLine / sizeof(Word);
  static constexpr std::uint64_t kEntriesAhead = 2 * kEntriesInALine;

  struct Ends {
    alignas(kApart) Word head;
    alignas(kApart) Word tail;
    alignas(kApart) Shared<std::int64_t, Atomics> threshold;
  };

  static std::uint64_t ring_size(IndexShape shape) {
    return 2 * std::uint64_t{std::bit_ceil(std::max(shape.capacity, shape.max_peers))};
  }
  static bool is_after(std::uint64_t a, std::uint64_t b) {
    return static_cast<std::int64_t>(a - b) > 0;
  }

  [[nodiscard]] Word& at(std::uint64_t ticket) const { return entries_[ticket & mask_]; }
  [[nodiscard]] std::uint32_t no_index() const { return static_cast<std::uint32_t>(mask_); }
  [[nodiscard]] std::uint64_t safe_bit() const { return size_; }
  [[nodiscard]] std::uint64_t cycle_of(std::uint64_t ticket) const {
    return ticket << 1 & cycle_mask_;
  }
  [[nodiscard]] std::uint32_t index_of(std::uint64_t entry) const {
    return static_cast<std::uint32_t>(entry) & no_index();
  }
  // Only the sign and the order of the result mean anything.
  [[nodiscard]] std::int64_t cycles_ahead(std::uint64_t entry, std::uint64_t ticket) const {
    return static_cast<std::int64_t>((entry & cycle_mask_) - cycle_of(ticket));
  }
  [[nodiscard]] bool is_filled_for(std::uint64_t entry, std::uint64_t ticket) const {
    return cycles_ahead(entry, ticket) == 0 && index_of(entry) != no_index();
  }
  [[nodiscard]] std::int64_t full_threshold() const { return full_threshold_; }

  [[gnu::always_inline]] bool fill(std::uint64_t ticket, std::uint32_t index) {
    Word& word = at(ticket);
    prefetch_to_write(&word + kEntriesAhead);
    // The likeliest value, so that the first touch of the cache line is the write: the last cycle,
    // the safe bit and no index are all one less than this cycle.
    std::uint64_t entry = cycle_of(ticket) - 1;
    while (!word.compare_exchange(entry, cycle_of(ticket) | safe_bit() | index)) [[unlikely]] {
      const bool is_open = cycles_ahead(entry, ticket) < 0 && index_of(entry) == no_index();
      // An unsafe entry may have been passed by the pop for this ticket.
      if (!is_open || ((entry & safe_bit()) == 0 && is_after(ends_->head.load(), ticket))) {
        return false;
      }
    }
    return true;
  }

  [[gnu::always_inline]] void reset_threshold() {
    if (ends_->threshold.load() != full_threshold()) ends_->threshold.store(full_threshold());
  }

  template <class RetryBudget>
  [[gnu::always_inline]] bool take_or_spoil(std::uint64_t ticket, std::uint32_t& index,
                                            RetryBudget& budget) {
    Word& word = at(ticket);
    prefetch_to_write(&word + kEntriesAhead);
    std::uint64_t entry = word.load();
    for (;;) {
      const std::int64_t lead = cycles_ahead(entry, ticket);
      if (lead == 0) [[likely]] {
        index = index_of(entry);
        // OR, because a later pop may be clearing the safe bit.
        word.fetch_or(no_index());
        return true;
      }
      const std::uint64_t spoiled = index_of(entry) == no_index()
                                        ? cycle_of(ticket) | (entry & safe_bit()) | no_index()
                                        : entry & ~safe_bit();
      if (lead > 0 || word.compare_exchange(entry, spoiled)) return false;
      if (!budget.retry()) {
        budget.ask_for_rebuild();
        return false;
      }
    }
  }

  // Saves pushes from taking tickets that pops have passed.
  template <class RetryBudget>
  void catch_up(std::uint64_t tail, std::uint64_t head, RetryBudget& budget) {
    while (is_after(head, tail) && !ends_->tail.compare_exchange(tail, head) && budget.retry()) {
      head = ends_->head.load();
    }
  }

  Ends* ends_;
  Word* entries_;
  std::uint64_t size_;
  // Every call needs these, and each atomic would have them worked out again.
  std::uint64_t mask_;
  std::uint64_t cycle_mask_;
  std::int64_t full_threshold_;  // 3n - 1
};

}  // namespace shmq::queues
