// Counts of nanoseconds, exact below 256 and within 0.4% above.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>

namespace shmq::bench {

class Histogram {
 public:
  void add(std::int64_t nanoseconds) {
    const auto value = static_cast<std::uint64_t>(std::clamp<std::int64_t>(nanoseconds, 0, kLimit));
    const auto shift = static_cast<unsigned>(std::bit_width(value >> (kPrecision + 1)));
    ++counts_[(std::uint64_t{shift} << kPrecision) + (value >> shift)];
    max_ = std::max(max_, value);
  }

  // Several processes may add to one histogram at the same time.
  void move_into(Histogram& shared);

  [[nodiscard]] std::uint64_t count() const;
  // The least value that `share` of all values do not exceed.
  [[nodiscard]] double percentile(double share) const;
  [[nodiscard]] double max() const { return static_cast<double>(max_); }

 private:
  static constexpr unsigned kPrecision = 7;
  static constexpr unsigned kBits = 42;
  static constexpr std::int64_t kLimit = (std::int64_t{1} << kBits) - 1;

  std::array<std::uint64_t, (kBits - kPrecision + 1) << kPrecision> counts_{};
  std::uint64_t max_ = 0;
};

}  // namespace shmq::bench
