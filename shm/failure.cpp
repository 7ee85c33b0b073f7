#include "shm/failure.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cerrno>
#include <cstdio>
#include <system_error>
#include <utility>

namespace shmq::shm {
namespace {

bool is_continuation(char byte) { return (static_cast<unsigned char>(byte) & 0xc0) == 0x80; }

// Not a control, a surrogate, or a character that is invisible or reorders the text around it.
bool is_printable(char32_t code) {
  constexpr std::array<std::pair<char32_t, char32_t>, 9> kHidden{{{0, 0x1f},
                                                                  {0x7f, 0xa0},
                                                                  {0xad, 0xad},
                                                                  {0x61c, 0x61c},
                                                                  {0x200b, 0x200f},
                                                                  {0x2028, 0x202e},
                                                                  {0x2060, 0x206f},
                                                                  {0xd800, 0xdfff},
                                                                  {0xfeff, 0xfeff}}};
  return code <= 0x10ffff && std::ranges::none_of(kHidden, [code](const auto& range) {
           return code >= range.first && code <= range.second;
         });
}

// The bytes of the first character, or 0 unless it is well-formed UTF-8 and printable.
std::size_t printable_length(std::string_view text) {
  const auto first = static_cast<unsigned char>(text.front());
  const auto length = static_cast<std::size_t>(std::countl_one(first));
  if (length == 0) return is_printable(first) ? 1 : 0;
  if (length == 1 || length > 4 || length > text.size()) return 0;
  char32_t code = first & (0x7fU >> length);
  for (const char byte : text.substr(1, length - 1)) {
    if (!is_continuation(byte)) return 0;
    code = (code << 6) | (static_cast<unsigned char>(byte) & 0x3fU);
  }
  constexpr std::array<char32_t, 5> kLeast{0, 0, 0x80, 0x800, 0x10000};  // below is overlong
  return code >= kLeast.at(length) && is_printable(code) ? length : 0;
}

}  // namespace

void fail(shmq_status status, const std::string& text) { throw Error(status, text); }

void fail_system(const std::string& what, int error) {
  const std::string cause = what + " failed (" + errno_text(error) + "). ";
  switch (error) {
    case EMFILE:
    case ENFILE:
      fail(SHMQ_SYSTEM, cause + "Close some files, or raise the limit (ulimit -n).");
    case ENOMEM:
      fail(SHMQ_NO_SPACE, cause + "Free some memory, or raise this process's limit (ulimit -v).");
    case EACCES:
    case EPERM:
    case EROFS:
      fail(SHMQ_DENIED, cause + "Check the permissions, and any sandbox around this process.");
    default:
      fail(SHMQ_SYSTEM, cause + "Check that the queue folder is on a tmpfs, as /dev/shm is.");
  }
}

std::string errno_text(int error) { return std::generic_category().message(error); }

std::string in_quotes(std::string_view text) {
  constexpr std::size_t kLongest = 256;
  constexpr std::string_view kHex = "0123456789abcdef";
  std::string out = "\"";
  std::size_t at = 0;
  while (at < std::min(text.size(), kLongest)) {
    const auto byte = static_cast<unsigned char>(text[at]);
    const std::size_t length = printable_length(text.substr(at));
    if (byte == '"' || byte == '\\') out += '\\';
    if (length == 0) out += {'\\', 'x', kHex[byte / 16], kHex[byte % 16]};
    out += text.substr(at, length);
    at += std::max<std::size_t>(length, 1);
  }
  return out + (at < text.size() ? "...\"" : "\"");
}

std::string_view cut_at_character(std::string_view text, std::size_t longest) {
  if (text.size() <= longest) return text;
  while (longest > 0 && is_continuation(text[longest])) --longest;
  return text.substr(0, longest);
}

std::string size_text(std::uint64_t bytes) {
  if (bytes < 1024) return std::to_string(bytes) + " B";
  constexpr std::array kUnits{"KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
  std::size_t unit = 0;
  double value = static_cast<double>(bytes) / 1024;
  while (value >= 1024) {
    value /= 1024;
    ++unit;
  }
  std::array<char, 32> text{};
  std::snprintf(text.data(), text.size(), "%.1f %s", value, kUnits.at(unit));
  return text.data();
}

}  // namespace shmq::shm
