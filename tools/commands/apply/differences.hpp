// How a queue differs from its declaration.
#pragma once

#include <shmq/options.hpp>
#include <string>
#include <vector>

namespace qtool {

struct Difference {
  std::string key;
  std::string actual;
  std::string declared;
};

// `declared` is valid, and its algorithm and numa are in lower case.
std::vector<Difference> differences(const shmq_queue_stats& actual, const shmq::Options& declared);

}  // namespace qtool
