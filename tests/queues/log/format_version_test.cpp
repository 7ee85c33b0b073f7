// Which format a new queue gets.
#include <cstdlib>

#include "tests/queues/log/fixture.hpp"

namespace shmq::test {
namespace {

class FormatVersion : public LogTest {
 protected:
  void TearDown() override { unsetenv(kVariable); }
  static std::uint32_t format_of(const Options& options) {
    return Queue::create_anonymous(options).stats().format_version;
  }
  static constexpr const char* kVariable = "SHMQ_FORMAT_VERSION";
};

TEST_F(FormatVersion, IsTheNewestThatTheQueueNeedsAndTheOptionOrTheEnvironmentAllows) {
  EXPECT_EQ(format_of({.size = kMiB}), 3U);
  EXPECT_EQ(format_of({.algorithm = "log"}), 2U);
  EXPECT_EQ(format_of({.format_version = 3}), 1U);
  setenv(kVariable, "2", 1);
  EXPECT_EQ(format_of({.size = kMiB}), 2U);
  EXPECT_EQ(format_of({.size = kMiB, .format_version = 3}), 3U);
}

TEST_F(FormatVersion, ThatCannotBeHadIsRefused) {
  expect_error([] { format_of({.size = kMiB, .format_version = 1}); }, SHMQ_INVALID, "to 2");
  expect_error([] { format_of({.size = kMiB, .format_version = 4}); }, SHMQ_INVALID, "1 to 3");
  const Queue newer = Queue::create(kName, {.size = kMiB});
  expect_error([] { Queue::open_or_create(kName, {.size = kMiB, .format_version = 2}); },
               SHMQ_MISMATCH, "format 3");
  setenv(kVariable, "two", 1);
  expect_error([] { format_of({.size = kMiB}); }, SHMQ_INVALID, kVariable);
}

}  // namespace
}  // namespace shmq::test
