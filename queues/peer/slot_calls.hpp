// The calls on a queue of slots that the C API inlines.
#pragma once

#include "queues/peer/fast_path.hpp"
#include "queues/peer/slot_peer.hpp"

namespace shmq::queues {

template <Peer::CallKind kKind, class Operation>
[[gnu::always_inline]] inline shmq_status SlotPeer::in_section(shm::Nanos timeout,
                                                               Operation operation) {
  return perform<kKind>(timeout, [this, operation](RetryBudget& budget) SHMQ_INLINED {
    const auto enter = [this] { return Section::try_enter(self_, tag_, publishes(kKind)); };
    if (!enter() && !keep_trying(enter)) [[unlikely]] {
      return Step::blocked;
    }
    const Section section(self_);
    // Seq_cst: pairs with Gate::take() and Gate::open().
    if (control_.gate.has(Gate::kKeeper | turned_away_by(kKind))) [[unlikely]] {
      return Step::blocked;
    }
    return operation(budget);
  });
}

// An index queue has fenced its change already. An in-place one has not, and a sleeper of release
// 1.0 does not look for calls under way.
[[gnu::always_inline]] inline void SlotPeer::fence_for_old_peers() const {
  if (has_old_peers_.load(relaxed)) [[unlikely]] {
    self_.watches_sections.fetch_add(0, seq_cst);
  }
}

[[gnu::always_inline]] inline void SlotPeer::after_change(Side side) {
  fence_for_old_peers();
  notify(side);
}

[[gnu::always_inline]] inline void SlotPeer::after_ack() {
  after_change(kSend);
  notify_if_shut_down();
}

inline void SlotPeer::write_token(std::uint64_t* token, Claim claim,
                                  std::uint32_t deliveries) const {
  token[0] = claim.state.word();
  token[1] = std::uint64_t{deliveries} << 32 | claim.slot;
  token[2] = identity_;
}

inline bool SlotPeer::read_token(const std::uint64_t* token, Kind kind, Claim& claim) const {
  claim = {static_cast<std::uint32_t>(token[1]), State(token[0])};
  if (token[2] != identity_ || claim.slot >= slots_.count() || claim.state.kind() != kind) {
    return false;
  }
  // Relaxed: if the slot is ours, an earlier Section of ours wrote these.
  const auto& header = slots_[claim.slot];
  return header.state(relaxed) == claim.state &&
         (kind == Kind::loan || header.deliveries.load(relaxed) == token[1] >> 32);
}

[[gnu::always_inline]] inline void SlotPeer::hand_out(const Delivery& delivery,
                                                      shmq_message& message) {
  message.data = slots_.payload(delivery.claim.slot);
  message.size = delivery.size;
  message.deliveries = delivery.deliveries;
  message.sequence = message.missed = 0;
  write_token(message.token, delivery.claim, delivery.deliveries);
  if (delivery.deliveries > 1) add(self_.redelivered, 1);
}

[[gnu::always_inline]] inline shmq_status SlotPeer::send(const void* data, std::size_t size,
                                                         shm::Nanos timeout) {
  if (size > slots_.max_message()) fail_too_large(size);
  if (size > kLongestCopyInSection) return send_large(data, size, timeout);
  const shmq_status status =
      in_section<CallKind::send>(timeout, [this, data, size](RetryBudget& budget) SHMQ_INLINED {
        const Step step = engine_->send(data, size, budget);
        if (step == Step::done) add(self_.sent, 1);
        return step;
      });
  if (status == SHMQ_OK) after_change(kReceive);
  return status;
}

[[gnu::always_inline]] inline shmq_status SlotPeer::receive(std::span<std::byte> buffer,
                                                            std::size_t& size, shm::Nanos timeout) {
  if (buffer.size() < slots_.max_message()) fail_short_buffer(buffer.size());
  if (slots_.max_message() > kLongestCopyInSection) {
    return receive_large(buffer.data(), size, timeout);
  }
  const shmq_status status = in_section<CallKind::receive>(
      timeout, [this, to = buffer.data(), &size](RetryBudget& budget) SHMQ_INLINED {
        const Step step = engine_->receive(to, deliveries_[0], budget);
        if (step != Step::done) return step;
        if (deliveries_[0].deliveries > 1) add(self_.redelivered, 1);
        add(self_.acked, 1);
        size = deliveries_[0].size;
        return step;
      });
  if (status == SHMQ_OK) after_ack();
  return status;
}

[[gnu::always_inline]] inline shmq_status SlotPeer::acquire(shmq_message& message,
                                                            shm::Nanos timeout) {
  return in_section<CallKind::receive>(timeout, [this, &message](RetryBudget& budget) SHMQ_INLINED {
    const Step step = engine_->acquire_one(deliveries_[0], budget);
    if (step != Step::done) return step;
    add(self_.held, 1);
    hand_out(deliveries_[0], message);
    return step;
  });
}

[[gnu::always_inline]] inline shmq_status SlotPeer::ack(shmq_message& message, shm::Nanos timeout) {
  const shmq_status status =
      in_section<CallKind::settle>(timeout, [this, &message](RetryBudget& budget) SHMQ_INLINED {
        Claim claim;
        if (!read_token(message.token, Kind::held, claim)) fail_not_ours("message");
        engine_->free_one(claim, budget);
        add(self_.acked, 1);
        subtract(self_.held, 1);
        return Step::done;
      });
  // The rebuild counts such an ack. A count of ours could fall in the middle of its sums.
  if (status != SHMQ_OK && !abandon(message.token, Kind::held, Kind::free)) {
    fail_not_ours("message");
  }
  void_token(message);
  after_ack();
  return SHMQ_OK;
}

}  // namespace shmq::queues
