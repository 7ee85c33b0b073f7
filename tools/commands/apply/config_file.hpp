// Finding configuration files, and reading them as UTF-8.
#pragma once

#include <string>
#include <vector>

namespace qtool {

// A folder stands for its *.toml, sorted, without the hidden ones.
std::vector<std::string> config_files(const std::vector<std::string>& paths);

// "-" is standard input. Drops a byte-order mark. Throws UsageError if the text is not UTF-8 or
// is past a limit, and Failure if it cannot be read.
std::string read_config(const std::string& path);

}  // namespace qtool
