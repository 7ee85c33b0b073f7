// From names to files: the segment `jobs` is the file `shmq.jobs` in the queue folder.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace shmq::shm {

struct Location {
  // Checks the name. A null or empty `directory` selects $SHMQ_DIR, else /dev/shm.
  static Location of(const char* directory, const char* name);
  // All empty unless `path` is that of a segment in a queue folder.
  static Location at(const std::string& path);

  std::string name;
  std::string directory;  // absolute, so that chdir() cannot move it
  std::string path;
};

// Without its leading slash, if it has one.
std::optional<std::string_view> valid_name(const char* name);

// Absolute. A null or empty `directory` selects $SHMQ_DIR, else /dev/shm.
std::string queue_folder(const char* directory);

std::string path_of(const std::string& directory, const std::string& name);

// Sorted.
std::vector<std::string> list_names(const char* directory);

// For ENOENT or ENOTDIR: says whether it is the segment or its folder that is missing.
[[noreturn]] void fail_not_found(const Location& location);

}  // namespace shmq::shm
