#include "tools/commands/bridge/subjects.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>

#include "tools/commands/bridge/trouble.hpp"
#include "tools/common/text.hpp"

namespace qtool::bridge {
namespace {

std::string_view take_word(std::string_view& subject) {
  const std::string_view word = subject.substr(0, subject.find('.'));
  subject.remove_prefix(std::min(word.size() + 1, subject.size()));
  return word;
}

bool matches(std::string_view pattern, std::string_view subject) {
  while (!pattern.empty() && !subject.empty()) {
    const std::string_view wanted = take_word(pattern);
    const std::string_view word = take_word(subject);
    if (wanted == ">") return true;
    if (wanted != "*" && wanted != word) return false;
  }
  return pattern.empty() && subject.empty();
}

std::string without_wildcards(std::string_view pattern) {
  std::string subject;
  while (!pattern.empty()) {
    const std::string_view word = take_word(pattern);
    subject.append(word == "*" || word == ">" ? "shmq" : word).append(pattern.empty() ? "" : ".");
  }
  return subject;
}

bool take_number(std::string_view& subject, std::uint64_t& number) {
  const std::string_view word = take_word(subject);
  return std::from_chars(word.begin(), word.end(), number).ec == std::errc();
}

}  // namespace

std::string choose_subject(const StreamOptions& stream, const std::vector<std::string>& patterns) {
  if (patterns.empty()) {
    throw Refusal("the stream has no subjects, so nothing can be published to it",
                  "Name the stream that it copies from.");
  }
  const std::string& wanted = stream.subject.empty() ? stream.name : stream.subject;
  for (const std::string& pattern : patterns) {
    if (matches(pattern, wanted)) return wanted;
  }
  if (stream.subject.empty()) return without_wildcards(patterns.front());
  throw Refusal(fmt::format("the stream does not take the subject {}", quote(wanted)),
                fmt::format("Give a --subject that fits one of its own, such as {}.",
                            quote(patterns.front())));
}

// $JS.ACK.[domain.account.]stream.consumer.deliveries.sequence.delivery.time.pending[.more]
Origin parse_ack_subject(std::string_view subject) {
  constexpr int kDotsWithoutDomain = 8;
  const bool has_domain = std::count(subject.begin(), subject.end(), '.') > kDotsWithoutDomain;
  std::string_view rest = subject;
  for (int skipped = has_domain ? 7 : 5; skipped > 0; --skipped) take_word(rest);
  Origin origin;
  std::uint64_t delivery = 0;
  if (!subject.starts_with("$JS.ACK.") || !take_number(rest, origin.sequence) ||
      !take_number(rest, delivery) || !take_number(rest, origin.time)) {
    throw Outage("a message came with the unknown ack subject " + quote(subject));
  }
  return origin;
}

}  // namespace qtool::bridge
