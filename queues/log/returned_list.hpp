// A subscription's returned messages. They cannot move, and a requeue must work in a full log, so
// their holds mark them, and a list through the blocks' notes says where to look. The caller has
// the subscription's lock.
//
// They come in turns. A turn is due when the messages that were waiting before it have gone, and
// takes as many as were returned by then. So neither kind can starve the other.
//
// Unseen ones, from a run that was given back, are in the same list but take no turns. They stand
// for the head, oldest first, until they have gone.
#pragma once

#include "queues/log/log.hpp"

namespace shmq::queues::log {

class ReturnedList {
 public:
  ReturnedList(const Log& log, std::uint32_t index)
      : log_(log),
        subscription_(log.subscriptions[index]),
        extra_(log.extra(index)),
        index_(index) {}

  // Its hold says so already. It is not counted until publish().
  void link(BlockId id, std::uint64_t stride) const;
  void push(BlockId id, std::uint64_t stride) const;

  // Marks and links an unseen one. It is not counted until publish() either.
  void add_unseen(BlockId id, const Record& record) const;

  [[nodiscard]] std::uint64_t unseen() const {
    return std::min(extra_.unseen.get(), subscription_.returned());
  }
  [[nodiscard]] std::uint64_t requeued() const { return subscription_.returned() - unseen(); }

  // The next of each kind, which stays in the list. False if the list is damaged.
  [[nodiscard]] bool front(Record& record) const { return find(record, false); }
  [[nodiscard]] bool front_unseen(Record& record) const;
  // The caller has changed its hold, and not to zero: the list still needs its block.
  void pop(const Record& record) const;
  void pop_unseen(const Record& record) const;

  // A lossy subscription loses those of one block. False if there were none.
  bool discard_some() const;

  // For a rebuild, which then links them all and publishes their number. Their turn is now.
  void clear() const;
  void publish(std::uint64_t count) const;

  // Whether a plain read is enough has changed.
  void review() const;

 private:
  void append(BlockId id) const;
  void drop_first() const;
  void drop(BlockId id) const;
  [[nodiscard]] bool find(Record& record, bool takes_unseen) const;
  void unlink(const Record& record) const;
  [[nodiscard]] bool is_unseen(const Record& record) const {
    return Hold(log_.hold(index_, record.position).get()).is_unseen();
  }
  void note_first_unseen(const Record& record) const;
  void search_for_unseen() const;

  const Log& log_;
  Subscription& subscription_;
  SubscriptionExtra& extra_;
  std::uint32_t index_;
};

}  // namespace shmq::queues::log
