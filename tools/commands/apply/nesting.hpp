// How deeply a TOML text nests. toml++ recurses once for each level, and sets no bound on those
// that dotted keys add, so this is asked first.
#pragma once

#include <cstddef>
#include <optional>
#include <string_view>

namespace qtool {

inline constexpr std::size_t kDeepestNesting = 32;

// The number of the first line on which keys, tables and arrays go deeper than kDeepestNesting.
std::optional<std::size_t> line_nested_too_deeply(std::string_view toml);

}  // namespace qtool
