// What the rounds of one figure come to.
#pragma once

#include <vector>

namespace shmq::bench {

struct Summary {
  double median = 0;
  // A 95% confidence interval for the median that assumes no distribution. Up to 8 rounds, it is
  // their whole range; below 6, even that gives less confidence.
  double low = 0;
  double high = 0;
  double min = 0;
  double max = 0;
};

// `values` is not empty.
Summary summarize(std::vector<double> values);

}  // namespace shmq::bench
