// A subscription's returned messages. They cannot move, and a requeue must work in a full log, so
// their holds mark them, and a list through the blocks' notes says where to look. The caller has
// the subscription's lock.
//
// They come in turns. A turn is due when the messages that were waiting before it have gone, and
// takes as many as were returned by then. So neither kind can starve the other.
#pragma once

#include "queues/log/log.hpp"

namespace shmq::queues::log {

class ReturnedList {
 public:
  ReturnedList(const Log& log, std::uint32_t index)
      : log_(log), subscription_(log.subscriptions[index]), index_(index) {}

  // Its hold says so already. It is not counted until publish().
  void link(BlockId id, std::uint64_t stride) const;
  void push(BlockId id, std::uint64_t stride) const;

  // The next one, which stays in the list. False if the list is damaged.
  [[nodiscard]] bool front(Record& record) const;
  // The caller has changed the hold of front(), and not to zero: the list still needs its block.
  void pop(const Record& record) const;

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
  void unlink(const Record& record) const;

  const Log& log_;
  Subscription& subscription_;
  std::uint32_t index_;
};

}  // namespace shmq::queues::log
