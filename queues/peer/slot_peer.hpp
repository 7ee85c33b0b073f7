// A handle on a queue of slots. Each attempt runs the engine inside a Section.
#pragma once

#include <span>

#include "queues/peer/peer.hpp"
#include "queues/recovery/section.hpp"

namespace shmq::queues {

class SlotPeer final : public Peer {
 public:
  SlotPeer(MappedQueue& queue, Recoverer& recoverer, const shmq_options& options);
  SlotPeer(const SlotPeer&) = delete;
  SlotPeer& operator=(const SlotPeer&) = delete;
  ~SlotPeer() override { stop_descriptor_threads(); }

  // slot_calls.hpp defines the inline ones, so that the C API can inline them.
  inline shmq_status send(const void* data, std::size_t size, shm::Nanos timeout);
  shmq_status send_batch(std::span<const iovec> messages, std::size_t& sent, shm::Nanos timeout);
  shmq_status reserve(std::size_t size, shmq_loan& loan, shm::Nanos timeout);
  shmq_status commit(shmq_loan& loan, std::size_t size, shm::Nanos timeout);
  shmq_status cancel(shmq_loan& loan, shm::Nanos timeout);
  inline shmq_status receive(std::span<std::byte> buffer, std::size_t& size, shm::Nanos timeout);
  inline shmq_status acquire(shmq_message& message, shm::Nanos timeout);
  shmq_status acquire_batch(std::span<shmq_message> messages, std::size_t& got, shm::Nanos timeout);
  inline shmq_status ack(shmq_message& message, shm::Nanos timeout);
  shmq_status ack_batch(std::span<shmq_message> messages);
  shmq_status requeue(shmq_message& message, shm::Nanos timeout);

 private:
  // A longer copy is made between two Sections, where a stopped peer cannot delay a recovery.
  static constexpr std::size_t kLongestCopyInSection = 16 * 1024;

  // `operation` takes a RetryBudget and gives a Step.
  template <CallKind kKind, class Operation>
  inline shmq_status in_section(shm::Nanos timeout, Operation operation);
  inline void fence_for_old_peers() const;
  inline void after_change(Side side);
  inline void after_ack();

  shmq_status send_large(const void* data, std::size_t size, shm::Nanos timeout);
  shmq_status receive_large(std::byte* buffer, std::size_t& size, shm::Nanos timeout);
  // When the gate will not open. False if the token is not ours.
  bool abandon(std::uint64_t* token, Kind from, Kind to);

  // A token names a claim, and the handle that has it. It is read inside a Section, so that of two
  // threads with copies of one, only the first is believed.
  inline void write_token(std::uint64_t* token, Claim claim, std::uint32_t deliveries) const;
  inline bool read_token(const std::uint64_t* token, Kind kind, Claim& claim) const;
  inline void hand_out(const Delivery& delivery, shmq_message& message);

  shmq_status join(Side side, shm::Nanos& timeout) override;
  void keep_house() override;
  [[nodiscard]] bool may_miss_wake(Side side) const override;
  [[nodiscard]] bool is_anyone_sending() const override;
  [[nodiscard]] bool is_alone(Side side) const override;
  [[nodiscard]] Totals totals(Side /*side*/) const override { return queue_.totals(); }
  [[nodiscard]] bool stays_empty() const override { return false; }
  [[nodiscard]] bool looks_worth_trying(Side side) const override;
  [[nodiscard]] bool has_any_section(std::uint64_t bit) const;

  Section::Tag tag_;
  // Relaxed: if it is late, a sleeper of release 1.0 wakes a tick late.
  std::atomic<bool> has_old_peers_{false};
  Slots slots_;
  std::unique_ptr<Engine> engine_;
  // Used inside a Section only.
  std::array<Delivery, kLongestRun> deliveries_{};
  std::array<Claim, kLongestRun> claims_;
};

}  // namespace shmq::queues
