// Queues as TOML declares them: one [queues.NAME] table each.
#pragma once

#include <shmq/options.hpp>
#include <string>
#include <vector>

namespace qtool {

struct Declaration {
  std::string name;
  shmq::Options options;
  std::string place;  // "FILE:LINE"
};

struct Declarations {
  std::vector<Declaration> queues;  // in the order of the file
  std::vector<std::string> faults;  // each begins with its place
};

// `defaults` fills in what a table leaves out. Unless `only` is empty, the tables of other queues
// are passed over.
Declarations parse_declarations(const std::string& path, std::string text,
                                const shmq::Options& defaults,
                                const std::vector<std::string>& only);

// Without the leading slash that a name may have.
inline std::string plain_name(const std::string& name) {
  return name.substr(name.starts_with('/') ? 1 : 0);
}

}  // namespace qtool
