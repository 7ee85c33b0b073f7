// Moving a subscription's head along the chain. The caller has the subscription's lock.
//
// The head's sequence number is the truth, and its block and position only cache where that is. A
// head whose block has been dropped starts again from the oldest one, and counts what it has
// missed.
#pragma once

#include "queues/algorithms/index_queue.hpp"
#include "queues/log/log.hpp"

namespace shmq::queues::log {

class Head {
 public:
  Head(const Log& log, Subscription& subscription) : log_(log), subscription_(subscription) {}

  // Brings the head to its next record, and reads that.
  Step seek(Record& record) const;
  // The next seek() starts from the oldest block.
  void forget_place() const;

 private:
  // These give the sequence number of the block's first record in `at`.
  Step restart(Sequence& at) const;
  Step follow(BlockId next, Sequence& at) const;
  Step settle_in(BlockId id, Sequence least, Sequence& at) const;
  void skip_to(Sequence sequence) const;

  const Log& log_;
  Subscription& subscription_;
};

}  // namespace shmq::queues::log
