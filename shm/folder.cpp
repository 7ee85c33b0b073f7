#include "shm/folder.hpp"

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <cstring>
#include <filesystem>
#include <string_view>

#include "shm/failure.hpp"

namespace shmq::shm {
namespace {

namespace fs = std::filesystem;

constexpr std::string_view kPrefix = "shmq.";
constexpr std::size_t kLongestName = 200;

bool is_valid_name(std::string_view name) {
  constexpr std::string_view kAllowed =
      "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789._-";
  return !name.empty() && name.size() <= kLongestName &&
         name.find_first_not_of(kAllowed) == std::string_view::npos;
}

std::string resolve(const char* directory) {
  // secure_getenv: the caller of a set-user-ID program does not choose where it writes.
  if (directory == nullptr || *directory == '\0') directory = secure_getenv("SHMQ_DIR");
  if (directory == nullptr || *directory == '\0') return "/dev/shm";
  std::error_code error;
  std::string path = fs::absolute(directory, error).string();
  if (error) fail_system("finding the folder " + in_quotes(directory), error.value());
  while (path.size() > 1 && path.back() == '/') path.pop_back();
  return path;
}

[[noreturn]] void fail_no_folder(const std::string& directory) {
  fail(SHMQ_NOT_FOUND, "there is no folder " + in_quotes(directory) +
                           ". Make it, or choose another with --dir or SHMQ_DIR.");
}

}  // namespace

std::optional<std::string_view> valid_name(const char* name) {
  if (name == nullptr) return {};
  if (*name == '/') ++name;
  const std::string_view text(name, strnlen(name, kLongestName + 1));
  return is_valid_name(text) ? std::optional(text) : std::nullopt;
}

std::string queue_folder(const char* directory) { return resolve(directory); }

Location Location::of(const char* directory, const char* name) {
  const auto valid = valid_name(name);
  if (!valid) fail(SHMQ_INVALID, "that is not a valid name. Use 1 to 200 of A-Z a-z 0-9 . _ -");
  Location location{.name = std::string(*valid), .directory = resolve(directory), .path = {}};
  location.path = path_of(location.directory, location.name);
  return location;
}

Location Location::at(const std::string& path) {
  const std::string file = fs::path(path).filename();
  if (!file.starts_with(kPrefix) || !is_valid_name(file.substr(kPrefix.size()))) return {};
  return {
      .name = file.substr(kPrefix.size()), .directory = fs::path(path).parent_path(), .path = path};
}

std::string path_of(const std::string& directory, const std::string& name) {
  return fs::path(directory) / (std::string(kPrefix) + name);
}

std::vector<std::string> list_names(const char* directory) {
  const std::string folder = resolve(directory);
  std::vector<std::string> names;
  std::error_code error;
  for (fs::directory_iterator entry(folder, error), end; entry != end; entry.increment(error)) {
    const std::string file = entry->path().filename();
    if (file.starts_with(kPrefix) && is_valid_name(file.substr(kPrefix.size()))) {
      names.push_back(file.substr(kPrefix.size()));
    }
  }
  if (error.value() == ENOENT || error.value() == ENOTDIR) fail_no_folder(folder);
  if (error) fail_system("reading " + in_quotes(folder), error.value());
  std::sort(names.begin(), names.end());
  return names;
}

void fail_not_found(const Location& location) {
  std::error_code ignored;
  if (!fs::is_directory(location.directory, ignored)) fail_no_folder(location.directory);
  fail(SHMQ_NOT_FOUND,
       "there is no such queue in " + in_quotes(location.directory) +
           ". See those that exist with `qtool ls`, or make it with `qtool create`.");
}

}  // namespace shmq::shm
