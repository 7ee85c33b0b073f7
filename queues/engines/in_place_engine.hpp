// The engine for rings whose cells are the slots. A message costs no index to pass, but a loan or a
// held message blocks its cell.
#pragma once

#include <array>

#include "queues/algorithms/hot_path.hpp"
#include "queues/engines/engine.hpp"
#include "queues/engines/ring_at_rest.hpp"

namespace shmq::queues {

template <template <class> class Algorithm>
class InPlaceEngine final : public Engine {
  using Queue = Algorithm<HardwareAtomics>;
  static_assert(InPlaceQueue<Queue, RetryBudget>);

 public:
  static constexpr bool kInPlace = true;
  static std::uint64_t slot_count(IndexShape shape) {
    return std::uint64_t{shape.capacity} * Queue::ring_count(shape);
  }
  static std::uint64_t bytes(IndexShape shape) {
    return Queue::bytes(shape) + ReturnedSet::bytes(slot_count(shape));
  }

  explicit InPlaceEngine(const EngineView& view)
      : slots_(view.slots),
        shape_(view.shape),
        peer_(view.peer),
        queue_(view.slots, view.area, view.shape, view.peer),
        returned_(view.area + Queue::bytes(view.shape), view.slots.count()) {}

  [[gnu::flatten]] Step send(const void* data, std::size_t size, RetryBudget& budget) override {
    Claim claim;
    const Step step = claim_one_free(Kind::writing, claim, budget);
    if (step != Step::done) return step;
    copy_message(slots_.payload(claim.slot), data, size);
    publish(slots_, claim, size);
    return Step::done;
  }

  [[gnu::flatten]] Step send_run(std::span<const iovec> run, std::size_t& count,
                                 RetryBudget& budget) override {
    const Step step = queue_.claim_free(Kind::writing, {run_.data(), run.size()}, count, budget);
    if (step != Step::done) return step;
    for (std::size_t i = 0; i < count; ++i) {
      prefetch_for_sender(slots_, slot_ahead(run_[i].slot, static_cast<std::uint32_t>(count)));
      copy_message(slots_.payload(run_[i].slot), run[i].iov_base, run[i].iov_len);
      publish(slots_, run_[i], run[i].iov_len);
    }
    return Step::done;
  }

  [[gnu::flatten]] Step reserve(Claim& loan, RetryBudget& budget) override {
    return claim_one_free(Kind::loan, loan, budget);
  }

  [[gnu::flatten]] Step commit(Claim loan, std::size_t size, RetryBudget& /*budget*/) override {
    publish(slots_, loan, size);
    return Step::done;
  }

  [[gnu::flatten]] Step receive(void* buffer, Delivery& delivery, RetryBudget& budget) override {
    Claim claim;
    const Step step = claim_one_ready(Kind::reading, claim, budget);
    if (step != Step::done) return step;
    if (!deliver(slots_, claim, delivery)) return Step::damaged;
    copy_message(buffer, slots_.payload(claim.slot), delivery.size);
    vacate(slots_, claim, shape_.capacity);
    return Step::done;
  }

  [[gnu::flatten]] Step acquire_one(Delivery& delivery, RetryBudget& budget) override {
    Claim claim;
    const Step step = claim_one_ready(Kind::held, claim, budget);
    if (step != Step::done) return step;
    return hold(claim, delivery, budget) ? Step::done : Step::damaged;
  }

  [[gnu::flatten]] Step acquire_run(std::span<Delivery> run, std::size_t& count,
                                    RetryBudget& budget) override {
    count = 1;
    if (!returned_.is_empty()) return acquire_one(run[0], budget);
    std::size_t taken = 0;
    const Step step = queue_.claim_ready(Kind::held, {run_.data(), run.size()}, taken, budget);
    if (step != Step::done) return step;
    for (std::size_t more = 0; taken < run.size() && may_go_on_after(run_[taken - 1]);
         taken += more) {
      const auto rest = std::span(run_).subspan(taken, run.size() - taken);
      if (queue_.claim_ready(Kind::held, rest, more, budget) != Step::done) break;
    }
    // A full run suggests that another is waiting.
    const auto ahead = static_cast<std::uint32_t>(taken == run.size() ? taken : 0);
    count = 0;
    for (const Claim claim : std::span(run_.data(), taken)) {
      prefetch_for_receiver(slots_, slot_ahead(claim.slot, ahead));
      if (hold(claim, run[count], budget)) ++count;
    }
    return count != 0 ? Step::done : Step::damaged;
  }

  void free_one(Claim claim, RetryBudget& /*budget*/) override {
    vacate(slots_, claim, shape_.capacity);
  }

  [[gnu::flatten]] void free_run(std::span<const Claim> claims, RetryBudget& /*budget*/) override {
    for (const Claim claim : claims) vacate(slots_, claim, shape_.capacity);
  }

  void requeue(Claim message, RetryBudget& /*budget*/) override {
    abandon(message, Kind::returned);
    returned_.insert(message.slot);
  }

  void abandon(Claim claim, Kind kind) override {
    if (kind == Kind::free) return vacate(slots_, claim, shape_.capacity);
    // Release: pairs with the acquire in claim_returned().
    slots_[claim.slot].set(claim.state.as(kind), release);
  }

  void format(std::uint64_t first_ticket) override {
    for_each_ring([&](const Ring& ring) { ring.format(first_ticket); });
  }

  std::uint64_t rebuild(const Survivors& survivors, Plan& /*plan*/) override {
    returned_.clear();
    std::uint64_t messages = 0;
    for (std::uint32_t nth = 0; nth < Queue::ring_count(shape_); ++nth) {
      const std::uint64_t in_ring =
          rebuild_ring(queue_.ring(nth), slots_.max_message(), survivors, returned_);
      // Damage may have hidden the ring from receivers.
      if constexpr (requires { queue_.bring_into_use(nth); }) {
        if (in_ring != 0) queue_.bring_into_use(nth);
      }
      messages += in_ring;
    }
    return messages;
  }

  std::vector<std::uint32_t> waiting() override {
    std::vector<std::uint32_t> slots;
    for_each_ring([&](const Ring& ring) { list_returned(ring, returned_, slots); });
    for_each_ring([&](const Ring& ring) { list_ready(ring, slots); });
    return slots;
  }

  std::vector<std::uint32_t> vacant() override {
    std::vector<std::uint32_t> slots;
    for_each_ring([&](const Ring& ring) { list_free(ring, slots); });
    return slots;
  }

  [[nodiscard]] std::optional<std::uint32_t> peer_in_the_way() const override {
    std::optional<std::uint32_t> peer;
    for_each_ring([&](const Ring& ring) {
      if (!peer) peer = peer_blocking(ring);
    });
    return peer;
  }

  [[nodiscard]] std::optional<bool> has_room_in_own_ring() const override {
    if (Queue::ring_count(shape_) == 1) return {};
    const Ring ring = queue_.ring(peer_);
    // Relaxed: a hint.
    return ring.state(ring.tail().load(relaxed)).kind() == Kind::free;
  }

 private:
  // How many cells ahead to start fetching: enough to cover a miss to another core.
  static constexpr std::uint32_t kLookAhead = 8;
  // Until a receiver has had this many in a row, the cells ahead are probably still the sender's.
  static constexpr std::uint32_t kStreakOfAStream = 4;

  void for_each_ring(auto visit) const {
    for (std::uint32_t nth = 0; nth < Queue::ring_count(shape_); ++nth) visit(queue_.ring(nth));
  }

  [[nodiscard]] std::uint32_t slot_ahead(std::uint32_t slot, std::uint32_t cells) const {
    const std::uint32_t mask = shape_.capacity - 1;
    if constexpr (requires { Queue::kHasOneRing; }) return (slot + cells) & mask;
    return (slot & ~mask) | ((slot + cells) & mask);
  }

  // Whether more messages may be waiting, in another ring or past a hole, where a run has ended.
  [[nodiscard]] bool may_go_on_after(Claim last) const {
    // Relaxed: a hint.
    return Queue::ring_count(shape_) > 1 ||
           slots_[slot_ahead(last.slot, 1)].state(relaxed).ahead_of(last.state.stamp() + 1) > 0;
  }

  [[gnu::always_inline]] Step claim_one_free(Kind kind, Claim& claim, RetryBudget& budget) {
    // A polling receiver has both lines. Asked for now, each comes once, and they come together.
    prefetch_for_sender(slots_, next_free_);
    std::size_t count = 0;
    const Step step = queue_.claim_free(kind, {&claim, 1}, count, budget);
    if (step == Step::done) {
      next_free_ = slot_ahead(claim.slot, 1);
      prefetch_for_sender(slots_, slot_ahead(claim.slot, kLookAhead));
    }
    return step;
  }

  [[gnu::always_inline]] Step claim_one_ready(Kind kind, Claim& claim, RetryBudget& budget) {
    if (!returned_.is_empty()) [[unlikely]] {
      // Apart, so that the usual case can keep `claim` in registers.
      Claim returned;
      const Step step = claim_returned(kind, returned);
      claim = returned;
      if (step != Step::none) return step;
    }
    std::size_t count = 0;
    const Step step = queue_.claim_ready(kind, {&claim, 1}, count, budget);
    if (step == Step::done) {
      next_ready_ = slot_ahead(claim.slot, 1);
      if (++streak_ > kStreakOfAStream)
        prefetch_for_receiver(slots_, slot_ahead(claim.slot, kLookAhead));
    } else {
      streak_ = 0;
      // So that the payload travels beside its header, and not after it.
      prefetch_to_read(slots_.payload(next_ready_));
    }
    return step;
  }

  // False if the message is damaged.
  bool hold(Claim claim, Delivery& delivery, RetryBudget& budget) {
    if (!deliver(slots_, claim, delivery)) [[unlikely]] {
      vacate(slots_, claim, shape_.capacity);
      budget.ask_for_rebuild();
      return false;
    }
    // Relaxed: only a release of the state gives the slot to another peer.
    slots_[claim.slot].deliveries.store(delivery.deliveries, relaxed);
    return true;
  }

  // The oldest in its ring, as far as that is cheap to know.
  std::optional<std::uint32_t> take_returned() {
    std::optional<std::uint32_t> slot;
    if (last_returned_) {  // keeps a long drain linear
      const std::uint32_t ring_end = (*last_returned_ | (shape_.capacity - 1)) + 1;
      slot = returned_.take(*last_returned_ + 1, ring_end);
    }
    for_each_ring([&](const Ring& ring) {
      const std::uint32_t oldest = ring.slot(ring.head().load(relaxed));
      if (!slot) slot = returned_.take(oldest, ring.slot(0) + ring.capacity());
      if (!slot) slot = returned_.take(ring.slot(0), oldest);
    });
    last_returned_ = returned_.is_empty() ? std::nullopt : slot;
    return slot;
  }

  [[gnu::noinline]] Step claim_returned(Kind kind, Claim& claim) {
    const auto slot = take_returned();
    if (!slot) return Step::none;
    const State state = slots_[*slot].state(acquire);
    if (state.kind() != Kind::returned) return Step::damaged;
    claim = {*slot, state.as(kind, peer_)};
    // Relaxed: the bit has made the cell ours.
    slots_[*slot].set(claim.state, relaxed);
    return Step::done;
  }

  Slots slots_;
  IndexShape shape_;
  std::uint32_t peer_;
  Queue queue_;
  ReturnedSet returned_;
  // Guesses, for prefetching.
  std::uint32_t next_free_ = 0;
  std::uint32_t next_ready_ = 0;
  std::uint32_t streak_ = 0;
  std::optional<std::uint32_t> last_returned_;
  std::array<Claim, kLongestRun> run_;
};

}  // namespace shmq::queues
