#include "tools/common/suggestion.hpp"

#include <algorithm>
#include <array>
#include <functional>
#include <numeric>

#include "tools/common/text.hpp"

namespace qtool {
namespace {

struct Synonyms {
  std::string_view ours;
  std::string_view theirs;  // with spaces between
};

// A word may stand in several rows: the first whose `ours` is on offer counts.
constexpr auto kSynonyms = std::to_array<Synonyms>({
    // Commands
    {"algorithms", "algos engines"},
    {"bench", "benchmark perf"},
    {"check", "audit verify validate fsck"},
    {"create", "new make mk init declare"},
    {"inspect", "status stat stats info show describe"},
    {"ls", "list queues topics"},
    {"metrics", "prometheus"},
    {"move", "mv transfer redrive"},
    {"peek", "browse head"},
    {"recover", "repair fix"},
    {"recv", "receive recieve rcv read get pop pull consume dequeue cat tail listen drain"},
    {"rm", "remove delete del destroy drop unlink"},
    {"send", "put push write publish pub produce enqueue post"},
    {"shutdown", "close end stop finish"},
    {"subscribe", "sub"},
    {"top", "watch monitor"},
    {"work", "worker run exec"},
    // Options and keys
    {"algorithm", "engine"},
    {"capacity", "slots depth length maxmsg"},
    {"count", "n num number limit lines max-count"},
    {"dead-letter", "dlq dead-letters dead-letter-queue"},
    {"dir", "directory folder path"},
    {"directory", "folder path"},
    {"dry-run", "n simulate"},
    {"framing", "delimiter separator null 0 z"},
    {"history", "retain replay"},
    {"if-exists", "f force ignore-missing"},
    {"if-missing", "if-not-exists exist-ok"},
    {"interval", "n delay refresh"},
    {"jobs", "j parallel workers concurrency"},
    {"lock-memory", "mlock memlock"},
    {"max-deliveries", "retries max-retries tries attempts max-attempts"},
    {"max-message", "max-size max-msg-size max-message-size message-size msg-size msgsize"},
    {"mode", "perm perms permissions"},
    {"numa", "node numa-node"},
    {"output", "o"},
    {"owner", "user"},
    {"size", "bytes max-bytes"},
    {"subscription", "sub subscriber subscribe"},
    {"timeout", "t wait"},
    {"version", "v"},
    // These only look like one of ours.
    {"", "all topic no ready rename"},
});

// "--Max_Message" is "max-message".
std::string stem_of(std::string_view word) {
  std::string stem = lower_case(word.substr(std::min(word.find_first_not_of('-'), word.size())));
  std::replace(stem.begin(), stem.end(), '_', '-');
  return stem;
}

bool is_among(const std::string& word, std::string_view words) {
  return (' ' + std::string(words) + ' ').find(' ' + word + ' ') != std::string::npos;
}

// Swapping two neighbours is one edit.
std::size_t edit_distance(std::string_view from, std::string_view to) {
  std::vector<std::size_t> row(to.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  std::vector<std::size_t> above;
  for (std::size_t i = 1; i <= from.size(); ++i) {
    const std::vector<std::size_t> two_above = above;
    above = row;
    row[0] = i;
    for (std::size_t j = 1; j <= to.size(); ++j) {
      const std::size_t replaced = above[j - 1] + (from[i - 1] == to[j - 1] ? 0 : 1);
      row[j] = std::min({replaced, above[j] + 1, row[j - 1] + 1});
      if (i > 1 && j > 1 && from[i - 1] == to[j - 2] && from[i - 2] == to[j - 1]) {
        row[j] = std::min(row[j], two_above[j - 2] + 1);
      }
    }
  }
  return row.back();
}

// One edit turns a short word into any other, so there the first letter must have been typed too.
bool is_misspelling(const std::string& typed, const std::string& ours, std::size_t edits) {
  if (typed.size() > ours.size() + edits || ours.size() < (edits == 1 ? 3 : 8)) return false;
  if (ours.size() < 6 && typed.substr(0, 2).find(ours.front()) == std::string::npos) return false;
  return edit_distance(typed, ours) == edits;
}

using Test = std::function<bool(const std::string& ours)>;

// The ways in which `typed` may stand for one of our words, the surest first.
std::vector<Test> readings_of(const std::string& typed) {
  std::vector<Test> readings{[&typed](const std::string& ours) { return ours == typed; }};
  for (const Synonyms& synonyms : kSynonyms) {
    if (!is_among(typed, synonyms.theirs)) continue;
    readings.emplace_back([&synonyms](const std::string& ours) { return ours == synonyms.ours; });
  }
  // A word that we know is not a slip for another.
  if (readings.size() > 1 || typed.size() < 2) return readings;
  readings.emplace_back([&typed](const std::string& ours) { return ours == "max-" + typed; });
  readings.emplace_back([&typed](const std::string& ours) { return ours.starts_with(typed); });
  for (const std::size_t edits : {1U, 2U}) {
    readings.emplace_back(
        [&typed, edits](const std::string& ours) { return is_misspelling(typed, ours, edits); });
  }
  return readings;
}

}  // namespace

std::string suggestion(std::string_view word, const std::vector<std::string>& candidates) {
  const std::string typed = stem_of(word);
  for (const Test& fits : readings_of(typed)) {
    std::vector<std::string> found;
    std::copy_if(candidates.begin(), candidates.end(), std::back_inserter(found),
                 [&](const std::string& candidate) { return fits(stem_of(candidate)); });
    if (!found.empty()) return found.size() == 1 ? " The nearest is " + found.front() + '.' : "";
  }
  return {};
}

}  // namespace qtool
