// The command line itself: help, wrong usage and completion.
#include "tests/tools/fixture.hpp"

namespace shmq::test {
namespace {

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
  EXPECT_EQ(offers("create q --max"),
            "--max-messages --max-subscriptions --max-message --max-peers");
  EXPECT_EQ(offers("create q --algorithm vy"), "vyukov");
  EXPECT_EQ(offers("create q --algorithm = vy"), "vyukov");
  EXPECT_EQ(offers("send jobs --framing ''"), "lines nul u32 whole");
  EXPECT_EQ(offers("top --sort d"), "depth");
  EXPECT_EQ(offers("recv --count 3 --drain jo"), "jobs journal");
  EXPECT_EQ(offers("recv --count ''"), "");
  EXPECT_EQ(offers("recv jobs jo"), "");
  EXPECT_EQ(offers("rm jobs re"), "results");
  EXPECT_EQ(offers("work jobs --output re"), "results");
  output_of({"create", "ticks", "--size", "64k", "--topic"});
  for (const char* name : {"recorder", "relay", "viewer"}) output_of({"subscribe", "ticks", name});
  EXPECT_EQ(offers("recv ticks --subscription re"), "recorder relay");
  EXPECT_EQ(offers("unsubscribe ticks v"), "viewer");
  EXPECT_EQ(offers("recv jobs --subscription ''"), "");
  EXPECT_EQ(offers("inspect --dir /nonexistent jo"), "");
}

TEST_F(Usage, ASuggestionIsWhatWasMeantOrThereIsNone) {
  const auto suggested = [](const std::string& line) {
    const Outcome outcome = bash("qtool " + line);
    EXPECT_EQ(outcome.status, 2) << line;
    const std::string marker = "The nearest is ";
    const std::size_t start = outcome.err.find(marker);
    if (start == std::string::npos) return std::string();
    const std::string rest = outcome.err.substr(start + marker.size());
    return rest.substr(0, rest.find('.'));
  };
  for (const auto& [line, meant] : std::initializer_list<std::pair<const char*, const char*>>{
           {"delete q", "rm"},
           {"receive q", "recv"},
           {"status q", "inspect"},
           {"list", "ls"},
           {"stop q", "shutdown"},
           {"pop q", "recv"},
           {"insp q", "inspect"},
           {"LS", "ls"},
           {"snde q", ""},
           {"sned q", "send"},
           {"peak q", "peek"},
           {"version", "--version"},
           {"-v", "--version"},
           {"re q", ""},
           {"topic q", ""},
           {"seek q", ""},
           {"purge q", ""},
           {"''", ""},
           {"create q --cap 8", "--capacity"},
           {"create q --max_peers 8", "--max-peers"},
           {"create q --peers=8", "--max-peers"},
           {"create q --max 8", ""},
           {"create q --max-size 8", "--max-message"},
           {"create q -capacity 8", "--capacity"},
           {"recv q -n 1", "--count"},
           {"recv q -f", ""},
           {"recv q --all", ""},
           {"recv q --json", ""},
           {"rm q -f", "--if-exists"}}) {
    EXPECT_EQ(suggested(line), meant) << line;
  }
}

TEST_F(Usage, ACapacityCountsMessagesAndNeverBytes) {
  for (const char* text : {"1KB", "64 KiB", "100 bytes", "1.5", "10,000", "10.000"}) {
    EXPECT_TRUE(ended(qtool({"create", "q", "--capacity", text}), 2, {"number of messages"}));
  }
  output_of({"create", "q", "--capacity", "2K"});
  EXPECT_EQ(stats_of("q").capacity, 2048U);
}

}  // namespace
}  // namespace shmq::test
