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
    while (begin < end) {
      const std::uint32_t count = std::min(end - begin, kBits - (begin % kBits));
      const std::uint64_t mask = UINT64_MAX >> (kBits - count) << begin % kBits;
      Word64& word = words_[begin / kBits];
      word.set(value ? word.get() | mask : word.get() & ~mask);
      begin += count;
    }
  }

  // The first bit from `begin` on that has `value`, or else `end`.
  [[nodiscard]] std::uint32_t find(std::uint32_t begin, std::uint32_t end, bool value) const {
    while (begin < end) {
      const std::uint64_t word = words_[begin / kBits].get();
      if (const std::uint64_t later = (value ? word : ~word) >> begin % kBits; later != 0) {
        return std::min(begin + static_cast<std::uint32_t>(std::countr_zero(later)), end);
      }
      begin += kBits - (begin % kBits);
    }
    return end;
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
