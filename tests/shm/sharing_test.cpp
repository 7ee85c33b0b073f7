// Segments that are reached by a descriptor, and the leases on them.
#include <fcntl.h>

#include <optional>

#include "shm/failure.hpp"
#include "shm/lease.hpp"
#include "tests/shm/fixture.hpp"

namespace shmq::test {
namespace {

using Sharing = InFolder;

TEST_F(Sharing, AnAnonymousSegmentHasNoNameAndAFixedSize) {
  Segment segment(at(), anonymous(sized(kMiB)));
  publish(segment);
  segment.memory()[7] = std::byte{42};
  EXPECT_TRUE(folder.files().empty());
  EXPECT_EQ(segment.location().path, "");
  const shm::Descriptor shared = segment.share();
  EXPECT_EQ(fcntl(shared.get(), F_GETFD), FD_CLOEXEC);
  EXPECT_NE(ftruncate(shared.get(), 0), 0);

  Segment other(Segment::Shared{shared.get(), true, false});
  other.map(true);
  EXPECT_TRUE(other.is_anonymous());
  EXPECT_FALSE(other.is_gone());
  EXPECT_EQ(other.memory()[7], std::byte{42});
}

TEST_F(Sharing, AnotherUserTakesALeaseThatEndsWithItsProcess) {
  const Segment segment(at(), anonymous(sized(kMiB)));
  const shm::Descriptor shared = segment.share();
  const auto body = [&] {
    if (!become(61001)) return false;
    const Segment own(Segment::Shared{shared.get(), true, false});
    const shm::Lease lease(own, [] { return 5; });
    EXPECT_TRUE(shm::is_held(shared.get(), 5));
    std::fflush(stdout);
    _exit(HasFailure() ? 1 : 0);
  };
  conclude(in_child(body), "other users' ids");
  EXPECT_FALSE(shm::is_held(segment.descriptor(), 5));
}

TEST_F(Sharing, NeitherASharedDescriptorNorAForkedChildProlongsALease) {
  const Segment segment(at(), anonymous(sized(kMiB)));
  std::optional<shm::Lease> lease(std::in_place, segment, [] { return 5; });
  const shm::Descriptor shared = segment.share();
  const Child child(pause);
  EXPECT_TRUE(shm::is_held(segment.descriptor(), 5));
  lease.reset();
  EXPECT_FALSE(shm::is_held(segment.descriptor(), 5));
}

TEST_F(Sharing, ANamedSegmentFindsItsNameAndLearnsOfItsRemoval) {
  Segment segment(at(), sized(kMiB));
  publish(segment);
  const shm::Descriptor shared = segment.share();
  // The creator's own descriptor was opened before there was a name.
  const Segment first(Segment::Shared{segment.descriptor(), true, false});
  const Segment second(Segment::Shared{shared.get(), true, false});
  EXPECT_EQ(first.location().path, folder.segment("q"));
  EXPECT_EQ(second.location().name, "q");
  EXPECT_FALSE(second.is_anonymous() || second.is_gone());
  Segment::remove(at());
  EXPECT_TRUE(second.is_gone());
  expect_error([&] { const Segment late(Segment::Again{second, true}); }, SHMQ_REMOVED,
               {"removed"});
}

TEST_F(Sharing, ASegmentOpensAgainAfterARename) {
  Segment segment(at(), sized(kMiB));
  publish(segment);
  ASSERT_EQ(rename(folder.segment("q").c_str(), folder.segment("r").c_str()), 0);
  const Segment again(Segment::Again{segment, true});
  EXPECT_EQ(again.status().st_ino, segment.status().st_ino);
  const shm::Lease lease(again, [] { return 5; });
  EXPECT_TRUE(shm::is_held(segment.descriptor(), 5));
}

TEST_F(Sharing, ADescriptorThatWillNotDoIsRefusedWithItsCause) {
  const auto opening = [](int fd) {
    return [fd] { const Segment segment(Segment::Shared{fd, true, false}); };
  };
  expect_error(opening(-1), SHMQ_INVALID, {"descriptor -1 is not open"});
  expect_error(opening(999), SHMQ_INVALID, {"not open", "FD_CLOEXEC"});
  const shm::Descriptor device(::open("/dev/null", O_RDWR));
  expect_error(opening(device.get()), SHMQ_INVALID, {"not a queue's"});
  Segment segment(at(), sized(kMiB));
  publish(segment);
  const shm::Descriptor read_only = Segment(Segment::Again{segment, false}).share();
  expect_error(opening(read_only.get()), SHMQ_DENIED, {"reading only"});
}

TEST(Quoting, KeepsTextAndEscapesWhatATerminalWouldHideOrObey) {
  EXPECT_EQ(shm::in_quotes("café 日本 \"\\"), R"("café 日本 \"\\")");
  EXPECT_EQ(shm::in_quotes("\x1b\xc2\x9b\xef\xbb\xbf"), R"("\x1b\xc2\x9b\xef\xbb\xbf")");
  EXPECT_EQ(shm::in_quotes("\xc0\xaf\xed\xa0\x80\xe6\x97"), R"("\xc0\xaf\xed\xa0\x80\xe6\x97")");
  EXPECT_TRUE(shm::in_quotes(std::string(255, 'a') + "日本").ends_with("a日...\""));
  EXPECT_EQ(shm::cut_at_character("a日本", 5), "a日");
}

}  // namespace
}  // namespace shmq::test
