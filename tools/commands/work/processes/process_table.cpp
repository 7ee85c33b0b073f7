#include "tools/commands/work/processes/process_table.hpp"

#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <memory>
#include <sstream>

#include "tools/common/descriptor.hpp"
#include "tools/common/text.hpp"

namespace qtool {
namespace {

std::string path_of(pid_t entry, const char* file) {
  return "/proc/" + std::to_string(entry) + '/' + file;
}

std::optional<std::string> read_whole(const std::string& path) {
  const Descriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file) return {};
  std::string text;
  std::array<char, 4096> chunk;
  for (ssize_t size = 0; (size = read(file.get(), chunk.data(), chunk.size())) > 0;) {
    text.append(chunk.data(), static_cast<std::size_t>(size));
  }
  return text;
}

// The names in the folder that are numbers.
std::optional<std::vector<int>> numbers_in(const std::string& folder) {
  const std::unique_ptr<DIR, int (*)(DIR*)> listing(opendir(folder.c_str()), closedir);
  if (!listing) return {};
  std::vector<int> numbers;
  while (const dirent* entry = readdir(listing.get())) {
    if (std::isdigit(static_cast<unsigned char>(entry->d_name[0])) != 0) {
      numbers.push_back(static_cast<int>(std::strtol(entry->d_name, nullptr, 10)));
    }
  }
  return numbers;
}

// A process's pid in the namespace of /proc, and then in each one further in.
std::vector<pid_t> nested_pids(const std::string& status_path) {
  constexpr std::string_view kKey = "\nNSpid:";
  const std::string status = read_whole(status_path).value_or("");
  const std::size_t start = status.find(kKey);
  if (start == std::string::npos) return {};
  std::istringstream line(status.substr(start + kKey.size()));
  std::vector<pid_t> pids;
  for (pid_t pid = 0; line >> pid;) pids.push_back(pid);
  return pids;
}

std::optional<FileId> file_id_at(const std::string& path) {
  struct stat status{};
  if (stat(path.c_str(), &status) != 0) return {};
  return FileId{status.st_dev, status.st_ino};
}

// 0 if it has none in our namespace.
pid_t pid_of(pid_t entry) {
  static const std::size_t depth = nested_pids("/proc/self/status").size();
  if (depth <= 1) return entry;
  const std::vector<pid_t> pids = nested_pids(path_of(entry, "status"));
  if (pids.size() < depth) return 0;
  const bool is_in_sibling = pids.size() == depth && file_id_at(path_of(entry, "ns/pid")) !=
                                                         file_id_at("/proc/self/ns/pid");
  return is_in_sibling ? 0 : pids[depth - 1];
}

// The fields are numbered as in proc_pid_stat(5).
std::optional<ProcessInfo> read_process(pid_t entry, pid_t pid) {
  constexpr std::size_t kState = 3, kParent = 4, kUserTime = 14, kSystemTime = 15, kThreads = 20;
  const std::string line = read_whole(path_of(entry, "stat")).value_or("");
  const std::size_t name_start = line.find('(') + 1;
  const std::size_t name_end = line.rfind(')');
  if (name_end == std::string::npos) return {};
  std::array<std::string, kThreads + 1> fields;
  std::istringstream rest(line.substr(name_end + 1));
  for (std::size_t i = kState; i < fields.size(); ++i) rest >> fields[i];
  const auto number = [&](std::size_t i) { return std::strtoull(fields[i].c_str(), nullptr, 10); };
  // A process whose first thread has ended looks like a zombie, while the others run on.
  if ((fields[kState] == "Z" || fields[kState] == "X") && number(kThreads) <= 1) return {};
  return ProcessInfo{.pid = pid,
                     .entry = entry,
                     .parent_entry = static_cast<pid_t>(number(kParent)),
                     .name = line.substr(name_start, name_end - name_start),
                     .is_asleep = fields[kState] == "S",
                     .cpu_ticks = number(kUserTime) + number(kSystemTime)};
}

template <class Predicate>
std::vector<ProcessInfo> processes_where(Predicate wants_pid) {
  std::vector<ProcessInfo> found;
  for (const pid_t entry : numbers_in("/proc").value_or(std::vector<int>())) {
    const pid_t pid = pid_of(entry);
    if (pid == 0 || !wants_pid(pid)) continue;
    if (auto process = read_process(entry, pid)) found.push_back(std::move(*process));
  }
  return found;
}

std::optional<std::vector<OpenFile>> open_files_in(const std::string& folder) {
  const auto descriptors = numbers_in(folder);
  if (!descriptors) return {};
  std::vector<OpenFile> files;
  for (const int descriptor : *descriptors) {
    const std::string path = folder + '/' + std::to_string(descriptor);
    // The link's own mode tells how the file was opened.
    struct stat link{};
    struct stat file{};
    if (lstat(path.c_str(), &link) != 0 || stat(path.c_str(), &file) != 0) {
      if (errno == EACCES) return {};
      continue;
    }
    files.push_back({.id = {file.st_dev, file.st_ino},
                     .is_pipe = S_ISFIFO(file.st_mode),
                     .reads = (link.st_mode & S_IRUSR) != 0,
                     .writes = (link.st_mode & S_IWUSR) != 0});
  }
  return files;
}

}  // namespace

std::vector<ProcessInfo> processes_in_session(pid_t session) {
  return processes_where([session](pid_t pid) { return getsid(pid) == session; });
}

std::vector<ProcessInfo> all_processes() {
  return processes_where([](pid_t) { return true; });
}

std::optional<std::size_t> count_own_children() {
  const auto list = read_whole("/proc/thread-self/children");
  if (!list) return {};
  return static_cast<std::size_t>(std::count(list->begin(), list->end(), ' '));
}

FileId file_id_of(int descriptor) {
  struct stat status{};
  fstat(descriptor, &status);
  return {status.st_dev, status.st_ino};
}

std::optional<std::vector<OpenFile>> open_files_of(const ProcessInfo& process) {
  return open_files_in(path_of(process.entry, "fd"));
}

std::vector<OpenFile> own_open_files() {
  return open_files_in("/proc/self/fd").value_or(std::vector<OpenFile>());
}

bool is_blocked_reading_input(const ProcessInfo& process) {
  const std::string call = read_whole(path_of(process.entry, "syscall")).value_or("");
  return call.starts_with(std::to_string(SYS_read) + " 0x0 ");
}

std::string describe(const ProcessInfo& process) {
  return "process " + std::to_string(process.pid) + " (" + quote(process.name) + ')';
}

}  // namespace qtool
