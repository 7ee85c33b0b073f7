#include <gtest/gtest.h>
#include <unistd.h>

#include <fstream>
#include <shmq/queue.hpp>

#include "tests/support/program.hpp"
#include "tests/support/queue_folder.hpp"

namespace shmq::test {
namespace {

using namespace std::string_literals;

const std::string kJobs =
    "[queues.jobs]\nalgorithm = \"vyukov\"\ncapacity = 100\nmax_message = 2048\nmax_peers = 5\n"
    "mode = \"0640\"\nnuma = \"none\"\nhuge_pages = false\nlock_memory = false\n";

class Apply : public testing::Test {
 protected:
  static Outcome apply(const std::string& text, Words options = {}) {
    options.insert(options.begin(), {"apply", "-"});
    return qtool(options, text);
  }

  void expect_refused(const std::string& text, const std::string& words) const {
    const Outcome outcome = apply(text);
    EXPECT_EQ(outcome.status, 2) << text.substr(0, 200) << outcome;
    EXPECT_TRUE(contains(outcome.err, words)) << words << outcome;
    EXPECT_EQ(folder.files(), Words{});
  }

  QueueFolder folder;
};

TEST_F(Apply, CreatesWhatIsDeclaredAndThenChangesNothing) {
  const std::string text = kJobs + "owner = " + std::to_string(geteuid()) +
                           "\ngroup = " + std::to_string(getegid()) + "\n[queues.\"a.b\"]\n";
  EXPECT_EQ(apply(text).out, "jobs: created\na.b: created\n");
  Queue jobs = Queue::open("jobs");
  const shmq_queue_stats stats = jobs.stats();
  EXPECT_STREQ(stats.algorithm, "vyukov");
  EXPECT_EQ(stats.capacity, 128);
  EXPECT_EQ(stats.max_message, 2048);
  EXPECT_EQ(stats.max_peers, 5);
  EXPECT_EQ(stats.mode, 0640);
  jobs.send("kept");

  const Outcome again = apply(text);
  EXPECT_EQ(again.status, 0) << again;
  EXPECT_EQ(again.out, "jobs: unchanged\na.b: unchanged\n");
  EXPECT_EQ(Queue::open("jobs").try_receive()->text(), "kept");
}

TEST_F(Apply, AFormatDiffersOnlyWhereItIsDeclared) {
  const std::string sized = "[queues.q]\nsize = \"1M\"\n";
  expect_refused(sized + "format_version = 99\n", "format_version");
  EXPECT_EQ(apply(sized + "format_version = 2\n").out, "q: created\n");
  EXPECT_EQ(Queue::open("q").stats().format_version, 2);
  EXPECT_EQ(apply(sized).out, "q: unchanged\n");
  const Outcome outcome = apply(sized + "format_version = 3\n");
  EXPECT_EQ(outcome.status, 1) << outcome;
  EXPECT_TRUE(contains(outcome.out + outcome.err, "format_version")) << outcome;
}

TEST_F(Apply, KeepsTheLetterCaseOfANameThatLooksLikeASetting) {
  EXPECT_EQ(apply("[queues.lock_memoryTrue]\n").out, "lock_memoryTrue: created\n");
}

TEST_F(Apply, DryRunFailsWithoutTheQueueFolder) {
  const Outcome outcome = apply(kJobs, {"--dry-run", "--dir", folder.path() + "/absent"});
  EXPECT_EQ(outcome.status, 1) << outcome;
  EXPECT_TRUE(contains(outcome.err, "no folder")) << outcome;
}

TEST_F(Apply, DryRunCreatesNothing) {
  const Outcome outcome = apply(kJobs, {"--dry-run"});
  EXPECT_EQ(outcome.status, 0) << outcome;
  EXPECT_EQ(outcome.out, "jobs: would be created\n");
  EXPECT_EQ(folder.files(), Words{});
}

TEST_F(Apply, ReportsEveryDifferenceKeepsTheQueueAndGoesOn) {
  Queue::create("jobs", {.capacity = 4, .lock_memory = true}).send("kept");
  const std::string text = kJobs + "owner = 54321\ngroup = 54321\n[queues.other]\n";
  const Outcome outcome = apply(text);
  EXPECT_EQ(outcome.status, 1);
  for (const char* line :
       {"jobs: differs\n", "algorithm is scq, declared vyukov\n", "capacity is 4, declared 128\n",
        "max_message is 4096, declared 2048\n", "max_peers is 128, declared 5\n",
        "mode is 0600, declared 0640\n", ", declared 54321\n  group is ",
        "lock_memory is true, declared false\n", "other: created\n"}) {
    EXPECT_TRUE(contains(outcome.out, line)) << line << outcome;
  }
  EXPECT_TRUE(contains(apply(text, {"--json"}).out, "\"declared\": \"vyukov\""));
  EXPECT_EQ(Queue::open("jobs").try_receive()->text(), "kept");
}

TEST_F(Apply, LeavesADamagedQueueAsItIsAndGoesOn) {
  std::ofstream(folder.segment("jobs")) << "junk";
  const Outcome outcome = apply(kJobs + "[queues.other]\n");
  EXPECT_EQ(outcome.status, 1);
  EXPECT_EQ(outcome.out, "jobs: failed\nother: created\n");
  EXPECT_EQ(bash("cat " + folder.segment("jobs")).out, "junk");
}

TEST_F(Apply, GivesEveryFaultItsLineAndCreatesNothing) {
  const std::string text =
      "[queues.good]\n[queues.bad]\ncapacty = 1\nalgorithm = 'best'\nmax_message = '9 furlongs'\n";
  expect_refused(text, "-:3: unknown key \"capacty\". The nearest is capacity.");
  expect_refused(text, "-:4: cannot create \"bad\": there is no algorithm");
  expect_refused(text, "-:5: max_message: ");
}

TEST_F(Apply, RefusesWhatItCannotBeSureOf) {
  for (const auto& [line, words] : std::initializer_list<std::pair<std::string, std::string>>{
           {"capacity = 0", "capacity is 0"},
           {"capacity = -1", "capacity: "},
           {"capacity = 1.5", "whole number"},
           {"capacity = '1 MB'", "number of messages"},
           {"capacity = 10.000", "whole number"},
           {"capacity = '10.000'", "thousands separator"},
           {"max_peers = 0", "from 1 to 4096"},
           {"max_message = 4KiB", "go in quotes"},
           {"mode = 432", "decimal or octal"},
           {"mode = 0660", "mode = \"0660\""},
           {"huge_pages = 'perhaps'", "true or false"},
           {"numa = 999", "Choose from these nodes"},
           {"group = 'no-such-group'", "no group"},
           {"owner = \"root\\u0000x\"", "NUL"},
           {"directory = 'here'", "relative"},
           {"directory = '/no/such/folder'", "no folder"},
           {"[queues.q.r]", "[queues.\"q.r\"]"},
           {"[queues.\"a b\"]", "not a valid name"},
           {"[queues.\"/q\"]", "also declared at -:1"},
           {"[queue.r]", "The nearest is queues"},
           {"\"\\u001b[2J\" = 1", "\\x1b[2J"},
           {std::string(5000, '#'), "longer than"},
           {std::string(1 << 20, '\n'), "larger than 1 MiB"}}) {
    expect_refused("[queues.q]\n" + line + '\n', words);
  }
  expect_refused("capacity = 4\n", "belongs to no queue");
  expect_refused("[[queues]]\n", "not a table");
}

TEST_F(Apply, RefusesAnyKindOfNestingPastTheLimit) {
  const auto repeated = [](const std::string& part, int times) {
    std::string text;
    while (times-- > 0) text += part;
    return text;
  };
  const std::string key = repeated("a.", 2000) + 'a';
  for (const std::string& text :
       {key + " = 1", '[' + key + ']', "[[" + key + "]]", "a = " + repeated("[\n", 5000),
        "a = " + repeated("{a=", 1000), "a = [\n" + repeated("{" + key + " = [\n", 120),
        "a = [\n" + repeated("{a.a.a = [ ']]}}', \"\\\"]}\", '''\n]}'''', # ]}\n", 120),
        '[' + repeated("a.", 20) + "a]\n" + repeated("a.", 20) + "a = 1"}) {
    expect_refused(text + '\n', "nested more than 32 deep");
  }
  expect_refused("[queues.q]\n\n" + key + " = 1\n", "-:3: ");
  std::string flat = "# " + repeated("[.", 99) + "\n[queues.\"" + repeated("a.", 99) + "\"]\n";
  for (int i = 0; i < 99; ++i) flat += "[queues.q" + std::to_string(i) + "]\ncapacity = 1\n";
  EXPECT_EQ(apply(flat, {"--dry-run"}).status, 0);
}

TEST_F(Apply, ReadsOtherSpellingsAsTheCleanFile) {
  ASSERT_EQ(apply(kJobs).status, 0);
  const auto with = [](const std::string& from, const std::string& to) {
    std::string text = kJobs;
    for (auto at = text.find(from); at != text.npos; at = text.find(from, at + to.size())) {
      text.replace(at, from.size(), to);
    }
    EXPECT_NE(text, kJobs);
    return text;
  };
  for (const std::string& text :
       {"\xef\xbb\xbf" + kJobs, with("\n", "\r\n"), with("vyukov", "VyuKov"), with("none", "NONE"),
        with("false", "False"), with("false", "'FALSE'"), with("2048", "'2k'"),
        with("2048", "'2 KiB'"), with("2048", "'2KB'"), with("2048", "2_048"),
        with("\"0640\"", "0o640"), with("\"0640\"", "640"), with("jobs", "\"/jobs\"")}) {
    const Outcome outcome = apply(text);
    EXPECT_EQ(outcome.out, "jobs: unchanged\n") << text << outcome;
  }
}

const std::string kTicks =
    "[queues.ticks]\nsize = '1 MiB'\nmax_messages = 100\ngrow = true\ntopic = true\nhistory = 5\n"
    "max_subscriptions = 3\n";

TEST_F(Apply, CreatesATopicAndReadsEverySpellingOfItsSubscriptions) {
  const std::string list = "subscriptions = ['recorder', { name = 'viewer', lossy = true }]\n";
  EXPECT_EQ(apply(kTicks + list).out,
            "ticks: created\n  new subscription recorder\n  new subscription viewer, lossy\n");
  const Queue ticks = Queue::open("ticks");
  const shmq_queue_stats stats = ticks.stats();
  EXPECT_EQ(stats.size, 1 << 20);
  EXPECT_EQ(stats.max_messages, 100);
  EXPECT_EQ(stats.history, 5);
  EXPECT_EQ(stats.max_subscriptions, 3);
  EXPECT_TRUE(stats.grow && stats.topic && ticks.subscriptions().at(1).lossy);
  for (const std::string& rest :
       Words{list, "algorithm = 'LOG'", "subscriptions = ['/recorder']",
             "subscriptions = { recorder = {}, viewer = { lossy = True } }",
             "[queues.ticks.subscriptions.viewer]\nlossy = true",
             "[[queues.ticks.subscriptions]]\nname = 'viewer'\nlossy = true"}) {
    const Outcome outcome = apply(kTicks + rest);
    EXPECT_EQ(outcome.out, "ticks: unchanged\n") << rest << outcome;
  }
}

TEST_F(Apply, FindsASizedQueueUnchangedWhateverItsSize) {
  const std::string text =
      "[queues.a]\nsize = 100_001\n[queues.b]\nsize = '1.3M'\ntopic = true\n"
      "[queues.c]\nalgorithm = 'log'\ncapacity = 100\nmax_message = 33\n";
  ASSERT_EQ(apply(text).status, 0);
  EXPECT_EQ(apply(text).out, "a: unchanged\nb: unchanged\nc: unchanged\n");
}

TEST_F(Apply, AddsTheSubscriptionsThatATopicLacksAndRemovesNone) {
  ASSERT_EQ(apply(kTicks + "subscriptions = ['a', 'b']").status, 0);
  const std::string more = kTicks + "subscriptions = ['b', 'c']";
  EXPECT_EQ(apply(more, {"--dry-run"}).out, "ticks: would be updated\n  new subscription c\n");
  EXPECT_EQ(Queue::open("ticks").stats().subscriptions, 2);
  EXPECT_EQ(apply(more).out, "ticks: updated\n  new subscription c\n");
  EXPECT_EQ(Queue::open("ticks").stats().subscriptions, 3);
  const Outcome too_many = apply(kTicks + "subscriptions = ['d']");
  EXPECT_EQ(too_many.status, 1);
  EXPECT_EQ(too_many.out, "ticks: failed\n");
}

TEST_F(Apply, ReportsHowASizedQueueOrASubscriptionDiffers) {
  Queue::create("ticks", {.size = 64 << 10, .topic = true}).subscribe("viewer");
  const Outcome outcome =
      apply(kTicks + "subscriptions = ['new', { name = 'viewer', lossy = true }]");
  EXPECT_EQ(outcome.status, 1);
  EXPECT_EQ(
      outcome.out,
      "ticks: differs\n  size is 65536, declared 1048576\n  max_messages is none, declared 100\n"
      "  grow is false, declared true\n  history is 0, declared 5\n"
      "  max_subscriptions is 16, declared 3\n"
      "  subscriptions.viewer.lossy is false, declared true\n");
  EXPECT_EQ(Queue::open("ticks").stats().subscriptions, 1);
  EXPECT_EQ(apply("[queues.ticks]").out,
            "ticks: differs\n  algorithm is log, declared scq\n  size is 65536, declared none\n"
            "  topic is true, declared false\n");
}

TEST_F(Apply, RefusesSettingsThatDoNotGoTogether) {
  const std::string topic = "size = '1M'\ntopic = true\n";
  for (const auto& [lines, words] : std::initializer_list<std::pair<std::string, std::string>>{
           {"size = '1M'\ncapacity = 1024", "-:1: capacity does not go with size"},
           {"size = '1M'\nmax_message = 4096", "max_message does not go with size"},
           {"size = '1M'\nalgorithm = 'scq'", "Leave out algorithm"},
           {"size = 0", "-:2: size is 0"},
           {"size = 1000", "-:2: "},
           {"topic = true", "topic needs size"},
           {"size = '1M'\nhistory = 1", "history is for a topic"},
           {"size = '1M'\nsubscriptions = ['a']", "only a topic has subscriptions"},
           {"temporary = true", "Let a program create it"},
           {topic + "subscriptions = 'a'", "-:4: write subscriptions = ["},
           {topic + "subscriptions = [1]", "write subscriptions = ["},
           {topic + "subscriptions = ['a b']", "not a valid name"},
           {topic + "subscriptions = ['a', '/a']", "declared twice"},
           {topic + "subscriptions.a.losy = true", "takes only lossy"},
           {topic + "subscriptions.a.b = {}", "needs quotes"},
           {topic + "[queues.q.subscription.a]", "The nearest is subscriptions"},
           {topic + "max_subscriptions = 1\nsubscriptions = ['a', 'b']", "Raise it"}}) {
    expect_refused("[queues.q]\n" + lines + '\n', words);
  }
}

TEST_F(Apply, TakesTheExampleWithItsCommentedTablesToo) {
  // Without what this machine may lack.
  const Outcome outcome =
      bash(R"(sed -E 's/^# (\[|[a-z_.]+ = )/\1/; /^(group|directory) /d' )" SHMQ_SOURCE_FOLDER
           "/systemd/example.toml | qtool apply --dry-run -");
  EXPECT_EQ(outcome.status, 0) << outcome;
  EXPECT_TRUE(contains(outcome.out, "viewer, lossy\nframes: would be created")) << outcome;
}

TEST_F(Apply, NamesAnyOtherEncoding) {
  for (const std::string encoding : {"UTF-16LE", "UTF-16BE", "UTF-32LE", "UTF-32BE"}) {
    for (const std::string mark : {"", "\xef\xbb\xbf"}) {
      expect_refused(bash("iconv -f UTF-8 -t " + encoding, mark + kJobs).out, "in " + encoding);
    }
  }
  expect_refused("[queues.q]\n# caf\xe9\n", "-:2: this is not UTF-8, but a legacy encoding");
  expect_refused("[queues.q]\n\0"s, "binary");
}

TEST_F(Apply, TakesAFolderAndOneQueueOfIt) {
  std::ofstream(folder.path() + "/a.toml") << kJobs;
  std::ofstream(folder.path() + "/b.toml") << "[queues.broken]\ncapacity = 0\n";
  std::ofstream(folder.path() + "/a.toml.bak") << kJobs;
  EXPECT_EQ(qtool({"apply", folder.path()}).status, 2);
  EXPECT_EQ(qtool({"apply", folder.path(), "--only", "jobs"}).out, "jobs: created\n");
  EXPECT_TRUE(
      contains(qtool({"apply", folder.path(), "--only", "x"}).err, "\"x\" is not declared"));
  EXPECT_TRUE(contains(qtool({"apply", folder.path() + "/c.toml"}).err, "No such file"));
}

TEST_F(Apply, PutsAQueueInTheFolderThatItNames) {
  const QueueFolder other;
  const Outcome outcome = apply("[queues.q]\ndirectory = '" + folder.path() + "'\n[queues.r]\n");
  EXPECT_EQ(folder.files(), Words{"shmq.q"}) << outcome;
  EXPECT_EQ(other.files(), Words{"shmq.r"});
}

}  // namespace
}  // namespace shmq::test
