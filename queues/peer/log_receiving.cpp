// Receiving from a log, in every case.
#include <string>

#include "queues/peer/log_calls.hpp"
#include "shm/failure.hpp"

namespace shmq::queues {

[[gnu::always_inline]] inline bool LogPeer::has_reply_come(shm::Nanos timeout) {
  return watch_for_reply(
      timeout, [this] { return stays_empty(); },
      [this]() SHMQ_INLINED { return receiving_.receiver().stays_unwritten(); });
}

// A reply comes alone, so there is no run to claim.
[[gnu::always_inline]] inline bool LogPeer::acquire_reply(shmq_message& message,
                                                          shm::Nanos timeout) {
  const auto take = [&](const log::Delivery& delivery)
                        SHMQ_INLINED { hand_out(delivery, message); };
  if (!has_reply_come(timeout) || !receiving_.hold_at_once(take)) return false;
  after_acquire();
  return true;
}

LogPeer::Request LogPeer::usual_request() const {
  return {.claim = receiving_.keeps_run() ? log::kLongestClaim : 0};
}

shmq_status LogPeer::acquire_any(shmq_message& message, Request request, shm::Nanos timeout) {
  log::Delivery delivery;
  std::uint64_t missed = 0;
  // On a stream's heels there is always one more message, so the wait that stands back would never
  // begin, and each short run would take its lines from the sender.
  bool stands_back = request.claim > 1 && receiving_.has_just_caught_up() && timeout != 0 &&
                     wait_policy() != SHMQ_WAIT_SLEEP;
  const shmq_status status = persist<CallKind::receive>(timeout, [&](Look /*look*/) SHMQ_INLINED {
    if (std::exchange(stands_back, false)) return Step::none;
    const Step step = receiving_.acquire(request, delivery, missed, [](const log::Delivery&) {});
    // A run that cannot go on would keep its block, and its subscription's place.
    if (step == Step::damaged && request.claim != 0) drop_run();
    return step;
  });
  if (status != SHMQ_OK) return status;
  hand_out(delivery, message);
  message.missed = missed;
  // Acks within a run count nothing, so its last one gives back memory for them all.
  if (log_.layout.shape.grows && request.claim > 1) {
    bytes_done_.fetch_add(receiving_.claimed().bytes_from(delivery.sequence), relaxed);
  }
  after_acquire();
  return SHMQ_OK;
}

shmq_status LogPeer::acquire(shmq_message& message, shm::Nanos timeout) {
  if (const shmq_status status = check_in<CallKind::receive>(timeout); status != SHMQ_OK) {
    return status;
  }
  if (acquire_reply(message, timeout)) return SHMQ_OK;
  return acquire_any(message, usual_request(), timeout);
}

shmq_status LogPeer::receive(std::span<std::byte> buffer, std::size_t& size, shm::Nanos timeout) {
  if (buffer.size() < shortest_buffer_) fail_short_buffer(buffer.size());
  if (const shmq_status status = check_in<CallKind::receive>(timeout); status != SHMQ_OK) {
    return status;
  }
  if ((has_reply_come(timeout) || !receiving_.receiver().looks_empty()) &&
      copy_out_or<false>(buffer, size, [] { return SHMQ_EMPTY; }) == SHMQ_OK) {
    return SHMQ_OK;
  }
  Request request = usual_request();
  request.longest = buffer.size();
  shmq_message message;
  if (const shmq_status status = acquire_any(message, request, timeout); status != SHMQ_OK) {
    return status;
  }
  size = message.size;
  if (size > buffer.size()) {
    shm::fail(SHMQ_TOO_LARGE, "the buffer has " + std::to_string(buffer.size()) +
                                  " bytes, and the next message has " + std::to_string(size) +
                                  ". Call again with a longer one, or use shmq_acquire().");
  }
  copy_message(buffer.data(), message.data, size);
  return ack_or(message, [&] { return ack(message, 0); });
}

shmq_status LogPeer::acquire_batch(std::span<shmq_message> messages, std::size_t& got,
                                   shm::Nanos timeout) {
  if (messages.empty()) return SHMQ_OK;
  if (const shmq_status status = check_in<CallKind::receive>(timeout); status != SHMQ_OK) {
    return status;
  }
  for (bool is_drained = false; got < messages.size() && !is_drained; timeout = 0) {
    // Others get the lock between runs.
    const auto run = messages.subspan(got, std::min(messages.size() - got, kLongestRun));
    std::size_t count = 1;
    shmq_status status = SHMQ_OK;
    if (receiving_.keeps_run() && !receiving_.run().is_over()) {
      status = acquire_any(run.front(), usual_request(), timeout);
    } else {
      status = persist<CallKind::receive>(timeout, [this, run, &count](Look /*look*/) {
        shmq_message* next = run.data();
        return receiving_.acquire_batch(
            run.size(), count,
            [&](const log::Delivery& delivery) SHMQ_INLINED { hand_out(delivery, *next++); },
            [&](std::uint64_t missed) { next[-1].missed = missed; });
      });
      is_drained = count < run.size();
    }
    if (status != SHMQ_OK) return got != 0 ? SHMQ_OK : status;
    got += count;
    after_acquire();
  }
  return SHMQ_OK;
}

shmq_status LogPeer::tell_of_ack(log::Sequence sequence, std::uint64_t bytes) {
  constexpr std::uint64_t kBytesBetweenLooks = 1 << 20;
  // Room comes a block at a time, so most acks are nothing to wake a sender for.
  if (control_.wake_words[kSend].is_armed() && receiving_.receiver().may_have_made_room(sequence)) {
    notify(kSend);
  }
  notify_if_shut_down();
  if (log_.layout.shape.grows) {
    const std::uint64_t done = bytes_done_.load(relaxed) + bytes;
    bytes_done_.store(done, relaxed);
    if (done >= kBytesBetweenLooks) give_back_memory();
  }
  return SHMQ_OK;
}

shmq_status LogPeer::ack(shmq_message& message, shm::Nanos /*timeout*/) {
  return ack_batch({&message, 1});
}

shmq_status LogPeer::ack_batch(std::span<shmq_message> messages) {
  shm::Nanos timeout = 0;
  check_in<CallKind::settle>(timeout);
  log::Load acked(0);
  log::Sequence lowest = UINT64_MAX;
  bool are_all_ours = true;
  settle([&]() SHMQ_INLINED {
    for (auto rest = messages; !rest.empty(); rest = rest.subspan(1)) {
      const auto read = [&](std::size_t index, log::Record& record)
                            SHMQ_INLINED { return read_plain_token(rest[index], record); };
      const auto done = [&](std::size_t index, const log::Record& record) SHMQ_INLINED {
        lowest = std::min(lowest, record.sequence);
        void_token(rest[index]);
      };
      rest = rest.subspan(receiving_.ack_plain_run(rest.size(), acked, read, done));
      if (rest.empty()) break;
      log::Delivery delivery;
      if (read_token(rest[0], delivery) && receiving_.ack(delivery, acked)) {
        done(0, delivery);
      } else {
        are_all_ours = false;
      }
    }
    if (acked.count() != 0) receiving_.release(acked);
  });
  if (acked.count() != 0) after_ack(lowest, acked.bytes());
  if (!are_all_ours) fail_not_ours("message");
  return SHMQ_OK;
}

void LogPeer::after_return() {
  notify(kReceive);
  // Senders may discard them now.
  if (!receiving_.receiver().subscription().life().holds_senders()) notify(kSend);
}

shmq_status LogPeer::requeue(shmq_message& message, shm::Nanos timeout) {
  log::Delivery delivery;
  if (!read_token(message, delivery)) fail_not_ours("message");
  const shmq_status status = persist<CallKind::settle, kReceive>(timeout, [&](Look /*look*/) {
    Step step = Step::done;
    settle([&] { step = receiving_.requeue(delivery); });
    if (step == Step::none) fail_not_ours("message");
    return step;
  });
  bool is_ours = true;
  if (status != SHMQ_OK) settle([&] { is_ours = receiving_.abandon(delivery); });
  if (!is_ours) fail_not_ours("message");
  void_token(message);
  after_return();
  return control_.gate.has(Gate::kRemoved) ? SHMQ_REMOVED : SHMQ_OK;
}

// Polling

shmq_status LogPeer::borrow_run(bool& has_run, shm::Nanos& timeout) {
  const shmq_status status = check_in<CallKind::receive>(timeout);
  has_run = status == SHMQ_OK && receiving_.borrow_run(shm::is_only_thread());
  return status;
}

shmq_status LogPeer::acquire_from_run(shmq_message& message, std::size_t most, shm::Nanos timeout) {
  if (receiving_.keeps_run()) return acquire_or(message, [&] { return acquire(message, timeout); });
  if (receiving_.run().is_over() && acquire_reply(message, timeout)) return SHMQ_OK;
  return acquire_any(message, {.claim = most}, timeout);
}

shmq_verdict LogPeer::visit_run(shmq_message& message, Visit visit, void* context, std::size_t most,
                                std::size_t& visits) {
  const auto take = [&](const log::Delivery& delivery)
                        SHMQ_INLINED { point_at(delivery, message); };
  const log::Sequence first = message.sequence;
  log::Claimed::Place place = receiving_.claimed().place_of(first, most);
  shmq_verdict verdict = SHMQ_ACK;
  // A visit may fork, and the child must not ack its parent's messages.
  do {
    verdict = visit(&message, context);
  } while (verdict == SHMQ_ACK && !process_.inherited() &&
           receiving_.ack_and_acquire_next(place, take));
  visits += place.sequence + 1 - first;
  return verdict;
}

bool LogPeer::has_nothing_for_poll() const {
  return !process_.inherited() && receiving_.run().is_over() && receiving_.receiver().looks_empty();
}

void LogPeer::keep_in_hand() {
  if (process_.inherited()) fail_forked();
  settle([this] { receiving_.keep_in_hand(); });
}

void LogPeer::drop_run() {
  settle([this] {
    if (receiving_.give_back_run() != Step::done) receiving_.abandon_run();
  });
  after_return();
}

// It waits for a stopped peer no longer than a call with no timeout does.
void LogPeer::give_back_run() {
  if (receiving_.run().is_over()) return;
  const shmq_status status = persist<CallKind::settle, kReceive>(0, [this](Look /*look*/) {
    Step step = Step::done;
    settle([&] { step = receiving_.give_back_run(); });
    return step;
  });
  if (status != SHMQ_OK) settle([this] { receiving_.abandon_run(); });
  after_return();
}

void LogPeer::return_run() {
  if (process_.inherited() || receiving_.keeps_run()) return;
  try {
    give_back_run();
  } catch (const std::exception&) {
    drop_run();
    receiving_.return_run();
    throw;
  }
  receiving_.return_run();
}

}  // namespace shmq::queues
