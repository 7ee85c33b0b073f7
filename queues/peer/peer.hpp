// The data path of one handle. A call makes one attempt inside a Section, and returns if that
// works. Everything else (a full or empty queue, a closed gate, the end of the stream) is left to a
// WaitLoop, out of line.
#pragma once

#include <shmq/shmq.h>

#include <array>
#include <memory>
#include <span>

#include "queues/peer/backoff.hpp"
#include "queues/peer/descriptor_thread.hpp"
#include "queues/recovery/membership.hpp"
#include "queues/recovery/section.hpp"
#include "queues/recovery/stuck_detector.hpp"

namespace shmq::queues {

// Full, empty, interrupted, shutdown and removed are results. Other failures throw Error.
class Peer {
 public:
  Peer(MappedQueue& queue, Recoverer& recoverer, shmq_wait_policy policy);
  Peer(const Peer&) = delete;
  Peer& operator=(const Peer&) = delete;
  ~Peer();

  // fast_path.hpp defines these, so that the C API can inline them.
  inline shmq_status send(const void* data, std::size_t size, shm::Nanos timeout);
  inline shmq_status send_batch(std::span<const iovec> messages, std::size_t& sent,
                                shm::Nanos timeout);
  inline shmq_status reserve(std::size_t size, shmq_loan& loan, shm::Nanos timeout);
  inline shmq_status commit(shmq_loan& loan, std::size_t size, shm::Nanos timeout);
  inline shmq_status cancel(shmq_loan& loan, shm::Nanos timeout);
  inline shmq_status receive(std::span<std::byte> buffer, std::size_t& size, shm::Nanos timeout);
  inline shmq_status acquire(std::span<shmq_message> messages, std::size_t& got,
                             shm::Nanos timeout);
  inline shmq_status ack(std::span<shmq_message> messages, shm::Nanos timeout);
  inline shmq_status requeue(shmq_message& message);

  // How long a call that has no timeout waits at a closed gate before it leaves its slot to the
  // next rebuild.
  static constexpr shm::Nanos kSettlingTime = shm::kSecond;

  void set_wait_policy(shmq_wait_policy policy);
  int descriptor(Side side);

 private:
  friend class WaitLoop;

  // What a call is doing, which decides the flags of the gate that turn it away.
  enum class CallKind : std::uint8_t { send, commit, receive, settle };

  static constexpr Side side_of(CallKind kind) {
    return kind == CallKind::receive ? kReceive : kSend;
  }
  static constexpr bool publishes(CallKind kind) {
    return kind == CallKind::send || kind == CallKind::commit;
  }

  // A reference to a call's attempt, for the slow path.
  struct Retry {
    void* operation;
    Step (*attempt)(Peer& peer, void* operation, Effort effort);
  };

  template <CallKind kKind, class Operation>
  inline Step attempt(Effort effort, Operation& operation);
  template <CallKind kKind, class Operation>
  inline shmq_status perform(shm::Nanos timeout, Operation operation);

  // Checks that are due only now and then: fork, roles, patrols.
  shmq_status attend(CallKind kind, shm::Nanos& timeout);
  void tick();
  shmq_status stall(CallKind kind, shm::Nanos timeout, Step first, Retry retry);

  inline void notify(Side side);
  inline void after_ack();
  shmq_status send_large(const void* data, std::size_t size, shm::Nanos timeout);
  shmq_status receive_large(std::byte* buffer, std::size_t& size, shm::Nanos timeout);
  void abandon(Claim claim, Kind kind, Shared<std::uint64_t>& stake);

  // A token names a claim, and the handle that has it.
  inline void write_token(std::uint64_t* token, Claim claim, std::uint32_t deliveries) const;
  inline bool read_token(const std::uint64_t* token, Kind kind, Claim& claim) const;
  [[noreturn]] void fail_not_ours(const char* what) const;
  [[noreturn]] void fail_too_large(std::size_t size) const;

  shm::ProcessMark process_;
  std::array<shm::Nanos, 4> attention_due_{};  // for each CallKind; 0 until its first call
  bool has_just_taken_ = false;
  std::uint64_t calls_ = 0;
  Control& control_;
  Slots slots_;
  RetryBudget retry_budget_;
  MappedQueue& queue_;
  Recoverer& recoverer_;
  Membership membership_;
  PeerRecord& self_;
  std::unique_ptr<Engine> engine_;
  std::array<Wake, 2> wake_;
  std::uint64_t identity_;
  shmq_wait_policy policy_ = SHMQ_WAIT_ADAPTIVE;
  shm::Nanos tick_due_ = 0;
  bool senders_are_done_ = false;
  std::array<Backoff, 2> backoffs_;
  std::array<StuckDetector, 2> stuck_detectors_;
  std::array<std::unique_ptr<DescriptorThread>, 2> descriptor_threads_;
  std::array<Delivery, kLongestRun> deliveries_{};
  std::array<Claim, kLongestRun> claims_;
};

[[noreturn]] void fail_forked();

}  // namespace shmq::queues
