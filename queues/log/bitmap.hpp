// A bit for each unit of the pool. It has one writer at a time.
#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <optional>

#include "queues/log/word.hpp"

namespace shmq::queues::log {

class Bitmap {
 public:
  explicit Bitmap(Word64* words) : words_(words) {}

  [[nodiscard]] bool test(std::uint32_t bit) const {
    return (words_[bit / kBits].get() >> bit % kBits & 1) != 0;
  }

  void fill(std::uint32_t begin, std::uint32_t end, bool value) const {
    if (begin >= end) return;
    Word64* word = words_ + (begin / kBits);
    Word64* const last = words_ + ((end - 1) / kBits);
    const auto change = [&](std::uint64_t mask) {
      word->set(value ? word->get() | mask : word->get() & ~mask);
    };
    const std::uint64_t from_begin = UINT64_MAX << begin % kBits;
    const std::uint64_t to_end = UINT64_MAX >> (0 - end) % kBits;
    if (word == last) return change(from_begin & to_end);
    change(from_begin);
#pragma GCC unroll 4
    for (++word; word != last; ++word) word->set(value ? UINT64_MAX : 0);
    change(to_end);
  }

  // The first bit from `begin` on that has `value`, or else `end`.
  [[nodiscard]] std::uint32_t find(std::uint32_t begin, std::uint32_t end, bool value) const {
    if (begin >= end) return end;
    const std::uint64_t others = value ? 0 : UINT64_MAX;
    const Word64* const words = words_;
    const std::uint32_t last = (end - 1) / kBits;
    std::uint32_t index = begin / kBits;
    std::uint64_t found = (words[index].get() ^ others) & UINT64_MAX << begin % kBits;
    while (found == 0 && index != last) found = words[++index].get() ^ others;
    return std::min((index * kBits) + static_cast<std::uint32_t>(std::countr_zero(found)), end);
  }

  // The last set bit up to `bit` itself.
  [[nodiscard]] std::optional<std::uint32_t> find_back(std::uint32_t bit) const {
    for (;; bit -= (bit % kBits) + 1) {
      const std::uint64_t earlier = words_[bit / kBits].get() << (kBits - 1 - bit % kBits);
      if (earlier != 0) return bit - static_cast<std::uint32_t>(std::countl_zero(earlier));
      if (bit < kBits) return {};
    }
  }

 private:
  static constexpr std::uint32_t kBits = 64;
  Word64* words_;
};

}  // namespace shmq::queues::log
