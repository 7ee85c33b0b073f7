// The cells of an in-place queue whose messages have come back. Head has passed them, and they
// cannot move, so receivers look here first.
#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "queues/format/atomics.hpp"

namespace shmq::queues {

// Seq_cst throughout: a bit carries its slot's header from insert() to take().
class ReturnedSet {
 public:
  static std::uint64_t bytes(std::uint64_t slots) {
    return kApart + round_up(words_for(slots) * sizeof(Word), kApart);
  }

  ReturnedSet(std::byte* bytes, std::uint32_t slots)
      : count_(reinterpret_cast<Word*>(bytes)),
        words_(reinterpret_cast<Word*>(bytes + kApart)),
        word_count_(words_for(slots)) {}

  [[nodiscard]] bool is_empty() const { return count_->load() == 0; }
  [[nodiscard]] bool contains(std::uint32_t slot) const {
    return (words_[slot / kBits].load() & bit(slot)) != 0;
  }

  void insert(std::uint32_t slot) {
    count_->fetch_add(1);
    words_[slot / kBits].fetch_or(bit(slot));
  }

  // The first from `begin` up to `end`.
  std::optional<std::uint32_t> take(std::uint32_t begin, std::uint32_t end) {
    for (std::uint32_t slot = begin; slot < end;) {
      const std::uint64_t later = words_[slot / kBits].load() >> slot % kBits;
      if ((later & 1) == 0) {
        slot +=
            later == 0 ? kBits - (slot % kBits) : static_cast<unsigned>(std::countr_zero(later));
      } else if ((words_[slot / kBits].fetch_and(~bit(slot)) & bit(slot)) != 0) {
        count_->fetch_sub(1);
        return slot;
      } else {
        ++slot;
      }
    }
    return {};
  }

  // At rest.
  void clear() {
    count_->store(0, relaxed);
    for (std::uint64_t word = 0; word < word_count_; ++word) words_[word].store(0, relaxed);
  }

 private:
  using Word = Shared<std::uint64_t>;
  static constexpr std::uint32_t kBits = 64;

  static std::uint64_t words_for(std::uint64_t slots) { return (slots + kBits - 1) / kBits; }
  static std::uint64_t bit(std::uint32_t slot) { return std::uint64_t{1} << slot % kBits; }

  Word* count_;  // never below the number of bits set
  Word* words_;
  std::uint64_t word_count_;
};

}  // namespace shmq::queues
