// Messages through the shipped algorithms under Relacy, with the calls that their engines make.
// `send` and `receive` try once, and give how many messages they moved.
#pragma once

#include <algorithm>
#include <array>
#include <span>

#include "queues/algorithms/cell_ring.hpp"
#include "queues/algorithms/scq.hpp"
#include "tests/model/weak_memory.hpp"

namespace shmq::model::weak {

using Values = std::span<std::uint32_t>;
inline constexpr std::size_t kLongestBatch = 2;
// Just before a wrap.
inline constexpr std::uint64_t kFirstTicket = UINT64_MAX - 1;

inline bool is_done(queues::Step step) {
  require(step == queues::Step::done || step == queues::Step::none, "no call sees damage");
  return step == queues::Step::done;
}

class ScqChannel {
 public:
  static constexpr bool kInPlace = false;

  void format(std::uint32_t capacity) {
    shape_ = {capacity, kThreads};
    constexpr std::array<std::uint32_t, kPayloads> kSlots{0, 1, 2, 3};
    fq().reset(std::span(kSlots).first(capacity), kFirstTicket);
    aq().reset({}, kFirstTicket);
  }

  std::size_t send(unsigned /*peer*/, Values values) {
    return move(fq(), aq(), values.size(),
                [&](std::size_t i, std::uint32_t slot) { write_payload(slot, values[i]); });
  }
  std::size_t receive(unsigned /*peer*/, Values values) {
    return move(aq(), fq(), values.size(),
                [&](std::size_t i, std::uint32_t slot) { values[i] = read_payload(slot); });
  }
  bool borrow_and_cancel(unsigned /*peer*/) {
    return move(fq(), fq(), 1, [](std::size_t, std::uint32_t slot) { write_payload(slot, 0); }) > 0;
  }

 private:
  using Queue = queues::Scq<Atomics>;

  Queue fq() { return {bytes_[0].data(), shape_, 0}; }
  Queue aq() { return {bytes_[1].data(), shape_, 0}; }

  static std::size_t move(Queue from, Queue to, std::size_t most, auto use) {
    RetryBudget budget;
    std::array<std::uint32_t, kLongestBatch> slots{};
    std::size_t count = most > 1 ? from.pop_some({slots.data(), most}, budget) : 0;
    if (count == 0 && is_done(from.pop(slots[0], budget))) count = 1;
    for (std::size_t i = 0; i < count; ++i) use(i, slots[i]);
    if (count == 1) to.push(slots[0], budget);
    if (count > 1) to.push_all({slots.data(), count}, budget);
    return count;
  }

  alignas(queues::kApart) std::array<std::array<std::byte, 512>, 2> bytes_{};
  queues::IndexShape shape_{};
};

template <template <class> class Algorithm>
class RingChannel {
 public:
  static constexpr bool kInPlace = true;

  void format(std::uint32_t capacity) {
    capacity_ = capacity;
    view(0).ring(0).format(kFirstTicket);
  }

  std::size_t send(unsigned peer, Values values) {
    Run run;
    std::size_t count = 0;
    const std::span wanted(run.data(), values.size());
    if (!is_done(view(peer).claim_free(Kind::writing, wanted, count, retry_budget_))) return 0;
    for (std::size_t i = 0; i < count; ++i) {
      write_payload(run[i].slot, values[i]);
      publish(slots(), run[i], values[i]);
    }
    return count;
  }

  // A batch is acquired and acked, and a single message is copied out.
  std::size_t receive(unsigned peer, Values values) {
    Run run;
    std::size_t count = 0;
    const Kind kind = values.size() > 1 ? Kind::held : Kind::reading;
    const std::span wanted(run.data(), values.size());
    if (!is_done(view(peer).claim_ready(kind, wanted, count, retry_budget_))) return 0;
    for (std::size_t i = 0; i < count; ++i) {
      values[i] = read_payload(run[i].slot);
      require(slots()[run[i].slot].size.load(queues::relaxed) == values[i], "the size is its own");
      vacate(slots(), run[i], capacity_);
    }
    return count;
  }

  bool borrow_and_cancel(unsigned peer) {
    queues::Claim loan;
    std::size_t count = 0;
    if (!is_done(view(peer).claim_free(Kind::loan, {&loan, 1}, count, retry_budget_))) return false;
    write_payload(loan.slot, 0);
    vacate(slots(), loan, capacity_);
    return true;
  }

 private:
  using Kind = queues::Kind;
  using Run = std::array<queues::Claim, kLongestBatch>;
  static constexpr std::size_t kEnds = sizeof(queues::CellRing<Atomics>::Ends);
  static constexpr std::size_t kHeader = sizeof(queues::SlotHeader<Atomics>);

  queues::BasicSlots<Atomics> slots() {
    return {bytes_.data(), {capacity_, 0, kEnds, kHeader, 0, 0}};
  }
  Algorithm<Atomics> view(unsigned peer) {
    return {slots(), bytes_.data(), {capacity_, kThreads}, peer};
  }

  alignas(queues::kApart) std::array<std::byte, kEnds + (kPayloads * kHeader)> bytes_{};
  std::uint32_t capacity_ = 0;
  RetryBudget retry_budget_;
};

}  // namespace shmq::model::weak
