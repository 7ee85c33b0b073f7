// What the blocks' headers say, read afresh. The caller has the tail's lock.
#pragma once

#include <vector>

#include "queues/log/log.hpp"

namespace shmq::queues::log {

struct Survey {
  static Survey of(const Log& log);

  // All that have been sent, oldest first: the dropped ones, and then the chain.
  std::vector<BlockId> sent;
  std::size_t dropped = 0;
  std::vector<BlockId> loans;
  std::vector<BlockId> spares;
  std::vector<BlockId> abandoned;
  std::vector<BlockId> damaged;
  Sequence next = 0;  // after the last record; only a rebuild finds it

  [[nodiscard]] std::span<const BlockId> pinned() const { return std::span(sent).first(dropped); }
  [[nodiscard]] std::span<const BlockId> chain() const { return std::span(sent).subspan(dropped); }
};

// Calls `visit` with each hold in a sent block's range, and with its record, or null if damage has
// set a hold where no record is. Skips those that are zero.
template <class Visit>
void for_each_hold(const Log& log, BlockId id, std::uint32_t subscription, Visit visit) {
  Word16* holds = log.holds(subscription);
  std::uint64_t index = log.layout.hold_index(log.first_position(id));
  const auto visit_strays = [&](std::uint64_t end) {
    for (; index < end; ++index) {
      if (holds[index].get() != 0) visit(holds[index], nullptr);
    }
  };
  const Record end = log.walk(id, [&](const Record& record) {
    visit_strays(log.layout.hold_index(record.position));
    if (holds[index].get() != 0) visit(holds[index], &record);
    ++index;
  });
  if (log.block(id).kind.get() == Block::Kind::shared) {
    visit_strays(log.layout.hold_index(end.position));
  }
}

}  // namespace shmq::queues::log
