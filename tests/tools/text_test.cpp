// Users' bytes, shown to people.
#include "tools/common/text.hpp"

#include <array>
#include <map>
#include <random>
#include <set>

#include "tests/tools/fixture.hpp"

namespace cli = qtool;

namespace shmq::test {
namespace {

using Peek = WithFolder;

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

TEST(Text, WhatCannotBeSeenIsEscapedUnlessAScriptNeedsIt) {
  EXPECT_EQ(cli::escaped("\ufeffa\u200b\u00a0b\u200d"),
            R"(\xef\xbb\xbfa\xe2\x80\x8b\xc2\xa0b\xe2\x80\x8d)");
  for (const char* text : {"naïve 日本", "می\u200cخواهم", "👩\u200d🔬 ❤\ufe0f"}) {
    EXPECT_EQ(cli::escaped(text), text);
  }
}

TEST(Text, DifferentBytesAreNeverQuotedAlike) {
  constexpr std::array kPieces{"\\", "\n", "n", "x", "1b", "\x1b", "\"", "\xc3", "\xa9", "c3", " "};
  std::mt19937 random(1);
  std::map<std::string, std::string> source_of;
  for (int round = 0; round < 20'000; ++round) {
    std::string bytes;
    for (auto left = random() % 5; left > 0; --left) bytes += kPieces.at(random() % kPieces.size());
    // Errors and tables pass through printable() once more.
    ASSERT_EQ(source_of.emplace(cli::printable(cli::quote(bytes)), bytes).first->second, bytes);
  }
}

TEST(Text, ACutKeepsCharactersWhole) {
  const std::string text = "aé日👩";
  std::set<std::size_t> lengths;
  for (std::size_t limit = 0; limit < 12; ++limit) {
    EXPECT_LE(cli::first_bytes(text, limit).size(), limit);
    lengths.insert(cli::first_bytes(text, limit).size());
  }
  EXPECT_EQ(lengths, (std::set<std::size_t>{0, 1, 3, 6, 10}));
  EXPECT_EQ(cli::first_bytes("\x80\x80\x80\x80", 2), "\x80\x80");
  const std::string front(39, 'a');
  EXPECT_TRUE(cli::excerpt(front + "é1").starts_with('"' + front + "\"... (42 bytes, #"));
  EXPECT_NE(cli::excerpt(front + "é1"), cli::excerpt(front + "é2"));
}

TEST_F(Peek, NoTwoMessagesLookAlike) {
  const Words messages{"a\nb",      "a\\nb",       "\x1b",    "\\x1b", "a",
                       "a ",        "\ufeffa",     "",        " ",     "12345678x",
                       "12345678y", "12345678...", "1234567é"};
  Queue queue = Queue::create("q");
  for (const std::string& message : messages) queue.send(message);
  const std::string table = output_of({"peek", "q", "--count", "99", "--bytes", "8"});
  std::set<std::string> shown;
  for (const std::string& row : lines_of(table)) {
    shown.insert(row.substr(std::min(row.size(), table.find("MESSAGE"))));
  }
  EXPECT_EQ(shown.size(), 1 + messages.size()) << table;
  EXPECT_TRUE(shown.contains("1234567...")) << table;
}

}  // namespace
}  // namespace shmq::test
