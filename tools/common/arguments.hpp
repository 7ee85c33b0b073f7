// Reads a command line into the variables that a Syntax names.
#pragma once

#include <string>
#include <vector>

#include "tools/common/command.hpp"

namespace qtool {

inline bool looks_like_option(const std::string& word) {
  return word.size() > 1 && word.front() == '-';
}

// Whether --help or -h comes before any "--".
bool asks_for_help(const std::vector<std::string>& arguments);
// Options and operands in any order; after "--", operands only. Throws UsageError.
void parse_arguments(const Syntax& syntax, const std::vector<std::string>& arguments);

}  // namespace qtool
