// What an algorithm supplies to the indexed engine: a queue of slot numbers, as a view over bytes.
//
// An index queue Q<Atomics>:
//   - holds each number below `capacity` at most once, so it is never asked to overflow;
//   - trusts nothing in its bytes: it masks or checks every index before using it as an address,
//     and asks its RetryBudget in every loop, so that damage cannot make it crash or hang;
//   - leaves death to recovery, which calls walk() and then reset() while no peer is in a call;
//   - makes a push visible by a seq_cst write, and finds itself empty by seq_cst reads. That
//     carries the payload over, and it is the fence that keeps a wake-up from being lost.
#pragma once

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "queues/format/atomics.hpp"

namespace shmq::queues {

// The result of one attempt at an operation.
enum class Step : std::uint8_t {
  done,
  none,     // empty, or full
  blocked,  // the budget ran out, and the operation has had no effect
  damaged,  // the bytes make no sense
  // Only the log gives these two, and its peer turns them into one of the above, or an error.
  locked,  // another call has the lock for now
  owned,   // another handle has that end to itself
};

struct IndexShape {
  std::uint32_t capacity;  // a power of two
  std::uint32_t max_peers;
};

// Bounds the loops of one attempt. When either call gives false, return Step::blocked.
template <class P>
concept RetryBudgetLike = requires(P budget) {
  // Before another round of a lock-free loop. False only after absurdly many.
  { budget.retry() } -> std::same_as<bool>;
  // Before looking again at something that only another peer can change. It pauses or yields.
  // False once the gate has closed, or after some milliseconds: that peer is dead or stopped.
  { budget.wait() } -> std::same_as<bool>;
  // Whether the caller will try again, so that a wrong "none" does no harm.
  { budget.is_glance() } -> std::same_as<bool>;
  // Before giving up with a ticket that cannot be handed back: the queue gets rebuilt.
  budget.ask_for_rebuild();
};

template <class Q, class RetryBudget>
concept IndexQueue =
    // `bytes` is aligned to kApart; `peer` is below max_peers and unique among running views.
    std::constructible_from<Q, std::byte* /*bytes*/, IndexShape, std::uint32_t /*peer*/> &&
    requires(Q queue, std::uint32_t index, RetryBudget& budget,
             std::span<const std::uint32_t> items, std::uint64_t first_ticket,
             std::vector<std::uint32_t>& out) {
      { Q::bytes(IndexShape{}) } -> std::same_as<std::size_t>;
      // At rest, from any bytes: now holds exactly `items`. Counters and tags start from
      // `first_ticket`, cut to their width, which lets tests begin just before a wrap.
      queue.reset(items, first_ticket);
      // Never Step::none.
      { queue.push(index, budget) } -> std::same_as<Step>;
      { queue.pop(index, budget) } -> std::same_as<Step>;
      // At rest, perhaps after deaths in mid-call: appends, in order, what no pop has begun to
      // claim. It must not miss the item of a push that returned. It may include the item of one
      // that did not, and garbage if the bytes are damaged, but it ends.
      queue.walk(out);
    };

// Optional: a batch for one ticket operation. Each returns how many it moved, from the front.
// pop_some() is also cheap to poll, because it may find nothing where pop() would find an item.
template <class Q, class RetryBudget>
concept BatchingIndexQueue =
    requires(Q queue, std::span<std::uint32_t> items, RetryBudget& budget) {
      { queue.push_all(items, budget) } -> std::same_as<std::size_t>;
      { queue.pop_some(items, budget) } -> std::same_as<std::size_t>;
    };

}  // namespace shmq::queues
