// What /proc says of other processes. It may be the /proc of an outer PID namespace, as under
// `unshare --pid`: pids here are always those of our own.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

namespace qtool {

struct ProcessInfo {
  pid_t pid = 0;
  pid_t entry = 0;  // its number in /proc
  pid_t parent_entry = 0;
  std::string name;
  bool is_asleep = false;
  std::uint64_t cpu_ticks = 0;
};

// Neither has zombies. all_processes() is much the slower.
std::vector<ProcessInfo> processes_in_session(pid_t session);
std::vector<ProcessInfo> all_processes();

// This thread's, zombies included. Nothing if the kernel does not say.
std::optional<std::size_t> count_own_children();

struct FileId {
  dev_t device = 0;
  ino_t inode = 0;
  bool operator==(const FileId&) const = default;
};
FileId file_id_of(int descriptor);

struct OpenFile {
  FileId id;
  bool is_pipe;
  bool reads;
  bool writes;
};
// Nothing if we may not look.
std::optional<std::vector<OpenFile>> open_files_of(const ProcessInfo& process);
std::vector<OpenFile> own_open_files();

// Whether it sleeps in a read() of its standard input. False if we may not look.
bool is_blocked_reading_input(const ProcessInfo& process);

// process 4321 ("tee")
std::string describe(const ProcessInfo& process);

}  // namespace qtool
