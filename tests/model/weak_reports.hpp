// Assertions about what simulate() gives.
#pragma once

#include <gtest/gtest.h>

#include <string>

namespace shmq::model::weak {

inline testing::AssertionResult is_clean(const std::string& report) {
  return report.empty() ? testing::AssertionSuccess() : testing::AssertionFailure() << report;
}

inline testing::AssertionResult shows(const char* failure, const std::string& report) {
  if (report.find(failure) != std::string::npos) return testing::AssertionSuccess();
  return testing::AssertionFailure() << "no " << failure << " in: " << report;
}

}  // namespace shmq::model::weak
