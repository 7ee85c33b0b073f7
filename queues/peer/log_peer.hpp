// A handle on a log. Each attempt takes the lock of its own end; an ack takes none.
#pragma once

#include <optional>
#include <span>

#include "queues/log/receiver.hpp"
#include "queues/log/sender.hpp"
#include "queues/log/subscriptions.hpp"
#include "queues/peer/peer.hpp"

namespace shmq::queues {

class LogPeer final : public Peer {
 public:
  // On a topic with no `subscription`, it starts a private one when it first receives.
  LogPeer(MappedQueue& queue, Recoverer& recoverer, const shmq_options& options,
          std::optional<log::Subscribed> subscription);
  LogPeer(const LogPeer&) = delete;
  LogPeer& operator=(const LogPeer&) = delete;
  ~LogPeer() override;

  // The usual case of four calls, with no wait and no call of their own. If one gives false it has
  // done nothing. log_calls.hpp defines them, so that the C API can inline them.
  inline bool send_at_once(const void* data, std::size_t size);
  inline bool receive_at_once(std::span<std::byte> buffer, std::size_t& size);
  inline bool acquire_at_once(shmq_message& message);
  inline bool ack_at_once(shmq_message& message);

  shmq_status send(const void* data, std::size_t size, shm::Nanos timeout);
  shmq_status send_batch(std::span<const iovec> messages, std::size_t& sent, shm::Nanos timeout);
  shmq_status send_tracked(const void* data, std::size_t size, shmq_receipt& receipt,
                           shm::Nanos timeout);
  shmq_status is_acked(const shmq_receipt& receipt, bool& acked);
  shmq_status reserve(std::size_t size, shmq_loan& loan, shm::Nanos timeout);
  shmq_status commit(shmq_loan& loan, std::size_t size, shm::Nanos timeout,
                     shmq_receipt* receipt = nullptr);
  shmq_status cancel(shmq_loan& loan, shm::Nanos timeout);

  shmq_status receive(std::span<std::byte> buffer, std::size_t& size, shm::Nanos timeout);
  shmq_status acquire(shmq_message& message, shm::Nanos timeout);
  shmq_status acquire_batch(std::span<shmq_message> messages, std::size_t& got, shm::Nanos timeout);
  shmq_status ack(shmq_message& message, shm::Nanos timeout);
  shmq_status ack_batch(std::span<shmq_message> messages);
  shmq_status requeue(shmq_message& message);

  // Starts the private subscription, unless the handle has one. Fails if `is_lossy` is given and
  // the handle's differs.
  shmq_status subscribe_privately(std::optional<bool> is_lossy, shm::Nanos timeout);
  [[nodiscard]] std::optional<log::Subscribed> subscription() const;

 private:
  using Look = log::Sender::Look;

  // `operation` takes a Look, or nothing, and gives a Step.
  template <CallKind kKind, class Operation>
  inline shmq_status at_tail(shm::Nanos timeout, Operation operation);
  template <CallKind kKind, class Operation>
  inline shmq_status at_head(shm::Nanos timeout, Operation operation);
  inline bool take(log::Lock& lock) const;
  [[nodiscard, gnu::always_inline]] log::Sender sender() const { return {log_, key_}; }

  shmq_status send_by_loan(const void* data, std::size_t size, shm::Nanos timeout,
                           shmq_receipt* receipt);
  Step lend(std::size_t size, Look look, log::Loan& loan);
  void write_receipt(std::size_t size, shmq_receipt& receipt) const;

  inline bool has_reply_come(shm::Nanos timeout);
  // Holds first deliveries from the head's block. Returns how many.
  std::size_t hold_run(std::span<shmq_message> run);
  // Holds the next message if it has at most `longest` bytes. Otherwise gives only its size.
  Step acquire_any(shmq_message& message, std::size_t longest);
  shmq_status finish_receive(shmq_message& message, std::span<std::byte> buffer, std::size_t& size);
  inline void hand_out(const log::Record& record, std::uint32_t deliveries,
                       shmq_message& message) const;
  inline bool read_token(const shmq_message& message, log::Delivery& delivery) const;
  inline std::uint64_t ack_plain(const shmq_message& message, bool is_only_thread) const;
  std::uint64_t ack_any(const shmq_message& message) const;
  inline void after_acquire();
  // `sequence` is the lowest of the messages that are done with, and `bytes` their room.
  inline void after_ack(log::Sequence sequence, std::uint64_t bytes);
  void tell_of_ack(log::Sequence sequence, std::uint64_t bytes);
  [[nodiscard]] bool may_delay_senders() const;
  void give_back_memory();
  [[noreturn]] static void fail_unsubscribed();

  shmq_status join(Side side, shm::Nanos& timeout) override;
  void keep_house() override;
  [[nodiscard]] bool may_miss_wake(Side side) const override;
  [[nodiscard]] bool is_anyone_sending() const override;
  [[nodiscard]] bool is_alone(Side side) const override;
  [[nodiscard]] Totals totals(Side side) const override;
  [[nodiscard]] bool stays_empty() const override;
  [[nodiscard]] bool looks_worth_trying(Side side) const override;

  const log::Log log_;
  const log::Lock::Key key_;
  const std::uint64_t token_base_;  // the high half of the identity
  const std::size_t longest_copy_;  // under a lock
  const std::size_t longest_short_copy_;
  const std::size_t shortest_buffer_;  // 0 if it has a size
  const bool is_lossy_by_default_;
  log::Receiver receiver_;
  std::optional<log::Subscribed> subscription_;
  // The two above do not change once it is set. Release and acquire, between this handle's threads.
  std::atomic<bool> has_subscription_{false};
  // Since memory was last given back. Relaxed: a hint.
  std::atomic<std::uint64_t> bytes_done_{0};
  // For keep_house().
  unsigned ticks_ = 0;
  std::uint32_t churn_ = 0;
};

[[noreturn]] void fail_refused(log::Refusal refusal, const log::Log& log);

}  // namespace shmq::queues
