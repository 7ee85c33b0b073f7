// A receiver's own list of the records in its run. They are checked once, as the list is made, so
// going through them reads no header and trusts nothing in the segment.
#pragma once

#include <array>
#include <bit>
#include <utility>

#include "queues/algorithms/hot_path.hpp"
#include "queues/log/run.hpp"

namespace shmq::queues::log {

class Claimed {
  struct Entry {
    Position position;
    std::uint32_t size;
    std::uint32_t stride;
  };

 public:
  // A record, and those after it that a poll may go on to.
  struct Place {
    Sequence sequence;
    const Entry* next;
    const Entry* end;
  };

  // Lists `first`, and the records that follow it in its block, up to the sequence number `end`.
  // Each has at most kLongestCopyUnderLock bytes. Senders have written as far as `written`.
  void list(const Log& log, const Record& first, Sequence end, Position written);
  // Leaves it with no record before the last.
  void close() { before_last_ = 0; }

  // Whether the list has several, and ends where nothing had been sent yet. True only once for
  // each.
  [[nodiscard]] bool has_just_caught_up() { return std::exchange(has_caught_up_, false); }
  [[nodiscard]] Sequence end() const { return first_ + count_; }
  // The room of the records before the last, if `sequence` is the first. Otherwise 0.
  [[nodiscard]] std::uint64_t bytes_from(Sequence sequence) const {
    return sequence == first_ ? last().position - entries_[0].position : 0;
  }
  [[nodiscard]] Record last() const { return at(count_ - 1); }
  [[nodiscard]] bool find(Sequence sequence, Record& record) const {
    if (sequence - first_ >= count_) return false;
    record = at(sequence - first_);
    return true;
  }
  // False unless the cursor is before() a record other than the last.
  [[nodiscard, gnu::always_inline]] bool find_plain(std::uint64_t cursor, Record& record) const {
    const std::uint64_t index = std::rotr(cursor, 1) - first_;
    if (index >= before_last_) [[unlikely]] {
      return false;
    }
    record = at(index);
    record.sequence = std::rotr(cursor, 1);
    return true;
  }

  // For `most` records in all, that one included, and never as far as the last.
  [[nodiscard]] Place place_of(Sequence sequence, std::uint64_t most) const {
    const std::uint64_t index = sequence - first_;
    if (index >= before_last_) return {sequence, nullptr, nullptr};
    const Entry* entry = &entries_[index];
    return {sequence, entry + 1, entry + std::min(before_last_ - index, most)};
  }

  // While we go through this run, the next one comes.
  [[gnu::always_inline]] void prefetch_after(const Record& record) const {
    prefetch_to_read(ahead_ + record.position);
    prefetch_to_read(ahead_ + record.position + kCacheLine);
  }

 private:
  [[nodiscard, gnu::always_inline]] Record at(std::uint64_t index) const {
    const Entry& entry = entries_[index];
    return {entry.position, entry.size, entry.stride, first_ + index};
  }

  Sequence first_ = 0;
  std::uint64_t count_ = 0;
  std::uint64_t before_last_ = 0;
  const std::byte* ahead_ = nullptr;  // the pool, plus how far to read ahead
  bool has_caught_up_ = false;
  std::array<Entry, kLongestClaim> entries_{};
};

}  // namespace shmq::queues::log
