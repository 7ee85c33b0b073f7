// The command line itself: help, units, wrong usage and safe text.
#include <random>

#include "tests/tools/fixture.hpp"
#include "tools/common/exit.hpp"
#include "tools/common/text.hpp"
#include "tools/common/units.hpp"

namespace cli = qtool;

namespace shmq::test {
namespace {

using namespace std::chrono_literals;
using Usage = WithFolder;

// The first word of each entry under a heading of --help.
Words terms_under(const std::string& heading, const std::string& help) {
  Words terms;
  for (const std::string& line : lines_of(help.substr(help.find('\n' + heading) + 1))) {
    if (line.empty()) break;
    if (line.starts_with("  ") && line[2] != ' ')
      terms.push_back(line.substr(2, line.find(' ', 2) - 2));
  }
  return terms;
}

Words commands() { return terms_under("Commands:", output_of({"--help"})); }

TEST_F(Usage, EveryCommandHasHelpWithAnExample) {
  ASSERT_GE(commands().size(), 12U);
  EXPECT_EQ(output_of({"help", "--help"}), output_of({"--help"}));
  for (const std::string& command : commands()) {
    const std::string help = output_of({command, "--help"});
    EXPECT_TRUE(contains(help.substr(help.find("\nExample:\n")), "qtool " + command)) << help;
    EXPECT_EQ(output_of({"help", command}), help);
  }
}

TEST_F(Usage, TheManPageHasEveryCommandAndOption) {
  const std::string page = read_file(SHMQ_SOURCE_FOLDER "/tools/qtool.1.scd");
  const std::string common = page.substr(0, page.find("\n## "));
  for (const std::string& command : commands()) {
    const std::size_t start = page.find("\n## " + command + '\n');
    ASSERT_NE(start, std::string::npos) << command;
    const std::string section = page.substr(start, page.find("\n#", start + 1) - start);
    for (const std::string& option : terms_under("Options:", output_of({command, "--help"}))) {
      EXPECT_TRUE(contains(common + section, '*' + option + '*')) << command << ' ' << option;
    }
  }
}

TEST_F(Usage, WrongUsageNamesTheMistake) {
  EXPECT_TRUE(ended(qtool({}), 2, {"Usage:"}));
  EXPECT_TRUE(ended(qtool({"craete", "q"}), 2, {"unknown command", "nearest is create"}));
  EXPECT_TRUE(ended(qtool({"--json", "ls"}), 2, {"must come before"}));
  EXPECT_TRUE(ended(qtool({"create"}), 2, {"NAME is missing", "qtool create --help"}));
  EXPECT_TRUE(ended(qtool({"create", "q", "r"}), 2, {"unexpected argument \"r\""}));
  EXPECT_TRUE(ended(qtool({"create", "q", "--capcity", "4"}), 2, {"nearest is --capacity"}));
  EXPECT_TRUE(ended(qtool({"create", "q", "--capacity"}), 2, {"--capacity has no value"}));
  EXPECT_TRUE(ended(qtool({"create", "--max-peers=", "2", "q"}), 2, {"--max-peers has no value"}));
  EXPECT_TRUE(ended(qtool({"create", "q", "--huge-pages=false"}), 2, {"takes no value"}));
  EXPECT_TRUE(ended(qtool({"create", "q", "--dir", ""}), 2, {"--dir", "empty"}));
  EXPECT_TRUE(ended(qtool({"recv", "q", "--framing", "csv"}), 2, {"lines, nul, u32 or whole"}));
  EXPECT_TRUE(ended(qtool({"recv", "q", "--timeout", "-1s"}), 2, {"--timeout", "250ms"}));
  EXPECT_TRUE(ended(qtool({"recv", "q", "--count", "-1"}), 2, {"--count"}));
  EXPECT_TRUE(ended(qtool({"work", "q", "tr", "-d", "x"}), 2, {"after \"--\""}));
  EXPECT_EQ(folder.files(), Words{});
}

TEST_F(Usage, OptionsGoAnywhereAndDashesEndThem) {
  output_of({"create", "--capacity=2", "--capacity", "8", "--", "-q"});
  EXPECT_EQ(stats_of("-q").capacity, 8U);
  output_of({"create", "--if-missing", "q", "--max-message", "1 KB"});
  EXPECT_EQ(stats_of("q").max_message, 1024U);
}

TEST_F(Usage, AReportThatCannotBeWrittenFails) {
  EXPECT_TRUE(ended(bash("qtool algorithms > /dev/full"), 1, {"No space left", "Free some"}));
}

TEST_F(Usage, BashCompletesCommandsOptionsValuesAndQueues) {
  for (const char* name : {"jobs", "journal", "results"}) output_of({"create", name});
  const auto offers = [](const std::string& line) {
    const Outcome outcome =
        bash("source '" SHMQ_SOURCE_FOLDER "/tools/qtool.bash'; COMP_WORDS=(qtool " + line +
             R"(); COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); _qtool; echo -n "${COMPREPLY[*]}")");
    EXPECT_EQ(outcome.err, "");
    return outcome.out;
  };
  EXPECT_EQ(offers("re"), "recover recv");
  EXPECT_EQ(offers("create q --max"), "--max-message --max-peers");
  EXPECT_EQ(offers("create q --algorithm vy"), "vyukov");
  EXPECT_EQ(offers("create q --algorithm = vy"), "vyukov");
  EXPECT_EQ(offers("send jobs --framing ''"), "lines nul u32 whole");
  EXPECT_EQ(offers("top --sort d"), "depth");
  EXPECT_EQ(offers("recv --count 3 --drain jo"), "jobs journal");
  EXPECT_EQ(offers("recv --count ''"), "");
  EXPECT_EQ(offers("recv jobs jo"), "");
  EXPECT_EQ(offers("rm jobs re"), "results");
  EXPECT_EQ(offers("work jobs --output re"), "results");
  EXPECT_EQ(offers("inspect --dir /nonexistent jo"), "");
}

TEST(Units, SizesHaveTheUsualSpellings) {
  for (const char* text : {"4096", "4k", "4K", "4KiB", "4 kb", " 4096 B "}) {
    EXPECT_EQ(cli::parse_size(text), 4096U) << text;
  }
  EXPECT_EQ(cli::parse_size("4 MB"), 4U << 20);
  EXPECT_EQ(cli::parse_size("1.5G"), 3U << 29);
  EXPECT_EQ(cli::parse_size("18446744073709551615"), UINT64_MAX);
  for (const char* text : {"", "k", "-1", "1.5", "1,5k", "1.2.3k", "4x", "0x10", "1e3", "16E",
                           "18446744073709551616", "99999999999999999999999999999999999999999G"}) {
    EXPECT_THROW(cli::parse_size(text), cli::UsageError) << text;
  }
}

TEST_F(Usage, ACapacityCountsMessagesAndNeverBytes) {
  for (const char* text : {"1KB", "64 KiB", "100 bytes", "1.5", "10,000"}) {
    EXPECT_TRUE(ended(qtool({"create", "q", "--capacity", text}), 2, {"number of messages"}));
  }
  output_of({"create", "q", "--capacity", "2K"});
  EXPECT_EQ(stats_of("q").capacity, 2048U);
}

TEST(Units, TimesHaveTheUsualSpellings) {
  EXPECT_EQ(cli::parse_time("250ms"), 250ms);
  EXPECT_EQ(cli::parse_time("2s"), 2s);
  EXPECT_EQ(cli::parse_time("1.5m"), 90s);
  EXPECT_EQ(cli::parse_time("0.1"), 100ms);
  for (const char* text : {"", "s", "-1s", "nan", "2 weeks", "999999999d"}) {
    EXPECT_THROW(cli::parse_time(text), cli::UsageError) << text;
  }
}

TEST(Text, ControlsAreEscapedAndLettersKept) {
  EXPECT_EQ(cli::printable("naïve 日本"), "naïve 日本");
  EXPECT_EQ(cli::printable("\x1b[2J\r\n\xff"), R"(\x1b[2J\r\n\xff)");
  EXPECT_EQ(cli::printable("\xc2\x9b"), R"(\xc2\x9b)");
  EXPECT_EQ(cli::printable("\xc0\xaf"), R"(\xc0\xaf)");
}

TEST(Text, AnyBytesBecomeValidTextWithoutControls) {
  std::mt19937 random(1);
  for (int round = 0; round < 5000; ++round) {
    std::string bytes(random() % 12, '\0');
    for (char& byte : bytes) byte = static_cast<char>(random());
    const std::string text = cli::printable(bytes);
    ASSERT_TRUE(cli::is_utf8(text)) << testing::PrintToString(bytes);
    ASSERT_TRUE(std::none_of(text.begin(), text.end(),
                             [](unsigned char byte) { return byte < 0x20 || byte == 0x7F; }));
  }
}

}  // namespace
}  // namespace shmq::test
