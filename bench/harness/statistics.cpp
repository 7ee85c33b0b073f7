#include "bench/harness/statistics.hpp"

#include <algorithm>
#include <cmath>

namespace shmq::bench {
namespace {

// How many values the interval leaves out at each end. The number of values below the true median
// is binomial, and each tail may hold 2.5%.
std::size_t trimmed(std::size_t count) {
  const auto n = static_cast<double>(count);
  double tail = 0;
  for (std::size_t below = 0;; ++below) {
    const auto k = static_cast<double>(below);
    tail += std::exp(std::lgamma(n + 1) - std::lgamma(k + 1) - std::lgamma(n - k + 1) -
                     n * std::log(2.0));
    if (tail > 0.025) return std::max<std::size_t>(below, 1) - 1;
  }
}

}  // namespace

Summary summarize(std::vector<double> values) {
  std::sort(values.begin(), values.end());
  const std::size_t count = values.size();
  const std::size_t trim = trimmed(count);
  return {.median = (values[(count - 1) / 2] + values[count / 2]) / 2,
          .low = values[trim],
          .high = values[count - 1 - trim],
          .min = values.front(),
          .max = values.back()};
}

}  // namespace shmq::bench
