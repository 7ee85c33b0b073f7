#include "queues/log/claimed.hpp"

namespace shmq::queues::log {

void Claimed::list(const Log& log, const Record& first, Sequence end, Position written) {
  std::byte* const pool = log.pool;
  Entry* entry = entries_.data();
  Entry* const most = entry + std::min(end - first.sequence, kLongestClaim);
  Record record = first;
  Position next = first.position;
  std::uint64_t header = 0;
  // Most streams have one length. The inner loop is for those, and its next load need not wait for
  // the last one.
  do {
    const std::uint64_t same = RecordHeader::message(record.size).word();
    const Position limit = log.layout.pool_bytes - record.stride;
    const auto size = static_cast<std::uint32_t>(record.size);
    const auto stride = static_cast<std::uint32_t>(record.stride);
    do {
      *entry++ = {next, size, stride};
      next += stride;
    } while (entry != most && (header = header_word_in(pool, next).get()) == same && next <= limit);
  } while (
      entry != most &&
      log.read_plain(next, std::min(log.layout.shape.max_message, kLongestCopyUnderLock), record));

  first_ = first.sequence;
  count_ = static_cast<std::uint64_t>(entry - entries_.data());
  before_last_ = count_ - 1;
  has_caught_up_ = entry != most && RecordHeader(header).is_unwritten();
  // Only what has been written: a line that a sender is about to write would have to go back.
  const std::uint64_t bytes = next - first.position;
  ahead_ = pool + (next + bytes <= written ? bytes : 0);
}

}  // namespace shmq::queues::log
