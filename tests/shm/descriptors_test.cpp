// Descriptors whose numbers the program takes for files of its own.
#include <poll.h>
#include <sys/socket.h>

#include <csignal>
#include <fstream>
#include <optional>

#include "shm/event_descriptor.hpp"
#include "shm/held_file.hpp"
#include "tests/support/queue_folder.hpp"
#include "tests/support/sandbox.hpp"

namespace shmq::test {
namespace {

bool is_readable(int fd) {
  pollfd file{fd, POLLIN, 0};
  return poll(&file, 1, 0) == 1 && file.revents == POLLIN;
}

TEST(EventDescriptor, IsReadableFromASignalToTheNextClear) {
  shm::EventDescriptor event;
  EXPECT_TRUE(event.is_ours());
  EXPECT_TRUE(is_readable(event.get()));
  for (const int signals : {0, 1, 64, 1000}) {
    for (int i = 0; i < signals; ++i) event.signal();
    EXPECT_TRUE(is_readable(event.get()));
    event.clear();
    EXPECT_FALSE(is_readable(event.get()));
  }
}

TEST(EventDescriptor, LeavesAloneWhateverHasTakenItsNumbers) {
  const auto body = [] {
    closefrom(3);
    std::optional<shm::EventDescriptor> event(std::in_place);
    closefrom(3);
    std::array<int, 2> own{};
    EXPECT_EQ(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, own.data()), 0);
    EXPECT_EQ(own[0], event->get());
    EXPECT_FALSE(event->is_ours());
    EXPECT_EQ(write(own[1], "own", 3), 3);
    event->clear();
    event->signal();
    event.reset();
    std::array<char, 8> text{};
    EXPECT_EQ(read(own[0], text.data(), text.size()), 3);
    EXPECT_EQ(write(own[1], "", 1), 1);
    return true;
  };
  EXPECT_EQ(in_child(body), 0);
}

TEST(EventDescriptor, RaisesNoSigpipeOnceThePolledEndIsClosed) {
  const auto body = [] {
    std::signal(SIGPIPE, SIG_DFL);
    shm::EventDescriptor event;
    close(event.get());
    event.signal();
    return !event.is_ours();
  };
  EXPECT_EQ(in_child(body), 0);
}

TEST(HeldFile, DoesNotMistakeTheProgramsDescriptorOfTheSameFileForItsOwn) {
  const QueueFolder folder;
  const std::string path = folder.segment("q");
  std::ofstream(path) << "text";
  for (const bool is_used_again : {false, true}) {
    std::optional<shm::HeldFile> held(std::in_place, shm::open_plainly(path, true), path, true);
    const int number = held->descriptor();
    close(number);
    const shm::Descriptor own = shm::open_plainly(path, true);
    ASSERT_EQ(own.get(), number);
    if (is_used_again) {
      EXPECT_NE(held->descriptor(), number);
      EXPECT_EQ(held->status().st_size, 4);
    }
    held.reset();
    EXPECT_EQ(lseek(number, 0, SEEK_CUR), 0);
  }
}

}  // namespace
}  // namespace shmq::test
