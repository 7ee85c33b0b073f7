// A handle on a log. Its two ends make the attempts, and it adds the tokens, waiting and waking.
#pragma once

#include <optional>
#include <span>

#include "queues/log/receiving_end.hpp"
#include "queues/log/sending_end.hpp"
#include "queues/peer/peer.hpp"

namespace shmq::queues {

class LogPeer final : public Peer {
 public:
  using Visit = shmq_verdict (*)(const shmq_message*, void*);

  // On a topic with no `subscription`, it starts a private one when it first receives.
  LogPeer(MappedQueue& queue, Recoverer& recoverer, const shmq_options& options,
          std::optional<log::Subscribed> subscription);
  LogPeer(const LogPeer&) = delete;
  LogPeer& operator=(const LogPeer&) = delete;
  ~LogPeer() override;

  // Once, for a handle that has none yet.
  void join_subscription(log::Subscribed subscribed);
  // Those that its options ask for, and that it lacks. False if a stopped peer is in the way for
  // all of `timeout`.
  [[nodiscard]] bool take_sole_ends(shm::Nanos timeout);

  // The usual case of each call, with no wait and no call of its own. Where that will not do, it
  // gives what `otherwise` does. log_calls.hpp defines them, so that the C API can inline them.
  inline shmq_status send_or(const void* data, std::size_t size, auto otherwise);
  inline shmq_status reserve_or(std::size_t size, shmq_loan& loan, auto otherwise);
  inline shmq_status commit_or(shmq_loan& loan, std::size_t size, auto otherwise);
  inline shmq_status receive_or(std::span<std::byte> buffer, std::size_t& size, auto otherwise);
  inline shmq_status acquire_or(shmq_message& message, auto otherwise);
  inline shmq_status ack_or(shmq_message& message, auto otherwise);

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
  shmq_status requeue(shmq_message& message, shm::Nanos timeout);

  // The steps of a poll that has the handle's run. Without it a poll acquires one at a time.
  shmq_status borrow_run(bool& has_run, shm::Nanos& timeout);
  shmq_status acquire_from_run(shmq_message& message, std::size_t most, shm::Nanos timeout);
  // Visits `message`. While the verdict is SHMQ_ACK and the run has more, it acks that one and
  // makes `message` the next, for `most` visits in all. The last verdict is left to the caller.
  shmq_verdict visit_run(shmq_message& message, Visit visit, void* context, std::size_t most,
                         std::size_t& visits);
  // For a message that stays in hand after its visit.
  void keep_in_hand();
  void return_run();
  // A hint, which disturbs no sender.
  [[nodiscard]] bool has_nothing_for_poll() const;

  // Starts the private subscription, unless the handle has one. Fails if `is_lossy` is given and
  // the handle's differs.
  shmq_status subscribe_privately(std::optional<bool> is_lossy, shm::Nanos timeout);
  [[nodiscard]] std::optional<log::Subscribed> subscription() const;

 private:
  using Look = log::Sender::Look;
  using Request = log::ReceivingEnd::Request;

  // Repeats `attempt`, which takes a Look and gives a Step, at that side's end.
  template <CallKind kKind, Side kSide = side_of(kKind), class Attempt>
  inline shmq_status persist(shm::Nanos timeout, Attempt attempt);
  // Makes a Step that a WaitLoop knows of one that only the log gives, or fails.
  Step explain(Side side, Step step);
  // Fails if another handle that is alive has that end. Otherwise recovers.
  void face_owner(Side side);
  // For work that waits for no stopped peer. False if it has not been done.
  template <class Work>
  bool briefly_at_tail(Work work);

  // These give false if they have done nothing, and leave the waking to their callers.
  template <bool kIsShort>
  inline bool try_send(const void* data, std::size_t size);
  template <bool kIsShort>
  inline bool try_commit(shmq_loan& loan, std::size_t size);
  shmq_status send_any(const void* data, std::size_t size, shm::Nanos timeout,
                       shmq_receipt* receipt);
  Step lend(std::size_t size, Look look, log::Loan& loan);
  inline void hand_out(log::Loan lent, std::size_t size, shmq_loan& loan) const;
  inline log::Loan loan_of(const shmq_loan& loan) const;

  template <bool kIsShort>
  inline shmq_status copy_out_or(std::span<std::byte> buffer, std::size_t& size, auto otherwise);
  inline bool has_reply_come(shm::Nanos timeout);
  inline bool acquire_reply(shmq_message& message, shm::Nanos timeout);
  // With a message that is longer than the request allows, it gives only the size.
  shmq_status acquire_any(shmq_message& message, Request request, shm::Nanos timeout);
  [[nodiscard]] Request usual_request() const;
  inline void point_at(const log::Delivery& delivery, shmq_message& message) const;
  inline void hand_out(const log::Delivery& delivery, shmq_message& message) const;
  inline bool read_token(const shmq_message& message, log::Delivery& delivery) const;
  inline bool read_plain_token(const shmq_message& message, log::Record& record) const;
  // Waits for any other thread of ours that is settling.
  template <class Work>
  inline void settle(Work work);
  void give_back_run();
  // The same with one try.
  void drop_run();
  inline shmq_status after_commit();
  [[gnu::cold]] shmq_status tell_of_commit();
  inline shmq_status after_acquire();
  // `sequence` is the lowest of the messages that are done with, and `bytes` their room.
  inline shmq_status after_ack(log::Sequence sequence, std::uint64_t bytes);
  [[gnu::cold]] shmq_status tell_of_ack(log::Sequence sequence, std::uint64_t bytes);
  void after_return();
  [[nodiscard]] bool may_delay_senders() const;
  void give_back_memory();

  shmq_status join(Side side, shm::Nanos& timeout) override;
  void keep_house() override;
  [[nodiscard]] bool may_miss_wake(Side side) const override;
  [[nodiscard]] bool has_unfenced_calls(Side side) const override;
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
  const std::size_t spare_loan_limit_;  // a shorter loan can have the spare block
  const std::size_t shortest_buffer_;   // 0 if it has a size
  const bool is_lossy_by_default_;
  log::SendingEnd sending_;
  log::ReceivingEnd receiving_;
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
