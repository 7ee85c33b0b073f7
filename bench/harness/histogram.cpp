#include "bench/harness/histogram.hpp"

#include <atomic>
#include <cmath>
#include <numeric>

namespace shmq::bench {

void Histogram::move_into(Histogram& shared) {
  for (std::size_t bucket = 0; bucket < counts_.size(); ++bucket) {
    if (counts_[bucket] != 0) std::atomic_ref(shared.counts_[bucket]) += counts_[bucket];
  }
  const std::atomic_ref shared_max(shared.max_);
  std::uint64_t seen = shared_max;
  while (seen < max_ && !shared_max.compare_exchange_weak(seen, max_)) {
  }
  *this = {};
}

std::uint64_t Histogram::count() const {
  return std::accumulate(counts_.begin(), counts_.end(), std::uint64_t{0});
}

double Histogram::percentile(double share) const {
  const double rank = std::max(1.0, std::ceil(share * static_cast<double>(count())));
  std::uint64_t below = 0;
  for (std::uint64_t bucket = 0; bucket < counts_.size(); ++bucket) {
    below += counts_[bucket];
    if (static_cast<double>(below) < rank) continue;
    const std::uint64_t shift = std::max<std::uint64_t>(bucket >> kPrecision, 1) - 1;
    const std::uint64_t lowest = (bucket - (shift << kPrecision)) << shift;
    return static_cast<double>(std::min(lowest + (std::uint64_t{1} << shift) / 2, max_));
  }
  return 0;
}

}  // namespace shmq::bench
