// What work needs to be the parent of its commands, and of the orphans that they leave.
#pragma once

#include <sys/resource.h>

#include <cstddef>
#include <map>
#include <optional>

#include "tools/commands/work/processes/guard.hpp"

namespace qtool {

class Supervisor {
 public:
  // Make it before any thread starts or any queue is opened.
  explicit Supervisor(std::size_t most_sessions);

  [[nodiscard]] Guard& guard() { return guard_; }
  // The limit on open files that work was given. It raises its own.
  [[nodiscard]] const rlimit& file_limit() const { return file_limit_; }

  // From now on reap() keeps the wait status of this child, until forget().
  void follow(pid_t child) { statuses_[child].reset(); }
  void forget(pid_t child) { statuses_.erase(child); }
  [[nodiscard]] std::optional<int> status_of(pid_t child) const { return statuses_.at(child); }

  // Reaps every child that has ended. It never waits.
  void reap();
  // If false, no command that has ended has left a process behind. That spares a search of /proc.
  [[nodiscard]] bool may_have_orphans() const;

 private:
  Guard guard_;
  rlimit file_limit_{};
  bool adopts_orphans_;
  std::map<pid_t, std::optional<int>> statuses_;
};

}  // namespace qtool
