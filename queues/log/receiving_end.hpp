// One peer's attempts at its subscription, each of them whole: take the lock, look at the gate, do
// the work and give the lock up. None waits. LogPeer adds the waiting and the waking, and the
// models run these as they are.
//
// A `take` is called with each Delivery just before that becomes ours.
#pragma once

#include "queues/log/claimed.hpp"
#include "queues/log/receiver.hpp"
#include "queues/log/subscriptions.hpp"

namespace shmq::queues::log {

class ReceivingEnd {
 public:
  // A sole one then needs take_end(), and must be used by one thread at a time.
  ReceivingEnd(const Log& log, Lock::Key key, bool is_sole)
      : receiver_(log, key.peer()),
        key_(key),
        allowed_owner_(is_sole ? key : Lock::Key(0)),
        owner_(&log.extra(0).owner),
        delivered_(log.peers[key.peer()].acked) {}

  // Once, and before any other call. It needs no lock.
  void join(Subscribed subscribed);
  Step take_end();
  // It needs no lock. With messages in hand it leaves the end to the keeper who returns those.
  void leave_end();

  [[nodiscard, gnu::always_inline]] const Receiver& receiver() const { return receiver_; }
  [[nodiscard, gnu::always_inline]] bool is_sole() const { return bool(allowed_owner_); }
  // Whether every receive goes through a run that lasts between calls.
  [[nodiscard, gnu::always_inline]] bool keeps_run() const { return keeps_run_; }
  [[nodiscard]] Run run() const { return Run::of(self()); }

  // The usual cases. If one gives false it has done nothing.

  // With no hold: `copy` is its delivery and its ack. `longest` is at most max_message.
  template <class Copy>
  [[gnu::always_inline]] bool receive_at_once(std::uint64_t longest, Copy copy) {
    Record record;
    if (keeps_run_) {
      if (!find_in_run(record) || record.size > longest) return false;
      copy(record);
      move_on(record, before(record.sequence + 1));
      return true;
    }
    return at_once([&](Subscription& head) SHMQ_INLINED {
      if (owner_->holder() != allowed_owner_ || !receiver_.find_plain(head, longest, record))
          [[unlikely]] {
        return false;
      }
      if (record.size > 2 * kCacheLine) [[unlikely]] {
        receiver_.prefetch_after(record);
      }
      copy(record);
      receiver_.pass(head, record);
      return true;
    });
  }

  template <class Take>
  [[gnu::always_inline]] bool acquire_at_once(Take take) {
    if (!keeps_run_) return hold_at_once(take);
    Record record;
    if (!find_in_run(record)) return false;
    take(Delivery{record, 1});
    move_on(record, holding(record.sequence));
    return true;
  }
  // From the head, so for the caller who has the run only once that is over.
  template <class Take>
  [[gnu::always_inline]] bool hold_at_once(Take take) {
    Record record;
    // A new owner clears the note, so that tells of it too.
    return at_once([&](Subscription& head) SHMQ_INLINED {
      if (!receiver_.is_prepared_to_hold(head) ||
          !receiver_.find_plain(head, log().layout.shape.max_message, record)) [[unlikely]] {
        return false;
      }
      take(Delivery{record, 1});
      receiver_.hold(head, record);
      return true;
    });
  }

  // For the caller who has the run: acks the record at `place` and takes the next, with one store.
  template <class Take>
  [[gnu::always_inline]] bool ack_and_acquire_next(Claimed::Place& place, Take take) {
    Word64& cursor = self().cursor;
    if (place.next == place.end || cursor.get() != holding(place.sequence)) [[unlikely]] {
      return false;
    }
    const auto [position, size, stride] = *place.next++;
    const Record record{position, size, stride, ++place.sequence};
    take(Delivery{record, 1});
    claimed_.prefetch_after(record);
    cursor.set(holding(record.sequence));
    return true;
  }

  // Any case. Each gives Step::damaged if the subscription has ended.

  struct Request {
    // A longer message stays where it is, and `take` hears nothing of it.
    std::uint64_t longest = UINT64_MAX;
    // Above 0 only for the caller who has the run. A new run may have this many.
    std::uint64_t claim = 0;
  };
  // `missed` gets the number of messages that have been lost since the last delivery.
  template <class Take>
  Step acquire(Request request, Delivery& delivery, std::uint64_t& missed, Take take) {
    missed = 0;
    if (request.claim == 0 || run().is_over()) {
      bool has_claimed = false;
      const Step step = at_head([&] {
        has_claimed = request.claim > 1 && claim(request.claim);
        return has_claimed ? Step::done : hold_next(request.longest, delivery, missed, take);
      });
      if (!has_claimed) return step;
    }
    if (const Step step = read_run(delivery); step != Step::done) return step;
    if (delivery.size > request.longest) return Step::done;
    take(delivery);
    const bool is_last = delivery.sequence + 1 == claimed_.end();
    move_on(delivery, is_last ? before(delivery.sequence + 1) : holding(delivery.sequence));
    return Step::done;
  }

  // Up to `most`, each with a hold. `tell` follows a `take`, with what `missed` is above.
  template <class Take, class Tell>
  [[gnu::always_inline]] Step acquire_batch(std::size_t most, std::size_t& count, Take take,
                                            Tell tell) {
    count = 0;
    return at_head([&]() SHMQ_INLINED {
      Step step = Step::done;
      for (; count < most; ++count) {
        const std::size_t plain = receiver_.hold_run(
            most - count, [&](const Record& record) SHMQ_INLINED { take(Delivery{record, 1}); });
        add(delivered_, plain);
        count += plain;
        if (count == most) break;
        Delivery delivery;
        std::uint64_t missed = 0;
        step = hold_next(UINT64_MAX, delivery, missed, take);
        if (step != Step::done) break;
        tell(missed);
      }
      return count != 0 ? Step::done : step;
    });
  }

  // A poll has the run between these two, unless the first gives false.
  [[nodiscard]] bool borrow_run(bool is_only_thread);
  void return_run() {
    if (!keeps_run_) polling_.give_up();
  }
  // For the caller who has the run.
  [[nodiscard]] const Claimed& claimed() const { return claimed_; }
  [[nodiscard]] bool has_just_caught_up() {
    return run().is_over() && claimed_.has_just_caught_up();
  }

  // The calls after this one are for one of the handle's threads at a time, so `work` makes them.
  // False if another thread is inside. Keeping it out is the only locked instruction of an ack,
  // and only where the handle may have several.
  template <class Work>
  [[gnu::always_inline]] bool settle(bool is_only_thread, Work work) {
    const bool is_alone = is_only_thread || is_sole();
    if (!is_alone && !settling_.try_take(key_)) [[unlikely]] {
      return false;
    }
    work();
    if (!is_alone) settling_.give_up();
    return true;
  }

  [[nodiscard]] bool is_settling() const { return bool(settling_.holder()); }

  // Such an ack makes no room and ends no stream, so it wakes nobody.
  [[nodiscard, gnu::always_inline]] bool ack_in_run(Sequence sequence) const {
    Word64& cursor = self().cursor;
    if (cursor.get() != holding(sequence)) return false;
    cursor.set(holding(sequence) + 1);
    return true;
  }
  // The usual case of ack(). If it gives false, that may still work.
  [[nodiscard, gnu::always_inline]] bool ack_plain(const Record& record, Load& acked) const {
    if (!receiver_.ack_plain(record.position, record.sequence)) return false;
    acked = Load(acked.word() + Load::of_one(record.stride).word());
    return true;
  }
  // The same for as many of `count` as it can from the front, which `read` gives by their index
  // unless it gives false. `done` follows each. Returns how many.
  template <class Read, class Done>
  [[gnu::always_inline]] std::size_t ack_plain_run(std::size_t count, Load& acked, Read read,
                                                   Done done) const {
    return receiver_.ack_plain_run(count, acked, read, done);
  }
  // False unless we have that message. It adds to `acked`, which then goes to release().
  [[nodiscard]] bool ack(const Delivery& delivery, Load& acked) const;
  [[gnu::always_inline]] void release(Load acked) const { receiver_.release(acked); }
  // Gives the message that is in hand in the run a hold, so that the run can go on without it.
  void keep_in_hand() const;
  // These give Step::none, or false, unless we hold that message. The second needs no lock.
  Step requeue(const Delivery& delivery) const;
  [[nodiscard]] bool abandon(const Delivery& delivery) const;
  // What is left of the run goes out next. The second needs no lock, and leaves that to a keeper.
  Step give_back_run();
  void abandon_run();

 private:
  [[nodiscard, gnu::always_inline]] const Log& log() const { return receiver_.log(); }
  [[nodiscard, gnu::always_inline]] ReceiverRecord& self() const { return receiver_.record(); }
  [[nodiscard, gnu::always_inline]] bool is_turned_away(const Subscription& head) const {
    if (log().gate.has(SharedGate::kRemoved)) [[unlikely]] {
      return true;
    }
    return receiver_.has_ended(head);
  }

  template <class Work>
  [[gnu::always_inline]] bool at_once(Work work) {
    Subscription& head = receiver_.subscription();
    if (!head.lock.try_take(key_)) [[unlikely]] {
      return false;
    }
    const Unlocker unlocker(head.lock);
    if (is_turned_away(head) || !work(head)) [[unlikely]] {
      return false;
    }
    add(delivered_, 1);
    return true;
  }

  template <class Work>
  [[gnu::always_inline]] Step with_lock(Work work) const {
    Lock& lock = receiver_.subscription().lock;
    if (!lock.try_take(key_)) return Step::locked;
    const Unlocker unlocker(lock);
    return work();
  }
  template <class Work>
  [[gnu::always_inline]] Step at_head(Work work) {
    return with_lock([&]() SHMQ_INLINED {
      if (is_turned_away(receiver_.subscription())) return why_turned_away();
      return owner_->holder() == allowed_owner_ || become_owner() ? work() : Step::owned;
    });
  }
  [[nodiscard]] Step why_turned_away() const {
    return log().gate.has(SharedGate::kRemoved) ? Step::blocked : Step::damaged;
  }
  bool become_owner();

  template <class Take>
  Step hold_next(std::uint64_t longest, Delivery& delivery, std::uint64_t& missed, Take take) {
    delivery.deliveries = 1;
    delivery.is_returned = false;
    const bool is_plain =
        receiver_.find_plain(receiver_.subscription(), log().layout.shape.max_message, delivery);
    if (const Step step = is_plain ? Step::done : receiver_.find(delivery); step != Step::done)
      return step;
    if (delivery.size > longest) return Step::done;
    take(delivery);
    receiver_.hold_any(delivery);
    add(delivered_, 1);
    if (!is_plain) missed = receiver_.tell_losses();
    return Step::done;
  }

  // False unless two records at least are there to be claimed.
  bool claim(std::uint64_t most);
  // The usual case of read_run(): nothing is in hand, and it is not the last.
  [[gnu::always_inline]] bool find_in_run(Record& record) const {
    if (is_turned_away(receiver_.subscription())) [[unlikely]] {
      return false;
    }
    return claimed_.find_plain(self().cursor.get(), record);
  }
  Step read_run(Delivery& delivery);
  [[nodiscard]] bool is_ours(Run run) const;
  [[gnu::always_inline]] void move_on(const Record& record, std::uint64_t cursor) const {
    claimed_.prefetch_after(record);
    self().cursor.set(cursor);
  }

  Receiver receiver_;
  const Lock::Key key_;
  const Lock::Key allowed_owner_;
  Lock* owner_;
  Shared<std::uint64_t>& delivered_;
  bool keeps_run_ = false;

  // Between the handle's threads.
  Lock polling_{};
  Lock settling_{};

  Claimed claimed_;  // for the caller who has the run
};

// For a sleeper, after it has armed the side's wake word.

// Whether a call under way may have looked at the word already, and yet have a change to show.
bool is_call_under_way(const Log& log, Side side, const Subscription& own);
// Whether one that has ended may have, because it had no fence.
bool has_unfenced_calls(const Log& log, Side side);

}  // namespace shmq::queues::log
