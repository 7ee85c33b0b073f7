// The engine for queues of slot numbers: a sender moves a slot from the free queue (fq) to the
// allocated queue (aq), and a receiver moves it back. A slot that a peer owns is in neither, so a
// loan or a held message is in nobody's way.
//
// Slot headers are stored with release so that a peer killed between two stores has made the first.
// Their readers synchronize through the index queues or the gate, and so load them relaxed.
#pragma once

#include <array>

#include "queues/algorithms/hot_path.hpp"
#include "queues/engines/engine.hpp"

namespace shmq::queues {

// Where the slots belong, by their headers.
struct Sorting {
  std::vector<std::uint32_t> waiting;  // next first
  std::vector<std::uint32_t> vacant;
  std::uint64_t held = 0;
};

// Takes back the slots of the dead, and changes headers to match. `queued` is what aq has.
Sorting sort_slots(const EngineView& view, const Survivors& survivors,
                   std::vector<std::uint32_t> queued);

// Drops repeats, and numbers that are no slot's.
std::vector<std::uint32_t> distinct_slots(std::span<const std::uint32_t> numbers,
                                          std::uint32_t slot_count);

template <template <class> class Algorithm>
class IndexedEngine final : public Engine {
  using Queue = Algorithm<HardwareAtomics>;
  static_assert(IndexQueue<Queue, RetryBudget>);
  static constexpr bool kBatches = BatchingIndexQueue<Queue, RetryBudget>;

 public:
  static constexpr bool kInPlace = false;
  static std::uint64_t slot_count(IndexShape shape) { return shape.capacity; }
  static std::uint64_t bytes(IndexShape shape) { return 2 * queue_bytes(shape); }

  explicit IndexedEngine(const EngineView& view)
      : view_(view),
        self_(view.peers[view.peer]),
        fq_(view.area, view.shape, view.peer),
        aq_(view.area + queue_bytes(view.shape), view.shape, view.peer) {}

  [[gnu::flatten]] Step send(const void* data, std::size_t size, RetryBudget& budget) override {
    std::uint32_t slot = 0;
    if (const Step step = pop_free(slot, budget); step != Step::done) return step;
    copy_message(view_.slots.payload(slot), data, size);
    mark_ready(slot, size, 0);
    const Step step = aq_.push(slot, budget);
    if (step != Step::done) [[unlikely]] {
      leave_to_rebuild(slot, budget);
    }
    return step;
  }

  [[gnu::flatten]] Step send_run(std::span<const iovec> run, std::size_t& count,
                                 RetryBudget& budget) override {
    std::array<std::uint32_t, kLongestRun> slots;
    std::size_t taken = 0;
    const Step step = pop_run(fq_, {slots.data(), run.size()}, taken, budget);
    if (step != Step::done) return step;
    for (std::size_t i = 0; i < taken; ++i) prefetch_for_sender(view_.slots, slots[i]);
    for (std::size_t i = 0; i < taken; ++i) {
      copy_message(view_.slots.payload(slots[i]), run[i].iov_base, run[i].iov_len);
      mark_ready(slots[i], run[i].iov_len, i);
    }
    count = push_run(aq_, {slots.data(), taken}, budget);
    for (std::size_t i = count; i < taken; ++i) leave_to_rebuild(slots[i], budget);
    return count != 0 ? Step::done : Step::blocked;
  }

  [[gnu::flatten]] Step reserve(Claim& loan, RetryBudget& budget) override {
    if (const Step step = pop_free(loan.slot, budget); step != Step::done) return step;
    loan.state = State(Kind::loan, view_.peer, ++claims_);
    view_.slots[loan.slot].set(loan.state, release);
    return Step::done;
  }

  [[gnu::flatten]] Step commit(Claim loan, std::size_t size, RetryBudget& budget) override {
    mark_ready(loan.slot, size, 0);
    const Step step = aq_.push(loan.slot, budget);
    if (step != Step::done) [[unlikely]] {
      view_.slots[loan.slot].set(loan.state, release);
    }
    return step;
  }

  [[gnu::flatten]] Step receive(void* buffer, Delivery& delivery, RetryBudget& budget) override {
    std::uint32_t slot = 0;
    if (const Step step = pop_ready(slot, budget); step != Step::done) return step;
    if (!deliver(view_.slots, {slot}, delivery)) return Step::damaged;
    copy_message(buffer, view_.slots.payload(slot), delivery.size);
    free_one({slot}, budget);
    return Step::done;
  }

  [[gnu::flatten]] Step acquire_one(Delivery& delivery, RetryBudget& budget) override {
    std::uint32_t slot = 0;
    if (const Step step = pop_ready(slot, budget); step != Step::done) return step;
    return hold(slot, delivery, budget) ? Step::done : Step::damaged;
  }

  [[gnu::flatten]] Step acquire_run(std::span<Delivery> run, std::size_t& count,
                                    RetryBudget& budget) override {
    std::array<std::uint32_t, kLongestRun> slots;
    std::size_t taken = 0;
    const Step step = pop_run(aq_, {slots.data(), run.size()}, taken, budget);
    if (step != Step::done) return step;
    for (std::size_t i = 0; i < taken; ++i) prefetch_for_receiver(view_.slots, slots[i]);
    count = 0;
    for (std::size_t i = 0; i < taken; ++i) {
      if (hold(slots[i], run[count], budget)) ++count;
    }
    return count != 0 ? Step::done : Step::damaged;
  }

  [[gnu::flatten]] void free_one(Claim claim, RetryBudget& budget) override {
    view_.slots[claim.slot].set(kFree, release);
    if (fq_.push(claim.slot, budget) != Step::done) budget.ask_for_rebuild();
  }

  [[gnu::flatten]] void free_run(std::span<const Claim> claims, RetryBudget& budget) override {
    std::array<std::uint32_t, kLongestRun> slots;
    for (std::size_t i = 0; i < claims.size(); ++i) {
      slots[i] = claims[i].slot;
      view_.slots[slots[i]].set(kFree, release);
    }
    if (push_run(fq_, {slots.data(), claims.size()}, budget) != claims.size()) {
      budget.ask_for_rebuild();
    }
  }

  void requeue(Claim message, RetryBudget& budget) override {
    abandon(message, Kind::returned);
    if (aq_.push(message.slot, budget) != Step::done) budget.ask_for_rebuild();
  }

  void abandon(Claim claim, Kind kind) override {
    view_.slots[claim.slot].set(claim.state.as(kind), release);
  }

  void format(std::uint64_t first_ticket) override {
    first_ticket_ = first_ticket;
    reset(sort_slots(view_, {}, {}));
  }

  std::uint64_t rebuild(const Survivors& survivors, Plan& plan) override {
    if (plan.is_saved()) {
      aq_.reset(distinct_slots(plan.load(), view_.slots.count()), first_ticket_);
      plan.discard();
    }
    const Sorting sorting = sort_slots(view_, survivors, waiting());
    plan.save(sorting.waiting);
    reset(sorting);
    plan.discard();
    return sorting.waiting.size() + sorting.held;
  }

  std::vector<std::uint32_t> waiting() override { return walk(aq_); }
  std::vector<std::uint32_t> vacant() override { return walk(fq_); }

 private:
  static constexpr State kFree{Kind::free, 0, 0};
  // How many pops ahead to start fetching a slot: enough to cover a miss to another core.
  static constexpr std::uint32_t kLookAhead = 4;
  static constexpr bool kLooksAhead = requires(Queue queue) { queue.upcoming(kLookAhead); };

  static std::uint64_t queue_bytes(IndexShape shape) {
    return round_up(Queue::bytes(shape), kApart);
  }

  [[gnu::always_inline]] Step pop(Queue& queue, std::uint32_t& slot, RetryBudget& budget) {
    if constexpr (requires { queue.looks_empty(); }) {
      if (budget.is_glance() && queue.looks_empty()) return Step::none;
    }
    const Step step = queue.pop(slot, budget);
    return step == Step::done && slot >= view_.slots.count() ? Step::damaged : step;
  }

  [[gnu::always_inline]] Step pop_free(std::uint32_t& slot, RetryBudget& budget) {
    // An atomic write waits for every miss before it, so all the lines are asked for first.
    if constexpr (kLooksAhead) aq_.prepare_push();
    const Step step = pop(fq_, slot, budget);
    if (step != Step::done) return step;
    prefetch_for_sender(view_.slots, slot);
    if constexpr (kLooksAhead) {
      if (const std::uint32_t next = fq_.upcoming(kLookAhead); next < view_.slots.count()) {
        prefetch_for_sender(view_.slots, next);
      }
    }
    return step;
  }

  [[gnu::always_inline]] Step pop_ready(std::uint32_t& slot, RetryBudget& budget) {
    const Step step = pop(aq_, slot, budget);
    if (step != Step::done) {
      // So that the message travels beside its index, and not after it.
      prefetch_to_read(&view_.slots[next_ready_]);
      prefetch_to_read(view_.slots.payload(next_ready_));
      return step;
    }
    next_ready_ = (slot + 1) & (view_.slots.count() - 1);
    prefetch_for_receiver(view_.slots, slot);
    if constexpr (kLooksAhead) {
      if (const std::uint32_t next = aq_.upcoming(kLookAhead); next < view_.slots.count()) {
        prefetch_for_receiver(view_.slots, next);
      }
    }
    return step;
  }

  Step pop_run(Queue& queue, std::span<std::uint32_t> slots, std::size_t& count,
               RetryBudget& budget) {
    if constexpr (kBatches) {
      count = queue.pop_some(slots, budget);
      for (const std::uint32_t slot : slots.first(count)) {
        if (slot >= view_.slots.count()) return Step::damaged;
      }
      if (count != 0) return Step::done;
    }
    for (count = 0; count < slots.size(); ++count) {
      const Step step = pop(queue, slots[count], budget);
      if (step == Step::damaged || (step != Step::done && count == 0)) return step;
      if (step != Step::done) break;
    }
    return Step::done;
  }

  static std::size_t push_run(Queue& queue, std::span<std::uint32_t> slots, RetryBudget& budget) {
    if constexpr (kBatches) {
      if (slots.size() > 1) return queue.push_all(slots, budget);
    }
    std::size_t count = 0;
    while (count < slots.size() && queue.push(slots[count], budget) == Step::done) ++count;
    return count;
  }

  // The stamp is the message's number among its sender's, which is counted only after the push.
  // That is how a rebuild tells an unfinished send from a message that a dead receiver popped.
  [[gnu::always_inline]] void mark_ready(std::uint32_t slot, std::size_t size, std::size_t nth) {
    auto& header = view_.slots[slot];
    header.describe(size);
    header.set(State(Kind::ready, view_.peer, self_.sent.load(relaxed) + nth), release);
  }

  // False if the message is damaged.
  bool hold(std::uint32_t slot, Delivery& delivery, RetryBudget& budget) {
    const Claim claim{slot, State(Kind::held, view_.peer, ++claims_)};
    if (!deliver(view_.slots, claim, delivery)) [[unlikely]] {
      budget.ask_for_rebuild();
      return false;
    }
    view_.slots[slot].deliveries.store(delivery.deliveries, relaxed);
    view_.slots[slot].set(claim.state, release);
    return true;
  }

  void leave_to_rebuild(std::uint32_t slot, RetryBudget& budget) {
    view_.slots[slot].set(kFree, release);
    budget.ask_for_rebuild();
  }

  void reset(const Sorting& sorting) {
    fq_.reset(sorting.vacant, first_ticket_);
    aq_.reset(sorting.waiting, first_ticket_);
  }

  [[gnu::flatten]] std::vector<std::uint32_t> walk(Queue& queue) {
    std::vector<std::uint32_t> slots;
    slots.reserve(view_.slots.count());
    queue.walk(slots);
    return slots;
  }

  EngineView view_;
  PeerRecord& self_;
  Queue fq_;
  Queue aq_;
  std::uint32_t next_ready_ = 0;  // a guess: slots that are acked in order come round in order
  std::uint64_t claims_ = 0;
  std::uint64_t first_ticket_ = 0;
};

}  // namespace shmq::queues
