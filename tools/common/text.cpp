#include "tools/common/text.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cstdio>
#include <functional>
#include <utility>

#include "tools/common/descriptor.hpp"

namespace qtool {
namespace {

struct Character {
  char32_t code = 0;
  std::size_t bytes = 0;  // 0 if it is not valid UTF-8
};

bool is_continuation(char byte) { return (byte & 0xC0) == 0x80; }

Character first_character(std::string_view text) {
  const auto lead = static_cast<unsigned char>(text.front());
  if (lead < 0x80) return {lead, 1};
  const std::size_t bytes = lead >= 0xF0 ? 4 : lead >= 0xE0 ? 3 : 2;
  if (lead < 0xC0 || lead > 0xF4 || text.size() < bytes) return {};
  char32_t code = lead & (0x7FU >> bytes);
  for (const char byte : text.substr(1, bytes - 1)) {
    if (!is_continuation(byte)) return {};
    code = (code << 6) | static_cast<char32_t>(byte & 0x3F);
  }
  constexpr std::array<char32_t, 5> kSmallestCode{0, 0, 0x80, 0x800, 0x10000};
  const bool surrogate = code >= 0xD800 && code <= 0xDFFF;
  if (code < kSmallestCode[bytes] || surrogate || code > 0x10FFFF) return {};
  return {code, bytes};
}

bool steers_a_terminal(char32_t code) {
  return code < 0x20 || (code >= 0x7F && code <= 0x9F) || (code >= 0x2028 && code <= 0x202E) ||
         (code >= 0x2066 && code <= 0x2069);
}

// `in_word`: it follows a letter outside ASCII, whose script or emoji may need a joiner.
bool is_invisible(char32_t code, bool in_word) {
  const auto within = [code](char32_t first, char32_t last) {
    return code >= first && code <= last;
  };
  if (within(0x200C, 0x200D) || within(0xFE00, 0xFE0F)) return !in_word;
  return code == 0xA0 || code == 0xAD || code == 0x34F || code == 0x61C || code == 0x180E ||
         within(0x2000, 0x200F) || code == 0x202F || within(0x205F, 0x206F) || code == 0xFEFF ||
         within(0xE0000, 0xE01EF);
}

std::string escape_of(char byte) {
  if (byte == '\\') return "\\\\";
  if (byte == '\n') return "\\n";
  if (byte == '\r') return "\\r";
  if (byte == '\t') return "\\t";
  return fmt::format("\\x{:02x}", static_cast<unsigned char>(byte));
}

std::size_t width_of(std::string_view text) {
  return text.size() -
         static_cast<std::size_t>(std::count_if(text.begin(), text.end(), is_continuation));
}

// Escapes what is not safe on a terminal, unless it is `kept`, and what `is_misleading`.
template <class Test>
std::string with_escapes(std::string_view bytes, std::string_view kept, Test is_misleading) {
  std::string text;
  for (bool in_word = false; !bytes.empty();) {
    const Character next = first_character(bytes);
    const bool is_kept = kept.find(bytes.front()) != std::string_view::npos;
    const bool as_it_is = next.bytes != 0 && (is_kept || !steers_a_terminal(next.code)) &&
                          !is_misleading(next.code, in_word);
    text += as_it_is ? std::string(bytes.substr(0, next.bytes)) : escape_of(bytes.front());
    bytes.remove_prefix(as_it_is ? next.bytes : 1);
    in_word = as_it_is && next.bytes > 1;
  }
  return text;
}

}  // namespace

std::string printable(std::string_view bytes, std::string_view kept) {
  return with_escapes(bytes, kept, [](char32_t, bool) { return false; });
}

std::string escaped(std::string_view bytes, std::string_view kept) {
  return with_escapes(bytes, kept, [](char32_t code, bool in_word) {
    return code == '\\' || is_invisible(code, in_word);
  });
}

std::string quote(std::string_view bytes) {
  std::string text = "\"";
  for (const char letter : escaped(bytes)) {
    if (letter == '"') text += '\\';
    text += letter;
  }
  return text + '"';
}

std::string_view first_bytes(std::string_view bytes, std::size_t limit) {
  if (bytes.size() <= limit) return bytes;
  for (std::size_t back = 1; back <= std::min<std::size_t>(limit, 3); ++back) {
    if (first_character(bytes.substr(limit - back)).bytes > back) {
      return bytes.substr(0, limit - back);
    }
  }
  return bytes.substr(0, limit);
}

std::string fingerprint(std::string_view bytes) {
  return fmt::format("#{:08x}", static_cast<std::uint32_t>(std::hash<std::string_view>()(bytes)));
}

std::string excerpt(std::string_view bytes) {
  constexpr std::size_t kShown = 40;
  if (bytes.size() <= kShown) return quote(bytes);
  return fmt::format("{}... ({} bytes, {})", quote(first_bytes(bytes, kShown)), bytes.size(),
                     fingerprint(bytes));
}

bool is_utf8(std::string_view bytes) {
  while (!bytes.empty()) {
    const std::size_t length = first_character(bytes).bytes;
    if (length == 0) return false;
    bytes.remove_prefix(length);
  }
  return true;
}

std::string lower_case(std::string_view text) {
  std::string lower(text);
  for (char& letter : lower) {
    if (letter >= 'A' && letter <= 'Z') letter = static_cast<char>(letter - 'A' + 'a');
  }
  return lower;
}

std::string counted(std::uint64_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

void print(std::string_view text) {
  if (std::fwrite(text.data(), 1, text.size(), stdout) != text.size() || std::fflush(stdout) != 0) {
    throw system_failure("write to standard output");
  }
}

void report(std::string_view text) {
  std::string lines = "qtool: ";
  while (!text.empty()) {
    const std::string_view line = text.substr(0, text.find('\n'));
    lines += printable(line) + '\n';
    text.remove_prefix(std::min(text.size(), line.size() + 1));
  }
  std::fputs(lines.c_str(), stderr);
}

Table::Table(std::vector<std::string> headings) {
  bool any_heading = false;
  for (std::string& heading : headings) {
    right_aligned_.push_back(heading.starts_with('>'));
    if (right_aligned_.back()) heading.erase(0, 1);
    any_heading = any_heading || !heading.empty();
  }
  if (any_heading) add(std::move(headings));
}

void Table::add(std::vector<std::string> cells) {
  cells.resize(right_aligned_.size());
  for (std::string& cell : cells) cell = printable(cell);
  rows_.push_back(std::move(cells));
}

std::string Table::text() const {
  std::vector<std::size_t> widths(right_aligned_.size());
  for (const auto& row : rows_) {
    for (std::size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], width_of(row[i]));
  }
  std::string text;
  for (const auto& row : rows_) {
    std::string line;
    for (std::size_t i = 0; i < row.size(); ++i) {
      const std::string padding(widths[i] - width_of(row[i]), ' ');
      line += (right_aligned_[i] ? padding + row[i] : row[i] + padding) + "  ";
    }
    text += line.substr(0, line.find_last_not_of(' ') + 1) + '\n';
  }
  return text;
}

}  // namespace qtool
