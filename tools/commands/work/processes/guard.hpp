// A child process that kills the commands' sessions if work dies. The kernel can be told to kill a
// process or a process group then, but not a session.
#pragma once

#include <sys/types.h>

#include <atomic>
#include <cstddef>
#include <span>
#include <vector>

#include "tools/commands/work/processes/process_table.hpp"
#include "tools/common/descriptor.hpp"

namespace qtool {

// What is not yet dead after one round of SIGKILL.
struct Survivors {
  std::vector<ProcessInfo> dying;
  std::vector<ProcessInfo> immune;  // we may not signal them
};
// A process may fork meanwhile, so repeat it until none is dying.
Survivors kill_session(pid_t session);

class Guard {
 public:
  // Holds the id of a session, or 0. It is shared with the guard.
  using Entry = std::atomic<pid_t>;

  // Make it before any thread starts or any queue is opened, since it forks without an exec.
  explicit Guard(std::size_t most_sessions);
  Guard(const Guard&) = delete;
  Guard& operator=(const Guard&) = delete;
  ~Guard();

  [[nodiscard]] Entry& free_entry();

  // 0 once it has been reaped.
  [[nodiscard]] pid_t pid() const { return pid_; }
  void note_reaped() { pid_ = 0; }

 private:
  std::span<Entry> entries_;
  Descriptor lifeline_;
  pid_t pid_ = 0;
};

}  // namespace qtool
