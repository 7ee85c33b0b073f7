#include "queues/log/claimed.hpp"

namespace shmq::queues::log {

void Claimed::list(const Log& log, const Record& first, Sequence end, Position written) {
  std::byte* const pool = log.pool;
  Entry* entry = entries_.data();
  Entry* const most = entry + std::min(end - first.sequence, kLongestClaim);
  Record record = first;
  Position next = first.position;
  const std::uint64_t longest = std::min(log.layout.shape.max_message, kLongestCopyUnderLock);
  // Most streams have one length. The inner loop is for those, and its next load need not wait for
  // the last one.
  do {
    const std::uint64_t same = RecordHeader::message(record.size).word();
    const auto size = static_cast<std::uint32_t>(record.size);
    const auto stride = static_cast<std::uint32_t>(record.stride);
    // Near the pool's end, each record needs its own check.
    const bool has_room = next + (kLongestClaim * stride) <= log.layout.pool_bytes;
    Entry* const stop = has_room ? most : entry + 1;
    do {
      *entry++ = {next, size, stride};
      next += stride;
    } while (entry != stop && header_word_in(pool, next).get() == same);
  } while (entry != most && log.read_plain(next, longest, record));

  first_ = first.sequence;
  count_ = static_cast<std::uint64_t>(entry - entries_.data());
  before_last_ = count_ - 1;
  has_caught_up_ = count_ > 1 && entry != most && log.header(next).is_unwritten();
  // Only what has been written: a line that a sender is about to write would have to go back.
  const std::uint64_t bytes = next - first.position;
  ahead_ = pool + (next + bytes <= written ? bytes : 0);
}

}  // namespace shmq::queues::log
