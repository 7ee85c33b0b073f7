// Sized queues, from the shell.
#include <filesystem>

#include "tests/tools/json_output.hpp"

namespace shmq::test {
namespace {

using Sized = WithFolder;

Outcome create(const std::string& options) { return bash("qtool create q " + options); }

TEST_F(Sized, CreateAppliesItsOptions) {
  ASSERT_TRUE(ended(create("--size '64 MiB' --max-messages 1000 --grow --algorithm LOG"), 0));
  output_of({"send", "q"}, std::string(5000, 'x'));
  const Json queue = json_of({"inspect", "q"});
  EXPECT_EQ(queue["algorithm"], "log");
  EXPECT_EQ(queue["size"], 64 << 20);
  EXPECT_EQ(queue["max_message"], 32 << 20);
  EXPECT_EQ(queue["max_messages"], 1000);
  EXPECT_EQ(queue["grow"], true);
  EXPECT_EQ(queue["topic"], false);
  EXPECT_EQ(queue["subscriptions"], Json::array());
  EXPECT_GE(queue["bytes_used"], 5000);
  EXPECT_LT(queue["resident_bytes"], 8 << 20);
  EXPECT_EQ(json_of({"ls"})[0]["id"], queue["id"]);
  EXPECT_TRUE(contains(output_of({"inspect", "q"}), "64 MiB, taken as needed"));
  EXPECT_TRUE(contains(output_of({"metrics"}), "\nshmq_queue_size_bytes{queue=\"q\"} 67108864\n"));
  EXPECT_TRUE(contains(output_of({"top", "--interval", "1ms"}), " 1/1000 ("));
}

TEST_F(Sized, OptionsThatDoNotGoTogetherAreRefusedEvenAtTheirDefaults) {
  for (const auto& [options, words] : std::initializer_list<std::pair<const char*, const char*>>{
           {"--size 1M --algorithm scq", "Leave out --algorithm"},
           {"--size 1M --capacity 1024", "--max-messages"},
           {"--max-message 4096 --size 1M", "half the size"},
           {"--size 0", "--size is 0"},
           {"--size 65535", "64"},
           {"--size 65G", "64"},
           {"--size 1M --max-messages 0", "leave it out"},
           {"--size 1M --max-messages 1.000", "thousands separator"},
           {"--size 1M --history 0", "Add --topic"},
           {"--size 1M --max-subscriptions 16", "Add --topic"},
           {"--size 1M --topic --max-subscriptions 257", "1 to 256"},
           {"--topic", "--topic needs --size"},
           {"--algorithm log --grow", "--grow needs --size"},
           {"--max-messages 5", "--max-messages needs --size"}}) {
    EXPECT_TRUE(ended(create(options), 2, {words})) << options;
  }
  EXPECT_EQ(folder.files(), Words{});
}

TEST_F(Sized, IfMissingComparesOnlyTheOptionsGivenAndTheKind) {
  ASSERT_TRUE(ended(create("--if-missing --size 1M --max-messages 5"), 0));
  for (const std::string options :
       {"", "--size 64k", "--algorithm log", "--size 1M --max-messages 5"}) {
    EXPECT_TRUE(ended(create("--if-missing " + options), 0)) << options;
  }
  for (const std::string options :
       {"--size 2M", "--size 1M --max-messages 4", "--size 1M --topic", "--algorithm scq"}) {
    EXPECT_TRUE(ended(create("--if-missing " + options), 1, {"\"q\""})) << options;
  }
  output_of({"rm", "q"});
  ASSERT_TRUE(ended(create("--size 1M --topic --history 3 --max-subscriptions 2"), 0));
  EXPECT_TRUE(ended(create("--if-missing --size 1M --topic"), 0));
  EXPECT_TRUE(ended(create("--if-missing --size 1M --topic --history 4"), 1, {"history"}));
  EXPECT_TRUE(ended(create("--if-missing --size 1M"), 1, {"topic"}));
}

TEST_F(Sized, MessagesFromEmptyToHalfTheSizeArriveIdentical) {
  ASSERT_TRUE(ended(create("--size 1M"), 0));
  std::string lines;
  for (const std::size_t length : {0U, 1U, 512U << 10, 4095U, 70'000U, 512U << 10, 3U, 300'000U}) {
    lines +=
        std::string(length, static_cast<char>('a' + (length % 26))) + '\n' + numbered_lines(1, 999);
  }
  Program receiver({"bash", "-c", "qtool recv q | cat"});
  output_of({"send", "q", "--shutdown"}, lines);
  EXPECT_TRUE(receiver.finish().out == lines);
  EXPECT_EQ(json_of({"check", "q"})["ok"], true);
  EXPECT_EQ(json_of({"inspect", "q"})["bytes_used"], 0);
}

TEST_F(Sized, ALongerMessageIsRefusedWithTheRemedyAndAHugeFileUnread) {
  ASSERT_TRUE(ended(create("--size 64k"), 0));
  EXPECT_TRUE(ended(qtool({"send", "q"}, "1\n" + std::string((32 << 10) + 1, 'x') + '\n'), 1,
                    {"line 2", "larger --size", "Sent 1 message"}));
  std::filesystem::resize_file(write_file("sparse", ""), 1ULL << 40);
  EXPECT_TRUE(ended(qtool({"send", "q", "--framing", "whole", path("sparse")}), 1,
                    {"it has 1099511627776 bytes"}));
  EXPECT_EQ(drain("q"), "1\n");
}

TEST_F(Sized, ShortMessagesTakeLittleMemoryHoweverLongOneMayBe) {
  ASSERT_TRUE(ended(create("--size 16G --grow"), 0));
  // This limit counts the heap, and not the segment.
  const std::string limited = "ulimit -d $((64 << 10)); qtool ";
  if (bash(limited + "--version").status != 0) GTEST_SKIP() << "this build needs more memory";
  EXPECT_TRUE(ended(bash(limited + "send q --framing whole", "short"), 0));
  EXPECT_TRUE(contains(bash(limited + "peek q").out, "short"));
  EXPECT_EQ(bash(limited + "recv q --drain").out, "short\n");
}

TEST_F(Sized, MaxMessagesIsExactAndPeekShowsTheSequence) {
  ASSERT_TRUE(ended(create("--size 1M --max-messages 3"), 0));
  EXPECT_TRUE(ended(qtool({"send", "q", "--timeout", "0"}, numbered_lines(1, 5)), 3, {"Sent 3"}));
  EXPECT_EQ(output_of({"recv", "q", "--count", "1"}), "1\n");
  const Json waiting = json_of({"peek", "q"});
  ASSERT_EQ(waiting.size(), 2U);
  EXPECT_EQ(waiting[0]["text"], "2");
  EXPECT_EQ(waiting[0]["sequence"], 2);
  EXPECT_EQ(json_of({"check", "q"})["waiting"], 2);
}

}  // namespace
}  // namespace shmq::test
