#include "tests/support/queue_folder.hpp"

#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <system_error>

namespace shmq::test {

QueueFolder::QueueFolder() {
  if (mkdtemp(path_.data()) == nullptr) {
    throw std::system_error(errno, std::generic_category(), path_);
  }
  setenv("SHMQ_DIR", path_.c_str(), 1);
}

QueueFolder::~QueueFolder() {
  unsetenv("SHMQ_DIR");
  std::error_code ignored;
  std::filesystem::remove_all(path_, ignored);
}

std::vector<std::string> QueueFolder::files() const {
  std::vector<std::string> names;
  for (const auto& entry : std::filesystem::directory_iterator(path_)) {
    names.push_back(entry.path().filename());
  }
  std::sort(names.begin(), names.end());
  return names;
}

}  // namespace shmq::test
