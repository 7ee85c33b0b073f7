#include "tools/commands/work/processes/supervisor.hpp"

#include <sys/prctl.h>
#include <sys/wait.h>

namespace qtool {

Supervisor::Supervisor(std::size_t most_sessions)
    : guard_(most_sessions), adopts_orphans_(prctl(PR_SET_CHILD_SUBREAPER, 1) == 0) {
  // A job takes up to five descriptors, and the usual soft limit is 1024.
  getrlimit(RLIMIT_NOFILE, &file_limit_);
  const rlimit raised{file_limit_.rlim_max, file_limit_.rlim_max};
  setrlimit(RLIMIT_NOFILE, &raised);
}

void Supervisor::reap() {
  int status = 0;
  for (pid_t child = 0; (child = waitpid(-1, &status, WNOHANG)) > 0;) {
    if (child == guard_.pid()) guard_.note_reaped();
    const auto followed = statuses_.find(child);
    if (followed != statuses_.end() && !followed->second) followed->second = status;
  }
}

bool Supervisor::may_have_orphans() const {
  std::size_t expected = guard_.pid() != 0 ? 1 : 0;
  for (const auto& [child, status] : statuses_) expected += status ? 0U : 1U;
  return !adopts_orphans_ || count_own_children() != expected;
}

}  // namespace qtool
