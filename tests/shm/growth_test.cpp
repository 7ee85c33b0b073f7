// Segments that are mostly holes.
#include <sys/mman.h>

#include <algorithm>
#include <fstream>

#include "tests/shm/fixture.hpp"

namespace shmq::test {
namespace {

using Growth = InFolder;

constexpr std::uint64_t kCeiling = 65536 * kMiB;

// How much it could take and write, a quarter of a megabyte at a time.
std::uint64_t grow_until_refused(const Segment& segment, std::uint64_t start) {
  constexpr std::uint64_t kStep = kMiB / 4;
  std::uint64_t end = start;
  for (; end < 256 * kMiB && segment.take_pages(end, kStep); end += kStep) {
    std::ranges::fill(segment.memory().subspan(end, kStep), std::byte{1});
  }
  return end - start;
}

TEST_F(Growth, OnlyThePagesThatAreTakenCount) {
  for (const auto& wanted : {sized(kCeiling, kMiB), anonymous(sized(kCeiling, kMiB))}) {
    const Segment segment(at(), wanted);
    Segment other(Segment::Again{segment, true});
    other.map(true, kMiB);
    EXPECT_EQ(segment.resident_bytes(), kMiB);
    ASSERT_TRUE(segment.take_pages(kCeiling - (4 * kMiB), 4 * kMiB));
    EXPECT_EQ(segment.resident_bytes(), 5 * kMiB);
    EXPECT_FALSE(segment.take_pages(kCeiling - kMiB, 2 * kMiB));

    // A page that is only partly in the range belongs to a neighbour too.
    segment.memory().back() = std::byte{7};
    other.give_back_pages(kCeiling - (4 * kMiB), (4 * kMiB) - 1);
    EXPECT_EQ(segment.resident_bytes(), kMiB + segment.page_bytes());
    EXPECT_TRUE(other.take_pages(kCeiling - 1, 1));
    EXPECT_EQ(other.memory().back(), std::byte{7});
  }
}

TEST_F(Growth, AFullTmpfsRefusesAndNothingIsHalfTakenEvenWithoutADescriptor) {
  const auto body = [&] {
    if (!mount_privately("tmpfs", folder.path(), "size=8m")) return false;
    const Segment segment(at(), sized(kCeiling, kMiB));
    for (const bool has_descriptor : {true, false}) {
      if (!has_descriptor) closefrom(3);
      EXPECT_EQ(segment.descriptor() >= 0, has_descriptor);
      EXPECT_FALSE(segment.take_pages(512 * kMiB, 8 * kMiB));
      EXPECT_EQ(grow_until_refused(segment, kMiB), 7 * kMiB);
      segment.give_back_pages(kMiB, 7 * kMiB);
    }
    return true;
  };
  conclude(in_child(body), "a mount namespace");
}

// The test's own cgroup files: a real limit needs a hierarchy that the test may change.
TEST_F(Growth, StopsShortOfACgroupsLimit) {
  const auto body = [&] {
    if (!mount_privately("tmpfs", "/sys/fs/cgroup")) return false;
    mkdir("/sys/fs/cgroup/memory", 0700);
    const auto set_limit = [](std::uint64_t bytes) {
      std::ofstream("/sys/fs/cgroup/memory.max") << bytes;
      std::ofstream("/sys/fs/cgroup/memory.swap.max") << 0;
      std::ofstream("/sys/fs/cgroup/memory/memory.limit_in_bytes") << bytes;
      std::ofstream("/sys/fs/cgroup/memory/memory.swap.max") << 0;
    };
    set_limit(32 * kMiB);
    const Segment segment(at(), anonymous(sized(kCeiling, kMiB)));
    EXPECT_FALSE(segment.take_pages(kMiB, 30 * kMiB));
    EXPECT_TRUE(segment.take_pages(kMiB, kMiB));
    set_limit(kMiB);
    EXPECT_LT(grow_until_refused(segment, 2 * kMiB), kMiB);
    set_limit(32 * kMiB);
    EXPECT_TRUE(eventually([&] { return segment.take_pages(8 * kMiB, kMiB); }));
    return true;
  };
  conclude(in_child(body), "a mount namespace");
}

TEST_F(Growth, LockingMemoryFillsNoHoles) {
  const auto body = [&] {
    if (geteuid() != 0 || mlockall(MCL_FUTURE) != 0) return false;
    const Segment segment(at(), sized(64 * kMiB, kMiB));
    segment.lock();
    EXPECT_EQ(segment.resident_bytes(), kMiB);
    EXPECT_TRUE(segment.take_pages(kMiB, kMiB));
    segment.give_back_pages(kMiB, kMiB);
    EXPECT_EQ(segment.resident_bytes(), kMiB);
    return true;
  };
  conclude(in_child(body), "locked memory");
}

TEST_F(Growth, LaterPagesFollowThePlacementAndCountingThemFillsNoHoles) {
  Segment::New wanted = anonymous(sized(kCeiling, kMiB));
  try {
    wanted.placement = shm::Placement::parse("local");
  } catch (const Error& error) {
    GTEST_SKIP() << error.what();
  }
  const Segment segment(at(), wanted);
  ASSERT_TRUE(segment.take_pages(100 * kMiB, 2 * kMiB));
  Segment reader(Segment::Again{segment, false});
  reader.map(false, kMiB);
  EXPECT_EQ(shm::Placement::at(&reader.memory().back()).node, wanted.placement.node);
  EXPECT_EQ(reader.bytes_on_nodes().at(static_cast<std::size_t>(wanted.placement.node)), 3 * kMiB);
  EXPECT_EQ(segment.resident_bytes(), 3 * kMiB);
}

}  // namespace
}  // namespace shmq::test
