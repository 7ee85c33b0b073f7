#include <fcntl.h>
#include <gtest/gtest.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <fstream>
#include <shmq/queue.hpp>

#include "tests/support/program.hpp"
#include "tests/support/queue_folder.hpp"

namespace shmq::test {
namespace {

// "jobs" has no peer's place left, two messages waiting and one held. "broken" sorts before it.
class Monitoring : public testing::Test {
 protected:
  Monitoring() {
    std::ofstream(folder.segment("broken")) << "junk";
    for (const char* text : {"a", "b", "c", "d"}) jobs.send(text);
    EXPECT_TRUE(jobs.receive());
    shmq_acquire(jobs.handle(), &held, 0);
    shmq_requeue(jobs.handle(), &held);
    std::array<shmq_message, 2> others{};
    for (shmq_message& other : others) shmq_acquire(jobs.handle(), &other, 0);
    shmq_acquire(jobs.handle(), &held, 0);
    shmq_ack_batch(jobs.handle(), others.data(), others.size());
    for (const char* text : {"e", "f"}) jobs.send(text);
  }

  QueueFolder folder;
  Queue jobs = Queue::create("jobs", {.capacity = 8, .max_peers = 1});
  shmq_message held{};
};

// A pseudo-terminal of 4 rows and 40 columns.
class Terminal {
 public:
  Terminal() {
    const winsize size{4, 40, 0, 0};
    EXPECT_EQ(unlockpt(master_) | ioctl(master_, TIOCSWINSZ, &size), 0);
  }
  Terminal(const Terminal&) = delete;
  Terminal& operator=(const Terminal&) = delete;
  ~Terminal() { close(master_); }

  [[nodiscard]] Words top() const {
    return {"bash", "-c", "TERM=xterm exec qtool top --interval 20ms <$0 >$0", ptsname(master_)};
  }
  void type(char key) const { EXPECT_EQ(write(master_, &key, 1), 1); }
  [[nodiscard]] bool echoes() const {
    termios settings{};
    return tcgetattr(master_, &settings) == 0 && (settings.c_lflag & ECHO) != 0;
  }
  [[nodiscard]] bool shows(const std::string& text) {
    return eventually([&] {
      std::array<char, 4096> block;
      const ssize_t got = read(master_, block.data(), block.size());
      if (got > 0) seen_.append(block.data(), static_cast<std::size_t>(got));
      return contains(seen_, text);
    });
  }

 private:
  int master_ = posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);
  std::string seen_;
};

TEST_F(Monitoring, MetricsGiveTheFiguresOfEveryQueueThatCanBeRead) {
  const Outcome outcome = qtool({"metrics"});
  EXPECT_EQ(outcome.status, 0);
  EXPECT_TRUE(contains(outcome.err, "\"broken\"")) << outcome;
  for (const char* line :
       {"up{queue=\"broken\"} 0", "up{queue=\"jobs\"} 1", "depth{queue=\"jobs\"} 2",
        "in_flight{queue=\"jobs\"} 1", "sent_total{queue=\"jobs\"} 6",
        "acked_total{queue=\"jobs\"} 3", "redelivered_total{queue=\"jobs\"} 1",
        "peers{queue=\"jobs\"} 1", "capacity{queue=\"jobs\"} 8", "shut_down{queue=\"jobs\"} 0"}) {
    EXPECT_TRUE(contains(outcome.out, "\nshmq_queue_" + std::string(line) + '\n'))
        << line << outcome;
  }
}

TEST_F(Monitoring, MetricsPassPromtool) {
  if (bash("command -v promtool").status != 0) GTEST_SKIP() << "promtool is not installed";
  const std::string metrics = qtool({"metrics"}).out;
  const Outcome outcome = bash("promtool check metrics", metrics);
  EXPECT_EQ(outcome.status, 0) << outcome;
  EXPECT_EQ(outcome.out + outcome.err, "");
  EXPECT_NE(bash("promtool check metrics", metrics + "undescribed_total 1\n").status, 0);
}

TEST_F(Monitoring, MetricsReplaceTheirFileWholeOrNotAtAll) {
  const std::string path = folder.path() + "/m.prom";
  std::ofstream(path) << "old";
  const Outcome cut_short = bash("trap '' XFSZ; ulimit -f 1; qtool metrics --output " + path);
  EXPECT_TRUE(contains(cut_short.err, "cannot write")) << cut_short;
  std::ifstream reader(path);
  const Outcome outcome =
      bash("umask 077; qtool metrics --output " + path + "; stat -c %a " + path);
  EXPECT_EQ(outcome.out, "644\n") << outcome;
  std::string seen;
  reader >> seen;
  EXPECT_EQ(seen, "old");
  EXPECT_EQ(bash("cat " + path).out, qtool({"metrics"}).out);
  EXPECT_EQ(folder.files(), (Words{"m.prom", "shmq.broken", "shmq.jobs"}));
  EXPECT_TRUE(contains(qtool({"metrics", "--output", folder.path()}).err, "not a regular file"));
}

TEST_F(Monitoring, TopPrintsOneTableIntoAPipe) {
  EXPECT_EQ(bash("qtool top --interval 1ms --sort depth | tr -s ' '").out,
            "NAME DEPTH IN FLIGHT SENT/S ACKED/S PEERS REDELIVERED STATE\n"
            "jobs 2/8 1 0 0 1 1 open\n"
            "broken - - - - - - damaged\n");
  EXPECT_EQ(bash("qtool top --interval 1ms --count 3 --json | wc -l").out, "3\n");
  EXPECT_EQ(qtool({"top", "--interval", "0"}).status, 2);
}

TEST_F(Monitoring, TopGivesTheRateOverAnInterval) {
  Program top({"qtool", "top", "--json", "--count", "0", "--interval", "50ms"});
  ASSERT_TRUE(eventually([&] { return contains(top.out(), "\"sent_per_second\":0.0"); }));
  jobs.send("g");
  constexpr std::string_view kKey = "\"sent_per_second\":";
  ASSERT_TRUE(eventually([&] { return contains(top.out(), "\"sent\":7"); }));
  const std::string out = top.out();
  const double rate = std::stod(out.substr(out.find(kKey, out.find("\"sent\":7")) + kKey.size()));
  // One message, in an interval that a busy machine may have stretched.
  EXPECT_LE(rate, 20.0);
  EXPECT_GT(rate, 1.0 / kDeadline.count());
}

TEST_F(Monitoring, TopFollowsChangesWithinTheScreenAndRestoresIt) {
  for (const bool by_key : {true, false}) {
    Terminal terminal;
    Program top(terminal.top());
    ASSERT_TRUE(terminal.shows("\x1b[KNAME    DEPTH  IN FLIGHT  SENT/S  ACKED/\r\n")) << top.err();
    EXPECT_TRUE(terminal.shows("and 2 more"));
    EXPECT_FALSE(terminal.echoes());
    Queue::create("new");
    EXPECT_TRUE(terminal.shows("3 queues"));
    Queue::remove("new");
    by_key ? terminal.type('q') : top.signal(SIGTERM);
    EXPECT_TRUE(terminal.shows("\x1b[?25h\x1b[?1049l"));
    EXPECT_EQ(top.finish().status, 0);
    EXPECT_TRUE(terminal.echoes());
  }
}

}  // namespace
}  // namespace shmq::test
