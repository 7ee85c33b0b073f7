#include "tools/commands/apply/nesting.hpp"

#include <algorithm>
#include <string>
#include <vector>

namespace qtool {
namespace {

// The position of the last quote of the string that opens at `start`, or the end of the text.
std::size_t end_of_string(std::string_view text, std::size_t start) {
  const char mark = text[start];
  const std::size_t marks = text.substr(start, 3) == std::string(3, mark) ? 3 : 1;
  const std::string_view closing = text.substr(start, marks);
  for (std::size_t at = start + marks; at < text.size(); ++at) {
    if (mark == '"' && text[at] == '\\') {
      ++at;
    } else if (text.substr(at, marks) == closing) {
      // A long string may end in quotes of its own.
      return marks == 1 ? at : std::min(text.find_first_not_of(mark, at), text.size()) - 1;
    }
  }
  return text.size();
}

// Follows the punctuation outside strings and comments. The parser stops at the first mistake, so
// only valid text has to be followed rightly.
class Depth {
 public:
  [[nodiscard]] std::size_t now() const { return depth_; }

  void follow(char mark) {
    if (mark == '.') {
      ++depth_;
    } else if (mark == '=') {
      in_value_ = true;
    } else if (mark == '[' && !in_value_) {
      if (!in_heading_) depth_ = 1;
      in_heading_ = true;
    } else if (mark == '[' || mark == '{') {
      open_.push_back(++depth_);
    } else if ((mark == ']' || mark == '}') && !open_.empty()) {
      open_.pop_back();
    } else if (mark == ',' && !open_.empty()) {
      depth_ = open_.back();
    } else if (mark == '\n' && open_.empty()) {
      if (in_heading_) table_ = depth_;
      depth_ = table_;
      in_heading_ = in_value_ = false;
    }
  }

 private:
  std::size_t depth_ = 0;
  std::size_t table_ = 0;          // the depth of the last [heading]
  std::vector<std::size_t> open_;  // the depth inside each open array and inline table
  bool in_heading_ = false;
  bool in_value_ = false;
};

}  // namespace

std::optional<std::size_t> line_nested_too_deeply(std::string_view toml) {
  Depth depth;
  for (std::size_t at = 0; at < toml.size(); ++at) {
    if (toml[at] == '"' || toml[at] == '\'') {
      at = end_of_string(toml, at);
    } else if (toml[at] == '#') {
      at = std::min(toml.find('\n', at), toml.size()) - 1;
    } else {
      depth.follow(toml[at]);
    }
    if (depth.now() > kDeepestNesting) {
      return 1 + static_cast<std::size_t>(std::ranges::count(toml.substr(0, at), '\n'));
    }
  }
  return {};
}

}  // namespace qtool
