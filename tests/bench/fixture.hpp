// Runs `qtool bench` and shmq-compare briefly, and checks that they leave no queue behind.
#pragma once

#include <gtest/gtest.h>
#include <shmq/shmq.h>

#include <sstream>

#include "tests/support/program.hpp"
#include "tests/support/queue_folder.hpp"

namespace shmq::test {

inline Words split(const std::string& text, char separator) {
  Words words;
  std::istringstream stream(text);
  for (std::string word; std::getline(stream, word, separator);) words.push_back(word);
  return words;
}

inline Outcome once(const std::string& command) {
  return Program(split(command + " --rounds 1", ' ')).finish(kDeadline * 3);
}

inline Outcome briefly(const std::string& command) {
  return once(command + " --duration 2ms --warm-up 0");
}

// The median in the first line of CSV that starts with `start` and has that metric.
inline double figure(const Outcome& outcome, const std::string& start, const std::string& metric) {
  for (const std::string& line : split(outcome.out, '\n')) {
    const std::size_t at = line.find(',' + metric + ',');
    if (line.starts_with(start + ',') && at != std::string::npos) {
      return std::stod(line.substr(at + metric.size() + 2));
    }
  }
  ADD_FAILURE() << "no " << metric << " for " << start << " in " << outcome;
  return -1;
}

class Bench : public testing::Test {
 protected:
  static Outcome bench(const std::string& arguments) { return briefly("qtool bench " + arguments); }

  static Outcome csv(const std::string& arguments) {
    Outcome outcome = bench("--csv " + arguments);
    EXPECT_EQ(outcome.status, 0) << outcome;
    return outcome;
  }

  // For the workloads that do not run for a time.
  static Outcome untimed_csv(const std::string& arguments) {
    Outcome outcome = once("qtool bench --csv " + arguments);
    EXPECT_EQ(outcome.status, 0) << outcome;
    return outcome;
  }

  static void expect_refusal(const std::string& arguments, int status, const char* part) {
    const Outcome outcome = bench(arguments);
    EXPECT_EQ(outcome.status, status) << outcome;
    EXPECT_PRED2(contains, outcome.err, part);
    EXPECT_EQ(outcome.out, "");
  }

  void create_queue(std::uint64_t size = 0, bool topic = false) {
    shmq_options options;
    shmq_options_init(&options);
    options.size = size;
    options.topic = topic;
    EXPECT_EQ(shmq_create("mine", &options, nullptr), SHMQ_OK);
    options.access = SHMQ_ACCESS_READ;
    EXPECT_EQ(shmq_open_with("mine", &options, &watcher_), SHMQ_OK);
  }

  [[nodiscard]] shmq_queue_stats stats() const {
    shmq_queue_stats stats{};
    EXPECT_EQ(shmq_stats(watcher_, &stats), SHMQ_OK);
    return stats;
  }

  void TearDown() override {
    shmq_close(watcher_);
    EXPECT_EQ(folder_.files(), watcher_ != nullptr ? Words{"shmq.mine"} : Words{});
  }

  QueueFolder folder_;
  shmq_queue* watcher_ = nullptr;
};

}  // namespace shmq::test
