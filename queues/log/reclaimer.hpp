// Getting blocks back. The caller has the tail's lock, and never waits for a subscription's.
//
// A block is first dropped from the old end of the chain, after which no head can enter it. It is
// freed if no head is reading it and none of its holds is set. Otherwise it is pinned: it waits in
// a list, and later blocks go on round it.
#pragma once

#include "queues/log/log.hpp"

namespace shmq::queues::log {

class Reclaimer {
 public:
  // A head says how far it has come whenever it enters a block. A close look reads the head itself,
  // which takes a cache line from a running receiver.
  enum class Look : std::uint8_t { cheap, close };
  static constexpr std::uint32_t kAll = UINT32_MAX;

  // `key` is the caller's, for discarding the returned messages of lossy subscriptions.
  Reclaimer(const Log& log, Lock::Key key) : log_(log), key_(key) {}

  // So that the misses of dropping a block come together, and not one after another.
  void prefetch_for_oldest() const;
  // Drops up to `most` blocks that nobody will miss, but not the tail's.
  void drop_read_blocks(std::uint32_t most, Look look) const;
  // The tail's too, if nobody will miss it and no sole sender is appending to it.
  void drop_all_read_blocks() const;
  // Looks at up to `most` pinned blocks, in turn.
  void free_unpinned(std::uint32_t most) const;
  // Gives up something that only history or lossy subscriptions want. False if there is nothing.
  [[nodiscard]] bool squeeze(Look look) const;

  // Whether a receiver that senders wait for is in a call, on its way out of a dropped block.
  [[nodiscard]] bool is_block_about_to_unpin() const;
  // The sequence number after the oldest block.
  [[nodiscard]] Sequence end_of_oldest() const;

  [[nodiscard]] bool is_hazard(std::uint32_t subscription, BlockId id) const;

 private:
  [[nodiscard]] bool has_been_passed(Sequence end, Look look, bool by_lossy_too) const;
  [[nodiscard]] bool is_read_by_all(Look look) const;
  [[nodiscard]] bool has_holds(std::uint32_t subscription, BlockId id) const;
  void drop_oldest() const;
  // Frees a block that has been dropped, or pins it.
  void retire(BlockId id) const;
  bool discard_returned(bool of_ended_only) const;

  const Log& log_;
  Lock::Key key_;
};

// Adds a dropped block to the pinned ones.
void pin(const Log& log, BlockId id);

// False only if the block's note shows that a subscription has no holds in it.
bool may_have_holds(const Log& log, BlockId id, std::uint32_t subscription);

}  // namespace shmq::queues::log
