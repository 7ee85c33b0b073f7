// Text for people: safe on a terminal whatever bytes it came from.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace qtool {

// Escapes control characters, direction overrides and invalid UTF-8, as \n, \t, \r or \xNN.
// The control characters in `kept` are left as they are. Doing it twice changes nothing more.
std::string printable(std::string_view bytes, std::string_view kept = {});
// For users' bytes: printable(), and also backslashes and what cannot be seen, such as a byte-order
// mark. So different bytes give different text.
std::string escaped(std::string_view bytes, std::string_view kept = {});
// escaped(), in double quotes.
std::string quote(std::string_view bytes);
// At most `limit` bytes from the front, without half a character at the end.
std::string_view first_bytes(std::string_view bytes, std::size_t limit);
// "#1a2b3c4d", to tell apart messages of which only the front is shown.
std::string fingerprint(std::string_view bytes);
// A message in a sentence: quote(), or of a long one the front, its length and its fingerprint.
std::string excerpt(std::string_view bytes);
bool is_utf8(std::string_view bytes);
std::string lower_case(std::string_view text);
// "1 message", "2 messages".
std::string counted(std::uint64_t count, std::string_view noun);

// Writes to standard output at once. Throws Failure if it cannot.
void print(std::string_view text);
// Writes "qtool: ", the text and a newline to standard error. Each line is made printable.
void report(std::string_view text);

// Columns as wide as their cells, which are made printable.
class Table {
 public:
  // A heading that starts with '>' aligns its column to the right. If every heading is empty,
  // there is no line of headings.
  explicit Table(std::vector<std::string> headings);
  void add(std::vector<std::string> cells);
  [[nodiscard]] std::string text() const;

 private:
  std::vector<bool> right_aligned_;
  std::vector<std::vector<std::string>> rows_;
};

}  // namespace qtool
