// How messages are told apart in a stream of bytes.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>

#include "tools/common/command.hpp"
#include "tools/common/text.hpp"

namespace qtool {

enum class Framing : std::uint8_t { lines, nul, u32, whole };

inline constexpr std::size_t kLengthBytes = sizeof(std::uint32_t);

inline bool is_delimited(Framing framing) {
  return framing == Framing::lines || framing == Framing::nul;
}
inline char delimiter_of(Framing framing) { return framing == Framing::lines ? '\n' : '\0'; }

inline Framing parse_framing(const std::string& word) {
  const std::string lower = lower_case(word);
  if (lower == "lines") return Framing::lines;
  if (lower == "nul") return Framing::nul;
  if (lower == "u32") return Framing::u32;
  if (lower == "whole") return Framing::whole;
  throw UsageError(quote(word) + " is not a framing. Use lines, nul, u32 or whole.");
}

inline void declare_framing(Syntax& syntax, Framing& framing) {
  syntax.option("--framing", "FRAMING",
                "lines (default): a newline after each message\n"
                "nul: a NUL byte after each\n"
                "u32: a 32-bit little-endian length before each\n"
                "whole: nothing; each file sent is one message",
                [&framing](const std::string& word) { framing = parse_framing(word); });
}

}  // namespace qtool
