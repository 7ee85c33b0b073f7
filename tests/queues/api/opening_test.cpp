// Names, options, and what a handle may do.
#include <fcntl.h>
#include <gtest/gtest.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <functional>
#include <shmq/shmq.hpp>
#include <string>
#include <vector>

#include "tests/support/child.hpp"
#include "tests/support/queue_folder.hpp"

namespace shmq::test {
namespace {

using Names = std::vector<std::string>;

class Opening : public testing::Test {
 protected:
  static void expect_error(shmq_status status, const std::string& words,
                           const std::function<void()>& call) {
    try {
      call();
      ADD_FAILURE() << "no error that says " << words;
    } catch (const Error& error) {
      EXPECT_EQ(error.status(), status) << error.what();
      EXPECT_NE(std::string(error.what()).find(words), std::string::npos) << error.what();
    }
  }

  QueueFolder folder;
};

TEST_F(Opening, TheDefaultsAreTheDocumentedOnes) {
  const mode_t umask_before = umask(0777);
  shmq_queue* queue = nullptr;
  const shmq_status status = shmq_create("/jobs", nullptr, &queue);
  umask(umask_before);
  ASSERT_EQ(status, SHMQ_OK);
  shmq_queue_stats stats;
  ASSERT_EQ(shmq_stats(queue, &stats), SHMQ_OK);
  EXPECT_STREQ(stats.name, "jobs");
  EXPECT_EQ(stats.path, folder.segment("jobs"));
  EXPECT_STREQ(stats.algorithm, "scq");
  EXPECT_EQ(stats.capacity, 1024U);
  EXPECT_EQ(stats.max_message, 4096U);
  EXPECT_EQ(stats.max_peers, 128U);
  EXPECT_EQ(stats.mode, 0600U);
  shmq_close(queue);
  EXPECT_EQ(Queue::create("many", {.algorithm = "LANES"}).stats().max_peers, 8U);
}

TEST_F(Opening, BadNamesAreRefusedAndShownAsText) {
  for (const std::string& name :
       Names{"", "/", "//a", "a/b", "../a", "a b", std::string(201, 'n')}) {
    expect_error(SHMQ_INVALID, "1 to 200", [&] { Queue::create(name); });
  }
  expect_error(SHMQ_INVALID, R"("\x1b[2J")", [] { Queue::open("\x1b[2J"); });
  expect_error(SHMQ_INVALID, "NUL", [] { Queue::create(std::string("a\0b", 3)); });
  EXPECT_EQ(folder.files(), Names{});
  EXPECT_EQ(Queue::create(std::string(200, 'n')).capacity(), 1024U);
}

TEST_F(Opening, BadOptionsAreRefusedAndLeaveNothing) {
  const auto refuses = [](shmq_status status, const char* words, const Options& options) {
    expect_error(status, words, [&] { Queue::create("q", options); });
  };
  refuses(SHMQ_INVALID, "vyukov", {.algorithm = "fastest"});
  refuses(SHMQ_INVALID, "capacity is 0", {.capacity = 0});
  refuses(SHMQ_INVALID, "16777216", {.capacity = UINT64_MAX});
  refuses(SHMQ_INVALID, "max_message", {.max_message = (1U << 30) + 1});
  refuses(SHMQ_INVALID, "4096", {.max_peers = 4097});
  refuses(SHMQ_INVALID, "octal", {.mode = 660});
  refuses(SHMQ_INVALID, "getent group", {.group = "no-such-group"});
  refuses(SHMQ_INVALID, "interleave", {.numa = "near"});
  refuses(SHMQ_NO_SPACE, "PiB", {.capacity = 1U << 24, .max_message = 1U << 30});
  refuses(SHMQ_NO_SPACE, "slots", {.algorithm = "lanes", .capacity = 1U << 24, .max_peers = 4096});
  refuses(SHMQ_NOT_FOUND, "no folder", {.directory = folder.path() + "/missing"});
  EXPECT_EQ(folder.files(), Names{});
}

TEST_F(Opening, AnOptionOfALaterReleaseIsRefusedAndNotIgnored) {
  shmq_options options;
  shmq_options_init(&options);
  ASSERT_EQ(shmq_create("jobs", &options, nullptr), SHMQ_OK);
  options.reserved[15] = 1;
  shmq_queue* queue = nullptr;
  expect_error(SHMQ_UNSUPPORTED, "upgrade shmq",
               [&] { require_ok(shmq_open_with("jobs", &options, &queue)); });
  EXPECT_EQ(shmq_create("other", &options, &queue), SHMQ_UNSUPPORTED);
  EXPECT_EQ(shmq_open("other", &queue), SHMQ_NOT_FOUND);

  shmq_options_init(&options);
  const std::size_t first_unknown = offsetof(shmq_options, keep_signal_mask) + sizeof(bool);
  std::as_writable_bytes(std::span(&options, 1))[first_unknown] = std::byte{1};
  EXPECT_EQ(shmq_open_with("jobs", &options, &queue), SHMQ_UNSUPPORTED);
}

TEST_F(Opening, OpenOrCreateTakesOnlyAQueueThatFits) {
  Queue::create("q", {.capacity = 16, .max_message = 100}).send("kept");
  expect_error(SHMQ_EXISTS, "exists", [] { Queue::create("q"); });
  const auto refuses = [](const char* words, const Options& options) {
    expect_error(SHMQ_MISMATCH, words, [&] { Queue::open_or_create("q", options); });
  };
  refuses("capacity 16", {.capacity = 17, .max_message = 100});
  refuses("max_message 100", {.capacity = 16, .max_message = 101});
  refuses("algorithm scq", {.algorithm = "vyukov", .capacity = 16, .max_message = 100});
  EXPECT_EQ(Queue::open_or_create("q", {.capacity = 9, .max_message = 8}).try_receive()->text(),
            "kept");
}

TEST_F(Opening, ListsAndRemovesByName) {
  const QueueFolder other;
  const Options here{.capacity = 1, .directory = folder.path()};
  Queue::create("b", here);
  Queue::create("a", here);
  Queue::create("elsewhere", {.capacity = 1});
  close(creat((folder.path() + "/not-a-queue").c_str(), 0600));
  Names names;
  const auto note = [](const char* name, void* all) {
    static_cast<Names*>(all)->emplace_back(name);
  };
  ASSERT_EQ(shmq_list(folder.path().c_str(), note, &names), SHMQ_OK);
  EXPECT_EQ(names, (Names{"a", "b"}));
  Queue::remove("a", folder.path());
  expect_error(SHMQ_NOT_FOUND, "qtool ls", [&] { Queue::open("a", here); });
  expect_error(SHMQ_NOT_FOUND, "\"a\"", [&] { Queue::remove("a", folder.path()); });
}

TEST_F(Opening, LinksAndOtherKindsOfFileAreRefused) {
  Queue::create("real");
  ASSERT_EQ(symlink(folder.segment("real").c_str(), folder.segment("link").c_str()), 0);
  ASSERT_EQ(mkfifo(folder.segment("fifo").c_str(), 0600), 0);
  expect_error(SHMQ_DENIED, "symbolic link", [] { Queue::open_or_create("link"); });
  expect_error(SHMQ_CORRUPT, "regular file",
               [] { Queue::open("fifo", {.access = SHMQ_ACCESS_READ}); });
}

TEST_F(Opening, AStrangersWorldWritableSegmentNeedsConsent) {
  if (geteuid() != 0) GTEST_SKIP() << "only root can give a file to another user";
  Queue::create("planted", {.mode = 0666, .owner = "65534"});
  expect_error(SHMQ_DENIED, "everyone may write", [] { Queue::open_or_create("planted"); });
  EXPECT_EQ(Queue::open("planted", {.allow_untrusted = true}).try_send("a"), Status::ok);
}

TEST_F(Opening, OnlyPeersCountTowardsMaxPeers) {
  {
    const Queue only = Queue::create("q", {.max_peers = 1});
    expect_error(SHMQ_TOO_MANY_PEERS, "--max-peers", [] { Queue::open("q"); });
    Queue reader = Queue::open("q", {.access = SHMQ_ACCESS_READ});
    Queue maintainer = Queue::open("q", {.access = SHMQ_ACCESS_MAINTAIN});
    expect_error(SHMQ_DENIED, "SHMQ_ACCESS_MAINTAIN", [&] { reader.shutdown(); });
    expect_error(SHMQ_DENIED, "SHMQ_ACCESS_PEER", [&] { maintainer.send("a"); });
    maintainer.shutdown();
    EXPECT_TRUE(reader.stats().shut_down);
    EXPECT_EQ(reader.peers().at(0).pid, getpid());
  }
  EXPECT_EQ(Queue::open("q").stats().peers, 1U);
}

TEST_F(Opening, AnInheritedHandleRefusesWorkAndClosesHarmlessly) {
  Queue queue = Queue::create("q");
  queue.send("held");
  (void)queue.descriptor(SHMQ_READABLE);
  shmq_message message;
  ASSERT_EQ(shmq_acquire(queue.handle(), &message, 0), SHMQ_OK);
  Child child([&] {
    const bool is_refused =
        shmq_send(queue.handle(), "a", 1, 0) == SHMQ_FORKED &&
        shmq_ack(queue.handle(), &message) == SHMQ_FORKED &&
        shmq_shutdown(queue.handle()) == SHMQ_FORKED &&
        std::string(shmq_last_error()).find("Open a new one") != std::string::npos;
    shmq_close(queue.handle());
    Queue::open("q").send("from the child");
    return is_refused ? 0 : 1;
  });
  ASSERT_EQ(child.wait(), 0);
  queue.recover();
  EXPECT_EQ(queue.stats().in_flight, 1U);
  EXPECT_EQ(shmq_ack(queue.handle(), &message), SHMQ_OK);
  EXPECT_EQ(queue.try_receive()->text(), "from the child");
}

TEST_F(Opening, ClosingAnInheritedHandleLeavesTheChildsOwnFilesOpen) {
  Queue queue = Queue::create("q");
  const int number = queue.descriptor(SHMQ_READABLE);
  Child child([&] {
    dup2(::open("/dev/null", O_WRONLY), number);
    shmq_close(queue.handle());
    return write(number, "x", 1) == 1 ? 0 : 1;
  });
  EXPECT_EQ(child.wait(), 0);
}

TEST_F(Opening, ReservedFieldsComeBackAsZero) {
  Queue queue = Queue::create("q");
  shmq_loan loan{};
  shmq_message message{};
  loan.reserved[2] = message.reserved[1] = 1;
  require_ok(shmq_reserve(queue.handle(), 0, &loan, 0));
  require_ok(shmq_commit(queue.handle(), &loan, 0));
  require_ok(shmq_acquire(queue.handle(), &message, 0));
  EXPECT_EQ(loan.reserved[2] + message.reserved[1], 0U);
}

TEST_F(Opening, AProgramMayCloseAndReuseOurDescriptor) {
  Queue queue = Queue::create("q");
  queue.send("held");
  const auto held = queue.try_receive();
  Child child([&] {
    Queue own = Queue::open("q");
    closefrom(3);
    for (int i = 0; i < 8; ++i) ::open("/dev/null", O_RDONLY);
    // With the wrong file, every lease would look dead.
    own.recover();
    const shmq_queue_stats stats = own.stats();
    return stats.peers == 2 && stats.in_flight == 1 && stats.recoveries == 0 ? 0 : 1;
  });
  EXPECT_EQ(child.wait(), 0);
}

TEST_F(Opening, NullArgumentsAreErrors) {
  Queue queue = Queue::create("q");
  std::size_t count = 0;
  const std::array<iovec, 2> batch{{{nullptr, 0}, {nullptr, 1}}};
  EXPECT_EQ(shmq_open(nullptr, nullptr), SHMQ_INVALID);
  EXPECT_EQ(shmq_send(nullptr, "a", 1, 0), SHMQ_INVALID);
  EXPECT_EQ(shmq_send(queue.handle(), nullptr, 1, 0), SHMQ_INVALID);
  EXPECT_EQ(shmq_send_batch(queue.handle(), &batch[1], 1, &count, 0), SHMQ_INVALID);
  EXPECT_EQ(shmq_acquire(queue.handle(), nullptr, 0), SHMQ_INVALID);
  EXPECT_EQ(shmq_stats(queue.handle(), nullptr), SHMQ_INVALID);
  EXPECT_EQ(shmq_send_batch(queue.handle(), batch.data(), 2, &count, 0), SHMQ_OK);
  EXPECT_EQ(count, 1U);
  shmq_close(nullptr);
}

}  // namespace
}  // namespace shmq::test
