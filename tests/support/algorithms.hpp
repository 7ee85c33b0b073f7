// Runs a suite on every algorithm in the library's table.
#pragma once

#include <gtest/gtest.h>
#include <shmq/shmq.h>

#include <algorithm>
#include <string>
#include <string_view>
#include <vector>

#include "tests/support/queue_folder.hpp"

namespace shmq::test {

inline std::vector<const shmq_algorithm_info*> all_algorithms() {
  std::vector<const shmq_algorithm_info*> all;
  while (const shmq_algorithm_info* info = shmq_algorithm(all.size())) all.push_back(info);
  return all;
}

class EveryAlgorithm : public testing::TestWithParam<const shmq_algorithm_info*> {
 public:
  static std::string name_of(const testing::TestParamInfo<ParamType>& instance) {
    std::string name = instance.param->name;
    std::replace(name.begin(), name.end(), '-', '_');
    return name;
  }

 protected:
  static const char* algorithm() { return GetParam()->name; }
  static bool many_producers() { return std::string_view(GetParam()->topology) != "spsc"; }
  static bool many_consumers() { return std::string_view(GetParam()->topology) == "mpmc"; }
  static bool keeps_order() { return std::string_view(GetParam()->order) != "relaxed"; }

  QueueFolder folder;
};

}  // namespace shmq::test

#define SHMQ_FOR_EVERY_ALGORITHM(Suite)                                                 \
  INSTANTIATE_TEST_SUITE_P(All, Suite, testing::ValuesIn(shmq::test::all_algorithms()), \
                           shmq::test::EveryAlgorithm::name_of)
