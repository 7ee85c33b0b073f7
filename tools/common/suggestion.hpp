// What somebody meant by a command, an option or a key that does not exist.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace qtool {

// " The nearest is X." if `word` is a usual synonym, an abbreviation or a misspelling of exactly
// one of the `candidates`. Otherwise empty: a wrong guess is worse than none.
std::string suggestion(std::string_view word, const std::vector<std::string>& candidates);

}  // namespace qtool
