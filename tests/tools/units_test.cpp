// Numbers, sizes and times as people type them.
#include "tools/common/units.hpp"

#include <gtest/gtest.h>

#include "tools/common/exit.hpp"

namespace cli = qtool;

namespace shmq::test {
namespace {

using namespace std::chrono_literals;

template <class Parser>
std::string refusal(Parser parse, const char* text) {
  try {
    parse(text);
  } catch (const cli::UsageError& error) {
    return error.what();
  }
  return "accepted";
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

TEST(Units, AThousandsSeparatorIsNamedAndNeverMisread) {
  const auto number = [](const char* text) { return cli::parse_number(text); };
  for (const char* text : {"10.000", "10,000", "10 000", "10'000", "10_000", "1.000.000",
                           "1,000,000", "10\u00a0000", "10\u202f000", "1.500k", "4.096 K"}) {
    for (const std::string& error :
         {refusal(cli::parse_count, text), refusal(cli::parse_size, text), refusal(number, text)}) {
      EXPECT_NE(error.find("thousands separator"), std::string::npos) << text << ": " << error;
    }
  }
  EXPECT_EQ(cli::parse_size("0.125M"), 128U << 10);
  EXPECT_EQ(cli::parse_size("1.1250M"), 1152U << 10);
  EXPECT_EQ(cli::parse_count("4096.0"), 4096U);
}

TEST(Units, TimesReadAsSystemdAndPeopleSpellThem) {
  for (const auto& [text, time] :
       std::initializer_list<std::pair<const char*, std::chrono::nanoseconds>>{
           {"250ms", 250ms},
           {"250 msec", 250ms},
           {"2s", 2s},
           {"2 Seconds", 2s},
           {"1sec", 1s},
           {"1.5m", 90s},
           {"5 mins", 5min},
           {"5MIN", 5min},
           {"0.1", 100ms},
           {".5s", 500ms},
           {"1.500s", 1500ms},
           {"1.500", 1500ms},
           {"7µs", 7us},
           {"7μs", 7us},
           {"48hr", 48h},
           {"1min 30s", 90s},
           {"1h30m", 90min},
           {" 2 h 30 min ", 150min},
           {"55s500ms", 55500ms},
           {"2 weeks", 336h},
           {"1y 12month", 2 * 8766h},
           {"0", 0s},
           {"infinity", std::chrono::years(100)}}) {
    EXPECT_EQ(cli::parse_time(text), time) << text;
  }
  for (const char* text :
       {"",         " ",     "s",     "-1s",    "1s -1s",  "nan",         "999999999d",
        "99y 99y",  "1M",    "1h 5M", "1h30",   "1:30",    "1,5s",        "1,000ms",
        "10.000ms", "1 000", "1e3",   "1.2.3s", "5 m min", "2 fortnights"}) {
    EXPECT_THROW(cli::parse_time(text), cli::UsageError) << text;
  }
}

}  // namespace
}  // namespace shmq::test
