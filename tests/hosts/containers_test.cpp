// Queue folders on other file systems, and on small ones.
#include <sys/stat.h>

#include <filesystem>
#include <fstream>

#include "tests/hosts/hosts.hpp"

namespace shmq::test {
namespace {

namespace fs = std::filesystem;

class Containers : public EitherQueue {
 protected:
  // Lays an overlay over the folder `lower`, on a tmpfs that hides the queue folder.
  [[nodiscard]] bool mount_overlay(const std::function<void()>& fill_lower) const {
    if (!mount_privately("tmpfs", folder.path()) || chdir(folder.path().c_str()) != 0) return false;
    for (const char* part : {"lower", "upper", "work", "merged"}) fs::create_directory(part);
    fill_lower();
    return mount("overlay", "merged", "overlay", 0, "lowerdir=lower,upperdir=upper,workdir=work") ==
           0;
  }

  static Options in(const std::string& directory) {
    Options chosen = options();
    chosen.directory = directory;
    return chosen;
  }
};
FOR_EITHER_QUEUE(Containers);

TEST_P(Containers, OverlayfsIsRefusedWithARemedy) {
  const auto body = [&] {
    if (!mount_overlay([] { Queue::create("old", in("lower")); })) return false;
    expect_error([] { Queue::open("old", in("merged")); }, SHMQ_UNSUPPORTED,
                 {"overlayfs", "/dev/shm"});
    const Options chosen = in("merged");
    const shmq_options c_options = to_c(chosen);
    EXPECT_EQ(shmq_create(kName, &c_options, nullptr), SHMQ_UNSUPPORTED);
    EXPECT_FALSE(fs::exists("merged/shmq.q"));
    return true;
  };
  conclude(in_child(body), "overlayfs");
}

TEST_P(Containers, ElsewhereALeaseHoldsOrTheFolderIsRefused) {
  const auto expect_sound = [] {
    std::optional<Queue> queue;
    try {
      queue = create();
    } catch (const Error& error) {
      EXPECT_EQ(error.status(), SHMQ_UNSUPPORTED) << error.what();
      return true;
    }
    queue->send("job");
    Child holder = holder_of_a_message();
    queue->recover();
    EXPECT_EQ(next_marked(*queue, no_wait), "(none)");
    holder.kill();
    EXPECT_EQ(next_marked(*queue), "job*");
    Queue::remove(kName);
    return true;
  };
  const auto on_the_builds_disk = [&] {
    std::string path = fs::read_symlink("/proc/self/exe").string() + "-XXXXXX";
    if (mkdtemp(path.data()) == nullptr) return false;
    setenv("SHMQ_DIR", path.c_str(), 1);
    expect_sound();
    return fs::remove(path);
  };
  conclude(in_child(on_the_builds_disk), "a folder beside the test");
  conclude(in_child([&] { return mount_privately("ramfs", folder.path()) && expect_sound(); }),
           "a mount namespace");
}

TEST_P(Containers, AnAnonymousQueueDoesNotCountAgainstDevShm) {
  const auto body = [&] {
    if (!mount_privately("tmpfs", "/dev/shm", "size=1m")) return false;
    unsetenv("SHMQ_DIR");
    const Options large = GetParam() == "sized" ? Options{.size = 8 << 20}
                                                : Options{.capacity = 4, .max_message = 2 << 20};
    expect_error([&] { Queue::create(kName, large); }, SHMQ_NO_SPACE, {"--shm-size"});
    Queue queue = Queue::create_anonymous(large);
    const std::string text(2 << 20, 'x');
    queue.send(text);
    EXPECT_TRUE(next_marked(queue) == text);
    EXPECT_TRUE(fs::is_empty("/dev/shm"));
    return true;
  };
  conclude(in_child(body), "a mount namespace");
}

TEST(GrowingQueue, IsFullWhenItsTmpfsIsAndLosesNothing) {
  const QueueFolder folder;
  const auto body = [&] {
    if (!mount_privately("tmpfs", folder.path(), "size=16m")) return false;
    Queue queue = Queue::create(kName, {.size = 32 << 20, .grow = true});
    const auto text = [](std::size_t nth) {
      return std::string(nth * 7919 % 50'000, static_cast<char>('a' + (nth % 26)));
    };
    const auto fill_and_drain = [&] {
      std::size_t sent = 0;
      while (queue.try_send(text(sent)) == Status::ok) ++sent;
      EXPECT_EQ(queue.send(text(sent), 1ms), Status::full);
      Queue late = Queue::open(kName);
      shmq_audit audit;
      EXPECT_EQ(shmq_check(late.handle(), &audit), SHMQ_OK) << shmq_last_error();
      std::uint64_t on_first_node = 0;
      std::size_t nodes = 0;
      shmq_numa_bytes(late.handle(), &on_first_node, 1, &nodes);
      for (std::size_t i = 0; i < sent; ++i) EXPECT_TRUE(next_marked(late, no_wait) == text(i));
      EXPECT_EQ(next_marked(late, no_wait), "(none)");
      return sent;
    };
    const std::size_t at_first = fill_and_drain();
    EXPECT_GT(at_first, 200U);

    // Another program takes what the queue has given back, and later frees it.
    for (std::ofstream rest(folder.path() + "/rest"); rest << std::string(4096, 'x');) {
    }
    EXPECT_LT(fill_and_drain(), at_first);
    fs::remove(folder.path() + "/rest");
    EXPECT_GT(fill_and_drain(), 200U);
    return true;
  };
  conclude(in_child(body), "a mount namespace");
}

}  // namespace
}  // namespace shmq::test
