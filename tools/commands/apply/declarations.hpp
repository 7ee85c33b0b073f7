// Queues as TOML declares them: one [queues.NAME] table each.
#pragma once

#include <shmq/options.hpp>
#include <string>
#include <vector>

namespace qtool {

struct DeclaredSubscription {
  std::string name;
  bool lossy = false;
};

struct Declaration {
  std::string name;
  shmq::Options options;
  std::string place;  // "FILE:LINE"
  std::vector<DeclaredSubscription> subscriptions{};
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

inline std::uint32_t max_subscriptions_of(const shmq::Options& topic) {
  constexpr std::uint32_t kDefault = 16;
  return topic.max_subscriptions != 0 ? topic.max_subscriptions : kDefault;
}

// Without the leading slash that a name may have.
inline std::string plain_name(const std::string& name) {
  return name.substr(name.starts_with('/') ? 1 : 0);
}

}  // namespace qtool
