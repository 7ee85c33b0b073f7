#include "shm/presence.hpp"

#include <fstream>
#include <optional>

#include "tests/shm/fixture.hpp"

namespace shmq::test {
namespace {

using Names = std::vector<std::string>;
using shm::Presence;

class Temporary : public InFolder {
 protected:
  struct Handle {
    std::unique_ptr<Segment> segment;
    std::unique_ptr<Presence> presence = std::make_unique<Presence>(*segment);
  };

  static Handle create(const char* name = "q", bool is_marked = true) {
    Handle handle{std::make_unique<Segment>(at(name), sized(4096))};
    handle.segment->memory()[0] = std::byte{is_marked};
    publish(*handle.segment);
    return handle;
  }
  void remove_abandoned() const {
    shm::remove_abandoned(folder.path(), [](auto start) { return start[0] == std::byte{1}; });
  }
};

TEST_F(Temporary, TheNameGoesWithTheLastHandleWhateverAForkedChildDoes) {
  std::optional first = create();
  std::optional second = Handle{open()};
  const Child idle(pause);
  EXPECT_EQ(in_child([&] { return first.reset(), second.reset(), true; }), 0);
  first.reset();
  remove_abandoned();
  EXPECT_EQ(folder.files(), Names{"shmq.q"});
  const std::unique_ptr<Segment> late = open();
  second.reset();
  EXPECT_EQ(folder.files(), Names{});
  expect_error([&] { const Presence presence(*late); }, SHMQ_NOT_FOUND, {"last handle"});
}

TEST_F(Temporary, TheLastHandleLeavesALaterSegmentOfTheSameName) {
  std::optional old = create();
  Segment::remove(at());
  const Handle later = create();
  old.reset();
  EXPECT_EQ(folder.files(), Names{"shmq.q"});
}

TEST_F(Temporary, TheLastHandleNeedsNoNewDescriptor) {
  const auto body = [] {
    const Handle handle = create();
    return forbid_new_descriptors();
  };
  EXPECT_EQ(in_child(body), 0);
  EXPECT_EQ(folder.files(), Names{});
}

TEST_F(Temporary, OnlyAbandonedTemporarySegmentsAreSweptAway) {
  Child holder([] {
    const std::array handles{create("lasting", false), create()};
    return pause();
  });
  ASSERT_TRUE(eventually([&] { return folder.files().size() == 2; }));
  std::ofstream(folder.segment("short")) << '\1';
  ASSERT_EQ(mkfifo(folder.segment("fifo").c_str(), 0600), 0);
  holder.stop();
  remove_abandoned();
  EXPECT_EQ(folder.files().size(), 4U);
  holder.kill();
  remove_abandoned();
  EXPECT_EQ(folder.files(), (Names{"shmq.fifo", "shmq.lasting", "shmq.short"}));
}

TEST_F(Temporary, NoRaceTakesTheNameFromAHandle) {
  const auto racer = [&] {
    for (int held = 0; held < 300;) {
      try {
        const Handle handle =
            held % 2 == 0 && access(at().path.c_str(), F_OK) != 0 ? create() : Handle{open()};
        sched_yield();
        if (handle.segment->is_gone()) return 1;
        ++held;
      } catch (const Error& error) {
        if (error.status() != SHMQ_NOT_FOUND && error.status() != SHMQ_EXISTS) throw;
        held += held % 2;
        remove_abandoned();
      }
    }
    return 0;
  };
  std::array racers{Child(racer), Child(racer), Child(racer)};
  for (Child& child : racers) EXPECT_EQ(child.wait(), 0);
  EXPECT_EQ(folder.files(), Names{});
}

}  // namespace
}  // namespace shmq::test
